// The receivers for structured transmit delay.
#include "../core/fourier.h"
#include "../core/guarded_demodulator.h"
#include "../core/search_policy.h"
#include "../kernels/kernels.h"
#include "block_equaliser.h"
#include "block_phase.h"
#include "delay_subspace.h"
#include "tap_fit.h"

#include <map>
#include <optional>
#include <utility>

namespace gr::ostbc_blind {

namespace {

using kind = block_equaliser::kind;
const std::map<std::string, kind> equalisers = {
    {"zf", kind::zf}, {"mmse", kind::mmse}, {"dfe", kind::dfe}};

const std::map<std::string, tap_matrix (delay_subspace::*)() const> subspace_methods = {
    {"subspace", &delay_subspace::by_rotation},
    {"subspace_known_order", &delay_subspace::by_known_orders},
    {"known_support", &delay_subspace::by_known_support}};

/// Turns the points of an alphabet with this symmetry into one direction.
cfloat raised_to(cfloat z, int order)
{
    const float energy = std::norm(z);
    z /= std::sqrt(energy) + 1e-20f;
    for (; order > 1; order /= 2)
        z *= z;
    return z * energy;
}

/// Taps are those at the frame's centre.
struct delay_state : block_phase {
    tap_matrix taps;
    float noise_var = 1;
    bool pilots_agree = false;
    bool trusted = false;

    delay_state() = default;
    delay_state(tap_matrix t, double offset, float noise = 1)
        : block_phase{offset}, taps(std::move(t)), noise_var(noise)
    {
    }
};

class delay_demodulator : public guarded_demodulator
{
public:
    delay_demodulator(const delay_format& format, const delay_settings& settings)
        : guarded_demodulator(shape_of(format, settings.n_rx),
                              (format.order + 1) * format.n_tx * settings.n_rx, 1),
          d_format(format), d_settings(settings), d_centre((shape().n_samples - 1) / 2.0),
          d_equaliser(d_format, settings.n_rx),
          d_raw(settings.n_rx, row_major(format.block_length(), format.n_blocks())),
          d_received(d_raw), d_precisions(format.layout.n_symbols())
    {
        std::vector<int> counts(format.n_blocks());
        for_each_symbol(format, [&](int index, int tx, int row, int block) {
            if (format.layout.is_pilot(index)) {
                d_pilots.push_back({tx, row, block, format.layout.pilots()[index]});
                if (++counts[block] == format.n_tx * format.symbols_per_block)
                    d_pilot_blocks.push_back(block);
            }
        });
        check_settings();
    }

    bool is_informed() const override { return d_settings.method == "informed"; }

    void inform(const channel_truth& truth) override
    {
        const int n_links = d_format.n_tx * d_settings.n_rx;
        require(!truth.offsets.empty() && truth.taps.size() % n_links == 0,
                "the true channel needs taps for every link, and an offset");
        d_truth = {tap_matrix::Zero(d_format.order + 1, n_links), truth.offsets[0]};
        for (int i = 0; i < int(truth.taps.size()); ++i)
            if (const int tap = i / n_links + truth.first_delay; tap >= 0 && tap <= d_format.order)
                d_truth->taps(tap, i % n_links) =
                    cdouble(truth.taps[i]) * phasor(d_truth->cfo * d_centre);
    }

private:
    struct pilot {
        int tx, row, block;
        cfloat value;
    };

    bool pilots_span_taps() const
    {
        return int(d_pilot_blocks.size()) * d_format.symbols_per_block >=
               d_format.n_tx * (d_format.order + 1);
    }

    void check_settings() const
    {
        const std::string& method = d_settings.method;
        require(d_settings.n_rx >= d_format.n_tx,
                "n_rx must be at least n_tx: every antenna sends its own stream, and fewer "
                "receive antennas give fewer samples than there are symbols");
        require(equalisers.count(d_settings.equaliser), "equaliser must be zf, mmse or dfe");
        require_offset_range(d_settings.cfo_range);
        const bool feasible = delay_subspace::is_feasible(d_format, d_settings.n_rx);
        const std::string needs =
            "at least " + std::to_string(d_format.n_tx * d_format.symbols_per_block) +
            " blocks in each part, and n_rx times the block length at most 512";
        if (subspace_methods.count(method))
            require(feasible, "method '" + method + "' needs " + needs);
        else if (method == "auto")
            require(feasible || pilots_span_taps(),
                    "method 'auto' needs more pilot blocks, or " + needs);
        else if (method == "pilot_ls")
            require(pilots_span_taps(), "method 'pilot_ls' needs as many pilot symbols from each "
                                        "antenna as n_tx times the taps");
        else
            require(is_informed(), "there is no delay method '" + method + "'");
        require(method != "subspace" || d_format.orders.empty(),
                "method 'subspace' needs the rotating delays; use 'subspace_known_order'");
    }

