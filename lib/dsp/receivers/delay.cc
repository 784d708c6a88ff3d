// The receivers for structured transmit delay.
#include "acquisition/delay_fitter.h"
#include "guarded_demodulator.h"
#include "kernels/kernels.h"
#include "search_policy.h"

#include <map>
#include <optional>
#include <utility>

namespace gr::ostbc_blind {

namespace {

using kind = block_equaliser::kind;
const std::map<std::string, kind> equalisers = {
    {"zf", kind::zf}, {"mmse", kind::mmse}, {"dfe", kind::dfe}};

const std::map<std::string, delay_fitter::subspace_method> subspace_methods = {
    {"subspace", &delay_subspace::by_rotation},
    {"subspace_known_order", &delay_subspace::by_known_orders},
    {"known_support", &delay_subspace::by_known_support}};

class delay_demodulator : public guarded_demodulator
{
public:
    delay_demodulator(const delay_format& format, const delay_settings& settings)
        : guarded_demodulator(shape_of(format, settings.n_rx),
                              (format.order + 1) * format.n_tx * settings.n_rx, 1),
          d_format(format), d_settings(settings), d_centre((shape().n_samples - 1) / 2.0),
          d_fitter(d_format, settings.n_rx, settings.cfo_range),
          d_precisions(format.layout.n_symbols())
    {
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
            require(feasible || d_fitter.pilots_span_taps(),
                    "method 'auto' needs more pilot blocks, or " + needs);
        else if (method == "pilot_ls")
            require(d_fitter.pilots_span_taps(),
                    "method 'pilot_ls' needs as many pilot symbols from each "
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
        d_fitter.load(streams, power);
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
            state = d_fitter.from_pilots();
        } else {
            state = d_fitter.from_subspace(subspace_methods.at(d_settings.method));
            d_fitter.settle_factors(state, false);
        }
        for (int step = 0; step < 3; ++step) {
            detect(state);
            state.noise_var = d_fitter.noise_of(state);
        }
        return state;
    }

    delay_state search()
    {
        std::optional<delay_state> best;
        const auto follow = [&](delay_state state) {
            d_fitter.settle_factors(state, true);
            d_fitter.unwrap_phase(state);
            refine(state, 12);
            if (!best || std::pair(!state.pilots_agree, state.noise_var) <
                             std::pair(!best->pilots_agree, best->noise_var))
                best = std::move(state);
        };
        if (d_fitter.pilots_span_taps())
            follow(d_fitter.from_pilots());
        if (delay_subspace::is_feasible(d_format, d_settings.n_rx) &&
            !(best && best->trusted && best->noise_var < 0.03 * d_power))
            follow(d_fitter.from_subspace(&delay_subspace::by_known_support));
        return *best;
    }

    void detect(delay_state& state) { d_fitter.detect(state, equalisers.at(d_settings.equaliser)); }

    void refine(delay_state& state, int max_steps)
    {
        d_steps += d_fitter.refine(state, max_steps);
        detect(state);
    }

    void report(const frame_context& context, frame_result& result)
    {
        for_each_symbol(d_format, [&](int index, int tx, int row, int block) {
            result.soft[index] = d_fitter.equaliser().soft()[tx](row, block);
            d_precisions[index] = d_fitter.equaliser().precision(tx, row, block);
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
    delay_fitter d_fitter;
    VectorXf d_precisions;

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
