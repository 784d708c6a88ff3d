// The receivers for links that each have their own offset.
#include "waveforms/distributed.h"
#include "acquisition/link_search.h"
#include "detection/varying_detector.h"
#include "informed_receiver.h"
#include "tracking/distributed_model.h"
#include "tracking_receiver.h"

#include <utility>

namespace gr::ostbc_blind {

namespace {

class distributed_demodulator : public guarded_demodulator
{
public:
    distributed_demodulator(const distributed_format& format, const distributed_settings& settings)
        : guarded_demodulator(shape_of(format, settings.n_rx),
                              format.block_code.n_tx() * settings.n_rx,
                              format.block_code.n_tx() * settings.n_rx),
          d_format(format), d_settings(settings), d_n_tx(format.block_code.n_tx()),
          d_n_training(format.training.rows()), d_estimator(settings.cfo_range), d_detector(format),
          d_sent(MatrixXcf::Zero(shape().n_samples, d_n_tx)), d_links(settings.n_rx)
    {
        const std::string& method = settings.method;
        const bool published = method == "correlation" || method == "ecm" || method == "sage";
        require(published || method == "auto" || is_informed(),
                "there is no distributed method '" + method + "'");
        require_offset_range(settings.cfo_range);
        if (published)
            require_between("correlator_length", settings.correlator_length, 1, d_n_training / 2);
        d_sent.topRows(d_n_training) = format.training;
    }

    bool is_informed() const override { return d_settings.method == "informed"; }

    void inform(const channel_truth& truth) override
    {
        const size_t n_links = d_n_tx * d_links.size();
        require(truth.taps.size() == n_links && truth.offsets.size() == n_links,
                "the true channel needs one gain and one offset for each link");
        for (size_t rx = 0; rx < d_links.size(); ++rx) {
            d_links[rx] = {VectorXcd(d_n_tx), VectorXd(d_n_tx)};
            for (int tx = 0; tx < d_n_tx; ++tx) {
                d_links[rx].gains[tx] = truth.taps[tx * d_links.size() + rx];
                d_links[rx].offsets[tx] = truth.offsets[tx * d_links.size() + rx];
            }
        }
    }

private:
    void estimate(const cfloat* const* streams, float power, const frame_context& context,
                  frame_result& result) override
    {
        d_streams = streams;
        d_power = power;
        if (d_settings.method == "auto")
            search(context, result);
        else
            from_training(context, result);
        report(result);
    }

    /// Runs `step` on each receive antenna's links, over the first `count` samples.
    template <class Step>
    void update_links(int count, Step step)
    {
        double residual = 0;
        for (size_t rx = 0; rx < d_links.size(); ++rx) {
            d_estimator.observe(d_sent, d_streams[rx], count);
            d_links[rx] = step(d_links[rx]);
            residual += d_links[rx].residual;
        }
        const double freedom = d_links.size() * std::max(count - 1.5 * d_n_tx, 1.0);
        d_noise_var = std::max<float>(residual / freedom, noise_floor * d_power);
    }

    void detect(int n_blocks, bool want_symbols, frame_result& result)
    {
        d_detector.detect(d_streams, d_links, d_noise_var, 0, n_blocks, want_symbols, result);
    }

    /// Detects the first blocks, and takes the decisions for training. Returns the samples known.
    int adopt_decisions(int n_blocks, frame_result& result)
    {
        detect(n_blocks, true, result);
        cfloat* columns[max_tx];
        for (int tx = 0; tx < d_n_tx; ++tx)
            columns[tx] = &d_sent(0, tx);
        const auto& points = d_format.layout.points().points();
        encode(
            d_format, 0, n_blocks, [&](int i) { return points[result.decisions[i]]; }, columns);
        return d_n_training + n_blocks * d_format.block_code.n_slots();
    }

    void finish(const frame_context& context, frame_result& result)
    {
        detect(d_format.n_blocks(), context.want_symbols, result);
        const Eigen::Map<const Eigen::ArrayXf> llr(result.llr.data(), result.llr.size());
        // About 1 % of wrong bits, and a signal that is stronger than the noise.
        constexpr float trusted_errors = 0.012f, trusted_residual = 0.5f;
        const bool firm =
            llr.size() == 0 || (1 + llr.abs().min(30.0f).exp()).inverse().mean() < trusted_errors;
        d_trusted = firm && d_noise_var < trusted_residual * d_power;
    }

    void from_training(const frame_context& context, frame_result& result)
    {
        require(!is_informed() || d_links[0].gains.size(),
                "the informed receiver has not been given the true channel");
        update_links(d_n_training, [&](link_set truth) {
            if (is_informed()) {
                truth.residual = d_estimator.fit_gains(truth.offsets).residual;
                return truth;
            }
            const link_set start = d_estimator.correlate(d_settings.correlator_length);
            return d_settings.method == "correlation"
                       ? start
                       : d_estimator.expectation_maximisation(start, d_settings.method == "sage");
        });
        finish(context, result);
    }

    /// An offset's error turns the channel ever further, so decisions extend the training by steps.
    void search(const frame_context& context, frame_result& result)
    {
        update_links(d_n_training, [&](const link_set&) { return d_estimator.search(); });
        const int n_slots = d_format.block_code.n_slots();
        for (int known = d_n_training, last_rounds = 0;
             last_rounds < 2 && d_format.n_blocks() > 0;) {
            const int n_blocks =
                std::min(ceil_div(known * 8 / 5 - d_n_training, n_slots), d_format.n_blocks());
            last_rounds += n_blocks == d_format.n_blocks();
            known = adopt_decisions(n_blocks, result);
            update_links(known, [&](const link_set& links) {
                return d_estimator.search_weak_links(d_estimator.polish(links, 3), d_noise_var);
            });
        }
        finish(context, result);
    }

    void report(frame_result& result) const
    {
        float gain = 0;
        for (size_t rx = 0; rx < d_links.size(); ++rx) {
            for (int tx = 0; tx < d_n_tx; ++tx) {
                result.channel[tx * d_links.size() + rx] = cfloat(d_links[rx].gains[tx]);
                result.offsets[tx * d_links.size() + rx] = d_links[rx].offsets[tx];
            }
            gain += d_links[rx].gains.squaredNorm();
            result.iterations = std::max(result.iterations, d_links[rx].iterations);
        }
        result.noise_var = d_noise_var;
        result.snr = gain / (result.channel.size() * d_noise_var);
        result.trusted = d_trusted;
    }

    const distributed_format d_format;
    const distributed_settings d_settings;
    const int d_n_tx, d_n_training;
    link_search d_estimator;
    varying_detector d_detector;
    MatrixXcf d_sent; ///< the training, then what the decisions say was sent
    std::vector<link_set> d_links;

    const cfloat* const* d_streams = nullptr;
    float d_power = 0, d_noise_var = 0;
    bool d_trusted = false;
};

} // namespace

demodulator::sptr make_distributed_demodulator(const distributed_format& format,
                                               const distributed_settings& settings)
{
    const auto still = std::make_shared<distributed_demodulator>(format, settings);
    if (settings.method == "informed")
        return make_informed_receiver(still,
                                      [=] { return make_distributed_model(format, settings); });
    if (settings.method != "auto" || format.n_blocks() == 0)
        return still;
    return std::make_shared<tracking_receiver>(
        make_distributed_model(format, settings), blind_searches{still},
        format.block_code.n_tx() * settings.n_rx, settings.cfo_range);
}

} // namespace gr::ostbc_blind
