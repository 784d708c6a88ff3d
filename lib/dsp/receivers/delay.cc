// The receivers for structured transmit delay.
#include "acquisition/delay_fitter.h"
#include "informed_receiver.h"
#include "tracking/delay_model.h"
#include "tracking_receiver.h"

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

/// The pilots that start the tracker in a moving channel: as many as it takes in a step.
constexpr int most_excerpt_blocks = n_lanes;

class delay_demodulator : public guarded_demodulator
{
public:
    delay_demodulator(const delay_format& format, const delay_settings& settings)
        : guarded_demodulator(shape_of(format, settings.n_rx),
                              (format.order + 1) * format.n_tx * settings.n_rx, 1),
          d_format(format), d_settings(settings), d_centre((shape().n_samples - 1) / 2.0),
          d_fitter(d_format, settings.n_rx, settings.cfo_range)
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
        d_state = d_settings.method == "auto" ? search() : baseline();
        detect(d_state);
        report(context, result);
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
        constexpr double unbeatable = 0.03; // of the power: a wrong solution leaves more
        if (delay_subspace::is_feasible(d_format, d_settings.n_rx) &&
            !(best && best->trusted && best->noise_var < unbeatable * d_power))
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
        d_fitter.equaliser().demap(0, d_format.n_blocks(), context.want_symbols, result);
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

    float d_power = 0;
    int d_steps = 0;
    delay_state d_state;
    std::optional<delay_state> d_truth;
};

} // namespace

demodulator::sptr make_delay_demodulator(const delay_format& format, const delay_settings& settings)
{
    blind_searches searches{std::make_shared<delay_demodulator>(format, settings)};
    const auto make_model = [=] {
        return make_delay_model(format, settings.n_rx, equalisers.at(settings.equaliser));
    };
    if (settings.method == "informed")
        return make_informed_receiver(searches.whole, make_model);
    if (settings.method != "auto")
        return searches.whole;
    const int count = leading_pilot_blocks(format, most_excerpt_blocks);
    if (count * format.symbols_per_block >= format.n_tx * (format.order + 1)) {
        // With equal orders, the antennas are delayed as in a frame's first part.
        delay_format excerpt = format;
        const auto pilots = format.layout.pilots().begin();
        excerpt.layout = {format.layout.points(),
                          {pilots, pilots + count * format.n_tx * format.symbols_per_block}};
        excerpt.orders.resize(format.n_tx, format.order);
        const delay_settings from_pilots{settings.n_rx, "pilot_ls", "dfe", settings.cfo_range};
        searches.make_excerpt = [=] {
            return std::make_shared<delay_demodulator>(excerpt, from_pilots);
        };
        searches.last_time = count * format.block_length() - 1;
    }
    return std::make_shared<tracking_receiver>(make_model(), std::move(searches),
                                               (format.order + 1) * format.n_tx * settings.n_rx,
                                               settings.cfo_range);
}

} // namespace gr::ostbc_blind