    void estimate(const cfloat* const* streams, float power, const frame_context& context,
                  frame_result& result) override
    {
        d_power = power;
        for (int rx = 0; rx < d_settings.n_rx; ++rx)
            d_raw[rx] =
                Eigen::Map<const MatrixXcf>(streams[rx], d_raw[rx].rows(), d_raw[rx].cols());
        if (d_settings.method != "auto") {
            d_state = baseline();
        } else if (!context.follows) {
            d_state = search();
            d_policy.searched(false, d_state.noise_var);
        } else {
            result.searched = track(context);
        }
        d_removed_offset = context.removed_offset;
        if (result.searched)
            detect(d_state);
        report(context, result);
    }

    bool track(const frame_context& context)
    {
        d_state.taps *= phasor(d_state.cfo * (shape().n_samples / 2.0 + context.gap) +
                               d_state.wander_at(d_format.n_blocks() - 1));
        d_state.cfo -= context.removed_offset - d_removed_offset;
        d_state.taps *= phasor(d_state.cfo * shape().n_samples / 2.0);
        d_state.wander.resize(0);
        refine(d_state, 6);
        if (!d_policy.needs_search(d_state.pilots_agree, d_state.trusted, d_state.noise_var))
            return false;
        delay_state found = search();
        const bool confirmed = d_state.pilots_agree && d_state.noise_var < 1.02 * found.noise_var;
        if (!confirmed)
            d_state = std::move(found);
        d_policy.searched(confirmed, d_state.noise_var);
        return true;
    }

    /// Every method but `auto`. The paper has no offset, so its estimators assume none.
    delay_state baseline()
    {
        delay_state state;
        if (is_informed()) {
            require(d_truth.has_value(),
                    "the informed receiver has not been given the true channel");
            state = *d_truth;
            state.noise_var = d_power / 10;
        } else if (d_settings.method == "pilot_ls") {
            state = from_pilots();
        } else {
            state = from_subspace(subspace_methods.at(d_settings.method));
            settle_factors(state, false);
        }
        for (int step = 0; step < 3; ++step) {
            detect(state);
            state.noise_var = noise_of(residual(state));
        }
        return state;
    }

    delay_state search()
    {
        std::optional<delay_state> best;
        const auto follow = [&](delay_state state) {
            settle_factors(state, true);
            unwrap_phase(state);
            refine(state, 12);
            if (!best || std::pair(!state.pilots_agree, state.noise_var) <
                             std::pair(!best->pilots_agree, best->noise_var))
                best = std::move(state);
        };
        if (pilots_span_taps())
            follow(from_pilots());
        if (delay_subspace::is_feasible(d_format, d_settings.n_rx) &&
            !(best && best->trusted && best->noise_var < 0.03 * d_power))
            follow(from_subspace(&delay_subspace::by_known_support));
        return *best;
    }

    delay_state from_subspace(tap_matrix (delay_subspace::*method)() const) const
    {
        const delay_subspace subspace(d_format, d_raw);
        const double gain = double(d_power) * d_settings.n_rx * d_format.block_length() /
                            (d_format.n_tx * d_format.symbols_per_block);
        return {(subspace.*method)() * std::sqrt(gain), 0,
                std::clamp(float(subspace.noise_var()), noise_floor * d_power, d_power / 2)};
    }

    /// Least squares on the whole pilot blocks, at the offset that fits them best.
    delay_state from_pilots()
    {
        const int length = d_format.block_length(), count = d_pilot_blocks.size();
        block_rows sent(d_format.n_tx, row_major::Zero(length, count)),
            seen(d_settings.n_rx, sent[0]);
        for (const pilot& p : d_pilots) {
            const auto at = std::lower_bound(d_pilot_blocks.begin(), d_pilot_blocks.end(), p.block);
            if (at != d_pilot_blocks.end() && *at == p.block)
                sent[p.tx](p.row, at - d_pilot_blocks.begin()) = p.value;
        }
        delay_state state;
        const auto fit = [&](double cfo) {
            for (int rx = 0; rx < d_settings.n_rx; ++rx)
                for (int i = 0; i < count; ++i)
                    for (int row = 0, block = d_pilot_blocks[i]; row < length; ++row)
                        seen[rx](row, i) = d_raw[rx](row, block) *
                                           cfloat(phasor(-cfo * (block * length + row - d_centre)));
            state = {fit_taps(sent, seen, d_format.order + 1), cfo};
            return -residual_of(sent, seen, state.taps, d_scratch).energy;
        };
        const int reach = (d_pilot_blocks.back() - d_pilot_blocks.front() + 1) * length;
        const interval range = d_settings.cfo_range;
        const double left =
            -fit(scan_peak(fit, range, std::max(1.0 / reach, range.width() / 2000)));
        const int freedom =
            d_settings.n_rx * (count * length - d_format.n_tx * (d_format.order + 1));
        // The estimate's own error adds about as much again.
        state.noise_var = std::max<float>(2 * left / std::max(freedom, 1), noise_floor * d_power);
        return state;
    }

