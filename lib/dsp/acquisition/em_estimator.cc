#include "em_estimator.h"

namespace gr::ostbc_blind {

namespace {

float energy_of(const field& values)
{
    return kernels().energy(reinterpret_cast<const cfloat*>(values.data()),
                            values.size() * n_lanes);
}

/// The parts of the two correlations that the channel of `state` does not explain.
std::pair<clanes, clanes> unexplained(const channel_state& state, const pass_sums& sums, int column,
                                      int at)
{
    const energy_moments& w = sums.moments[column];
    clanes plain = sums.correlation[at] - state.level[at] * w.zeroth;
    clanes timed = sums.timed_correlation[at] - state.level[at] * w.first;
    if (!state.slope.empty()) {
        plain = plain - state.slope[at] * w.first;
        timed = timed - state.slope[at] * w.second;
    }
    return {plain, timed};
}

} // namespace

refiner::refiner(block_grid& grid, interval cfo_range)
    : refiner(grid, cfo_range,
              {VectorXd::Constant(1, 1e9), MatrixXcd::Constant(n_lanes, 1, 1 / std::sqrt(n_lanes))})
{
}

refiner::refiner(block_grid& grid, interval cfo_range, const channel_basis& basis)
    : d_grid(grid), d_cfo_range(cfo_range), d_level_target(grid.n_columns() * grid.n_links()),
      d_slope_target(d_level_target), d_scratch(d_level_target)
{
    set_basis(basis);
}

void refiner::set_basis(const channel_basis& basis)
{
    d_variances = basis.values.cast<float>();
    d_basis.resize(d_variances.size() * d_grid.n_columns());
    for (int dim = 0; dim < d_variances.size(); ++dim) {
        const VectorXcf column = basis.vectors.col(dim).cast<cfloat>();
        kernels().deal(column.data(), 1, column.size(), &d_basis[dim * d_grid.n_columns()], 1);
    }
}

float refiner::complexity(const channel_state& state)
{
    if (d_grid.is_flat())
        return 0;
    const Eigen::ArrayXf prior = d_variances.array() * link_power(state) + 1e-30f;
    const float error = state.noise_var / (d_grid.n_groups() * d_grid.powers(0).sum());
    d_gains = (prior + 1e-3f * error).rsqrt();
    smooth(state.level, d_scratch);
    const float volume = d_grid.n_links() * (1 + prior / error).log().sum();
    const float drift = state.slope.empty() ? 0 : 2 * d_fitted_dims * d_grid.n_links();
    return energy_of(d_scratch) + volume + drift;
}

candidate refiner::refine(channel_state state, span s, int max_steps)
{
    candidate c{std::move(state), {}};
    refine_in_place(c, s, max_steps);
    return c;
}

void refiner::refine_in_place(candidate& c, span s, int max_steps, bool decisions_only)
{
    recentre(c.state, d_grid.centre_of(s));
    bool settled = false;
    for (int step = 0;; ++step, ++d_steps) {
        const pass_sums& sums = d_grid.pass(c.state, s);
        c.quality = judge(c.state, sums, s);
        if (settled || step == max_steps)
            return;
        // The estimate is settled when a step moves it by much less than its own error, or by
        // about that error while the decisions are too firm to change.
        const float noise_before = c.state.noise_var;
        const float moved = update(c.state, sums, s) / (d_fitted_dims * d_grid.n_links());
        const float noise_change = std::abs(c.state.noise_var / noise_before - 1);
        settled = c.quality.uncertainty < 0.005f ? moved < 100 && noise_change < 0.5f
                                                 : moved < 0.02f && noise_change < 0.02f;
        if (settled && decisions_only && c.quality.uncertainty < 1e-5f && c.quality.consistent())
            return;
    }
}

candidate refiner::assess(channel_state state)
{
    const span s = d_grid.whole();
    for (int step = 0; step < 3; ++step)
        state.noise_var = noise_from(state, d_grid.pass(state, s), s, 0);
    d_fitted_dims = 0;
    fit quality = judge(state, d_grid.pass(state, s), s);
    quality.smooth = true;
    return {std::move(state), quality};
}

void refiner::recentre(channel_state& state, double centre)
{
    const double shift = centre - state.centre;
    if (shift == 0)
        return;
    const cfloat turn(phasor(state.cfo * shift));
    const clanes turns{splat(turn.real()), splat(turn.imag())};
    for (size_t i = 0; i < state.slope.size(); ++i) {
        state.level[i] += state.slope[i] * float(shift);
        state.slope[i] = state.slope[i] * turns;
    }
    for (clanes& value : state.level)
        value = value * turns;
    state.centre = centre;
}

float refiner::link_power(const channel_state& state) const
{
    return energy_of(state.level) / (d_grid.n_positions() * d_grid.n_links());
}

float refiner::noise_from(const channel_state& state, const pass_sums& sums, span s,
                          float dims) const
{
    const float samples =
        float(d_grid.blocks_in(s)) * d_grid.block_code().n_slots() * d_grid.n_rx();
    const float freedom = std::max(samples - dims * d_grid.n_links(), samples / 4);
    return std::max({sums.totals.soft_residual / freedom, noise_floor * link_power(state), 1e-30f});
}

fit refiner::judge(const channel_state& state, const pass_sums& sums, span s) const
{
    const float half_distance = d_grid.layout().points().min_distance() / 2;
    const code& c = d_grid.block_code();
    fit quality;
    quality.residual = std::max(sums.totals.hard_residual, 0.0f);
    quality.uncertainty =
        sums.totals.variance / (half_distance * half_distance * d_grid.blocks_in(s) * c.n_dims());
    quality.pilots_agree = sums.totals.pilot_penalty < 4 + 0.25f * d_grid.layout().n_pilots();

    // Outside the code's subspace there is only noise; inside, a wrong offset adds to it.
    const float inside = c.n_dims() / 2.0f, outside = c.n_slots() * d_grid.n_rx() - inside;
    const float stray = sums.totals.hard_residual - sums.totals.free_residual;
    const float cell = half_distance * half_distance * link_power(state) * d_grid.n_links() *
                       d_grid.blocks_in(s) * c.n_dims();
    quality.on_points =
        outside <= 0 || stray < 1.3f * sums.totals.free_residual * inside / outside + 0.06f * cell;

    // An F test of the smooth channel against a free one at every position.
    const float free_dims = (d_grid.n_positions() - d_fitted_dims) * d_grid.n_links();
    const float other_dims = float(d_grid.blocks_in(s)) * c.n_slots() * d_grid.n_rx() -
                             d_grid.n_positions() * d_grid.n_links();
    quality.smooth = true;
    if (d_grid.is_flat() || free_dims < 4 || other_dims < 16)
        return quality;
    lanes misfits{}, signal{};
    for (int column = 0, at = 0; column < d_grid.n_columns(); ++column) {
        lanes error{}, gain{};
        for (int link = 0; link < d_grid.n_links(); ++link, ++at) {
            error += norm(unexplained(state, sums, column, at).first);
            gain += norm(state.level[at]);
        }
        misfits += error / (sums.moments[column].zeroth + 1e-6f);
        signal += gain * sums.moments[column].zeroth;
    }
    const float misfit = sum(misfits);
    const float noise = (sums.totals.soft_residual - misfit) / other_dims;
    const float spread = std::sqrt(1 / free_dims + 1 / other_dims);
    const float model_error = 5e-4f * sum(signal);
    quality.smooth = misfit < noise * free_dims * (1 + 5 * spread) + model_error;
    return quality;
}

void refiner::smooth(const field& in, field& out) const
{
    kernels().smooth(d_basis.data(), d_gains.data(), d_gains.size(), d_grid.n_columns(),
                     d_grid.n_links(), in.data(), out.data());
}

/// One step. Returns how far it moved the model, in units of the noise variance.
float refiner::update(channel_state& state, const pass_sums& sums, span s)
{
    const int n_links = d_grid.n_links(), n_columns = d_grid.n_columns();
    lanes energy{}, timed_energy{}, turning{}, inertia{}, error{};
    for (const energy_moments& w : sums.moments) {
        energy += w.zeroth;
        timed_energy += w.second;
    }
    const float weight = std::max(sum(energy), 1e-6f) / d_grid.n_positions();
    const float timed_weight = sum(timed_energy) / d_grid.n_positions();
    for (int column = 0, at = 0; column < n_columns; ++column)
        for (int link = 0; link < n_links; ++link, ++at) {
            const auto [plain, timed] = unexplained(state, sums, column, at);
            d_level_target[at] = state.level[at] + plain * (1 / weight);
            d_slope_target[at] = timed;
            turning += add_conj_product(clanes{}, state.level[at], timed).im;
            inertia += norm(state.level[at]) * sums.moments[column].second;
        }

    const double wanted = sum(inertia) > 0 ? sum(turning) / sum(inertia) : 0;
    const float cfo_step = clamp_to(state.cfo + wanted, d_cfo_range) - state.cfo;
    state.cfo += cfo_step;

    const float prior = weight * link_power(state);
    d_gains = (d_variances.array() * prior) / (d_variances.array() * prior + state.noise_var);
    d_fitted_dims = std::max(d_gains.sum(), 0.5f);
    if (timed_weight > 0 && s.last - s.first > (d_grid.is_flat() ? 4 : 1)) {
        for (int column = 0, at = 0; column < n_columns; ++column)
            for (int link = 0; link < n_links; ++link, ++at) {
                const clanes turn{lanes{}, sums.moments[column].second * cfo_step};
                d_slope_target[at] =
                    (d_slope_target[at] - state.level[at] * turn) * (1 / timed_weight);
                if (!state.slope.empty())
                    d_slope_target[at] += state.slope[at];
            }
        update_slope(state, state.noise_var / timed_weight * n_links * d_gains.squaredNorm());
    }

    smooth(d_level_target, d_scratch);
    for (size_t at = 0; at < d_scratch.size(); ++at)
        error += norm(d_scratch[at] - state.level[at]);
    const float moved = sum(error) * weight + cfo_step * cfo_step * sum(inertia);
    // The residual was that of the old estimate; the step has just removed `moved` from it.
    const float before = noise_from(state, sums, s, d_fitted_dims);
    const float share = moved / std::max(sums.totals.soft_residual, 1e-30f);
    state.noise_var = std::max(before * std::max(1 - share, 0.1f), noise_floor * link_power(state));
    state.level.swap(d_scratch);
    return moved / state.noise_var;
}

/// Keeps a drift only so far as it stands out from what noise alone would give.
void refiner::update_slope(channel_state& state, float noise_energy)
{
    smooth(d_slope_target, d_scratch);
    const float threshold = 1 + 4 / std::sqrt(d_fitted_dims * d_grid.n_links());
    const float energy = energy_of(d_scratch);
    if (!(energy > threshold * noise_energy))
        return state.slope.clear();
    state.slope = d_scratch;
    for (clanes& value : state.slope)
        value = value * (1 - noise_energy / energy);
}

} // namespace gr::ostbc_blind
