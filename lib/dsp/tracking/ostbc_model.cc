#include "ostbc_model.h"

#include "core/samples.h"

#include <numeric>

namespace gr::ostbc_blind {

namespace {

/// The slots' phases are refined until they move by less than this, which is 30 dB below the
/// signal.
constexpr float settled_phase = 0.03f;
constexpr int most_phase_rounds = 4;

} // namespace

ostbc_model::ostbc_model(const ostbc_format& format, int n_rx)
    : d_grid(format, n_rx), d_frame_samples(shape_of(format, n_rx).n_samples)
{
    const code& c = d_grid.block_code();
    const int blocks = d_grid.is_flat() ? n_lanes : 1;
    const float energy = d_grid.powers(0).sum();
    d_shape.n_units = d_shape.part_units = d_grid.n_groups();
    d_shape.unit_time = blocks * c.n_slots();
    d_shape.frame_time = d_grid.duration();
    d_shape.n_gains = format.n_carriers() * d_grid.n_links();
    d_shape.load = energy * c.n_tx() / (c.n_slots() * d_shape.n_gains);
    d_shape.unit_energy = blocks * energy;
}

void ostbc_model::begin(const cfloat* const* streams, const segment_context& context)
{
    d_streams = streams;
    d_context = &context;
    d_loaded = -1;
}

/// Phase noise gives each OFDM symbol a phase of its own, which its many subcarriers show well.
const pass_sums& ostbc_model::follow_slot_phases(span s, const pass_sums* sums)
{
    for (int round = 0; round < most_phase_rounds; ++round) {
        float errors[max_slots], largest = 0;
        for (size_t slot = 0; slot < d_state.slot_phases.size(); ++slot)
            largest = std::max(largest,
                               std::abs(errors[slot] = std::arg(sum(sums->slot_agreements[slot]))));
        if (!(largest > settled_phase))
            break;
        for (size_t slot = 0; slot < d_state.slot_phases.size(); ++slot)
            d_state.slot_phases[slot] += errors[slot];
        sums = &d_grid.pass(d_state, s);
    }
    return *sums;
}

void ostbc_model::observe(const step& s, const detector_input& input, correlation& out)
{
    if (std::exchange(d_loaded, s.frame) != s.frame)
        d_grid.load(advanced(d_streams, d_grid.n_rx(), long(s.frame) * d_frame_samples).data());
    const span groups{s.first, s.last};
    const int n_slots = d_grid.block_code().n_slots();
    const float tolerated = noticeable * input.noise_var,
                signal = d_shape.load * input.channel.power;
    const double length = (s.last - s.first) * d_shape.unit_time;

    expand(input.channel.value, d_state.level);
    if (slope_interference(input.channel, d_shape.load, length, 1) > tolerated)
        expand(input.channel.slope, d_state.slope);
    else
        d_state.slope.clear();
    d_state.cfo = input.offsets[0];
    d_state.centre = s.time;
    d_state.noise_var = input.noise_var;
    d_state.moves_within_blocks =
        slope_interference(input.channel, d_shape.load, n_slots, 1) > tolerated;
    const bool by_slot =
        !d_grid.is_flat() && s.last == s.first + 1 && input.phase_noise * signal > tolerated;
    d_state.slot_phases.assign(by_slot ? n_slots : 0, 0);
    const pass_sums& sums = follow_slot_phases(groups, &d_grid.pass(d_state, groups));

    d_score.resize(d_state.level.size());
    lanes energies{};
    for (int column = 0, at = 0; column < d_grid.n_columns(); ++column) {
        energies += sums.moments[column].zeroth;
        for (int link = 0; link < d_grid.n_links(); ++link, ++at)
            d_score[at] = unexplained(d_state, sums, column, at).first;
    }
    project(d_score, out.score);
    const float energy = std::max(sum(energies), noise_floor);
    out.energy = energy / (d_grid.is_flat() ? 1 : d_grid.n_positions());
    out.doubt = std::max(sums.totals.variance, 0.0f) / energy;
    out.residual = std::max(sums.totals.soft_residual, 0.0f);
    out.n_samples = d_grid.blocks_in(groups) * n_slots * d_grid.n_rx();
    out.phase =
        std::accumulate(d_state.slot_phases.begin(), d_state.slot_phases.end(), 0.0) / n_slots;
    learn_from(s, out);
}

void ostbc_model::write(const step& s, frame_result& result)
{
    d_grid.demap({s.first, s.last}, d_context->want_symbols, result);
}

} // namespace gr::ostbc_blind