    /// Finds each antenna's complex factor, and with `find_offset` the offset too, from linearly
    /// equalised symbols: these merely turn, since taps and symbols share the offset between them.
    void settle_factors(delay_state& state, bool find_offset)
    {
        derotate(state);
        d_equaliser.run(d_received, state.taps, state.noise_var, kind::mmse, false);
        const block_rows& soft = d_equaliser.soft();
        const alphabet& points = d_format.layout.points();
        const int order = points.symmetry();
        const auto raised = [&](cfloat z) { return raised_to(z, order); };
        MatrixXcf powers(shape().n_samples, d_format.n_tx);
        for (int tx = 0; tx < d_format.n_tx; ++tx)
            powers.col(tx) = soft[tx].unaryExpr(raised).reshaped().normalized();

        // The power of the symbols leaves `order` aliases, among which the pilots choose.
        double step = 0, best = -1;
        if (find_offset && d_settings.cfo_range.width() > 0) {
            const interval range{d_settings.cfo_range.low - state.cfo,
                                 d_settings.cfo_range.high - state.cfo};
            const double peak = periodogram_peak(powers, {order * range.low, order * range.high});
            for (int alias = -2 * order; alias <= 2 * order; ++alias) {
                const double candidate = (peak + 2 * pi * alias) / order;
                if (std::abs(clamp_to(candidate, range) - candidate) > 1e-9)
                    continue;
                const double score = d_pilots.empty() ? 10 - std::abs(candidate - range.centre())
                                                      : pilot_factors(candidate).norm();
                if (score > best) {
                    best = score;
                    step = candidate;
                }
            }
        }

        cdouble reference = 0;
        for (const cfloat point : points.points())
            reference += raised(point);
        const VectorXcd from_pilots = pilot_factors(step);
        for (int tx = 0; tx < d_format.n_tx; ++tx) {
            cdouble factor = from_pilots[tx];
            if (factor == 0.0) {
                kernels().mix(&powers(0, tx), 0, order * step * d_centre, -order * step,
                              &powers(0, tx), powers.rows());
                const double size =
                    soft[tx].squaredNorm() / (d_format.n_blocks() * d_format.symbols_per_block);
                factor = std::polar(std::sqrt(size),
                                    std::arg(cdouble(powers.col(tx).sum()) * std::conj(reference)) /
                                        order);
            }
            for (int tap = 0; tap <= d_format.order; ++tap)
                state.taps.row(tap).segment(tx * d_settings.n_rx, d_settings.n_rx) *=
                    factor * phasor(-step * tap);
        }
        state.cfo += step;
    }

    void unwrap_phase(delay_state& state)
    {
        derotate(state);
        d_equaliser.run(d_received, state.taps, state.noise_var, kind::mmse, false);
        const int order = d_format.layout.points().symmetry();
        VectorXcd raised = VectorXcd::Zero(d_format.n_blocks());
        for_each_symbol(d_format, [&](int, int tx, int row, int block) {
            raised[block] += raised_to(d_equaliser.soft()[tx](row, block), order);
        });
        state.unwrap(raised, order, d_pilots.empty() ? 0 : d_pilots[0].block);
    }

    /// The gain from each antenna's pilots to their estimates; 0 for an antenna without pilots.
    VectorXcd pilot_factors(double cfo) const
    {
        VectorXcd sums = VectorXcd::Zero(d_format.n_tx);
        VectorXd energies = VectorXd::Constant(d_format.n_tx, 1e-200);
        for (const pilot& p : d_pilots) {
            const double time = p.block * d_format.block_length() + p.row - d_centre;
            sums[p.tx] += cdouble(d_equaliser.soft()[p.tx](p.row, p.block) * std::conj(p.value)) *
                          phasor(-cfo * time);
            energies[p.tx] += std::norm(p.value);
        }
        return sums.array() / energies.array();
    }

    void derotate(const delay_state& state)
    {
        const int length = d_format.block_length();
        VectorXcf turns(d_format.n_blocks());
        for (int block = 0; block < turns.size(); ++block)
            turns[block] =
                cfloat(phasor(-state.cfo * (block * length - d_centre) - state.wander_at(block)));
        for (int row = 0; row < length; ++row) {
            const cfloat within(phasor(-state.cfo * row));
            for (int rx = 0; rx < d_settings.n_rx; ++rx)
                d_received[rx].row(row) =
                    d_raw[rx].row(row).cwiseProduct(turns.transpose()) * within;
        }
    }

    void detect(delay_state& state, std::optional<kind> how = {})
    {
        derotate(state);
        d_equaliser.run(d_received, state.taps, state.noise_var,
                        how.value_or(equalisers.at(d_settings.equaliser)), true);
        const VectorXcd factors = pilot_factors(0);
        const alphabet& points = d_format.layout.points();
        const auto agrees = [](cdouble factor) {
            return factor == 0.0 || std::abs(factor - 1.0) < 0.6;
        };
        state.pilots_agree = std::all_of(factors.begin(), factors.end(), agrees) &&
                             !state.has_slipped(points.symmetry());
        const float scale =
            points.min_distance() * points.min_distance() / (points.is_real() ? 4 : 2);
        state.trusted = state.pilots_agree && d_equaliser.variance() < 0.04f * scale;
    }

    tap_residual residual(const delay_state& state)
    {
        return residual_of(d_equaliser.means(), d_received, state.taps, d_scratch);
    }

    float noise_of(const tap_residual& left) const
    {
        return std::max<float>(left.energy / (d_settings.n_rx * shape().n_samples),
                               noise_floor * d_power);
    }

    /// Decision-directed passes. The equaliser's last run is that of the result.
    void refine(delay_state& state, int max_steps)
    {
        for (int step = 0; step < max_steps; ++step, ++d_steps) {
            detect(state, kind::dfe);
            const bool firm = d_equaliser.variance() < 0.002f;
            const float before = state.noise_var;
            state.taps = fit_taps(d_equaliser.means(), d_received, d_format.order + 1);
            const tap_residual left = residual(state);
            state.noise_var = noise_of(left);
            const double turned = state.follow(left.agreements, d_format.block_length(),
                                               state.noise_var, d_settings.cfo_range);
            const float change = std::abs(state.noise_var / before - 1);
            if (change < (firm ? 0.1f : 0.005f) && turned < 0.05)
                break;
        }
        detect(state);
    }

    void report(const frame_context& context, frame_result& result)
    {
        for_each_symbol(d_format, [&](int index, int tx, int row, int block) {
            result.soft[index] = d_equaliser.soft()[tx](row, block);
            d_precisions[index] = d_equaliser.precision(tx, row, block);
        });
        kernels().demap(view_of(d_format.layout.points()), result.soft.data(), d_precisions.data(),
                        result.soft.size(),
                        {result.llr.data(), context.want_symbols ? result.soft.data() : nullptr,
                         result.decisions.data()});
        const double wander = d_state.wander.size() ? d_state.wander.mean() : 0;
        Eigen::Map<row_major>(result.channel.data(), d_state.taps.rows(), d_state.taps.cols()) =
            (d_state.taps * phasor(wander - d_state.cfo * d_centre)).cast<cfloat>();
        result.offsets[0] = d_state.cfo;
        result.noise_var = d_state.noise_var;
        result.snr = d_state.taps.squaredNorm() / (d_state.taps.cols() * d_state.noise_var);
        result.iterations = std::exchange(d_steps, 0);
        result.trusted = d_state.trusted;
    }

    const delay_format d_format;
    const delay_settings d_settings;
    const double d_centre;
    block_equaliser d_equaliser;
    std::vector<pilot> d_pilots;
    std::vector<int> d_pilot_blocks;
    block_rows d_raw, d_received;
    VectorXf d_precisions;
    row_major d_scratch;

    float d_power = 0;
    int d_steps = 0;
    delay_state d_state;
    double d_removed_offset = 0;
    search_policy d_policy;
    std::optional<delay_state> d_truth;
};

} // namespace

demodulator::sptr make_delay_demodulator(const delay_format& format, const delay_settings& settings)
{
    return std::make_shared<delay_demodulator>(format, settings);
}

} // namespace gr::ostbc_blind
