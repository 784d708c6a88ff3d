// The OFDM receivers: picks an estimator by name, and runs it on each frame.
#include "acquisition/ofdm_search.h"
#include "grid_demodulator.h"
#include "informed_receiver.h"
#include "published/chang_detector.h"
#include "published/sarmadi_subspace.h"
#include "tracking/ostbc_model.h"

namespace gr::ostbc_blind {

namespace {

/// The fewest blocks that show an offset.
constexpr int ofdm_excerpt_blocks = 2;

class carrier_demodulator : public grid_demodulator
{
public:
    carrier_demodulator(const ostbc_format& format, const ofdm_settings& settings)
        : grid_demodulator(format, settings.n_rx, settings.method, settings.times),
          d_rotations(symmetries(d_grid.block_code(), d_grid.layout().points()))
    {
        if (d_method == "auto") {
            d_search.emplace(d_grid, settings);
        } else if (d_method == "pilot_lmmse") {
            d_pilots.emplace(d_grid, delay_prior(settings).widest(), true, settings.cfo_range);
        } else if (d_method == "pilot_ls") {
            const MatrixXcd taps = tap_basis(settings);
            d_pilots.emplace(d_grid, channel_basis{VectorXd::Ones(taps.cols()), taps}, false,
                             settings.cfo_range);
            require(d_pilots->rank() == taps.cols(),
                    "method 'pilot_ls' needs pilot blocks on at least " +
                        std::to_string(taps.cols()) +
                        " well spread carriers, one for each tap of delay_range");
        } else if (d_method == "chang" || d_method == "chang_sdr") {
            d_chang.emplace(d_grid, settings);
        } else if (subspace_estimator::offers(d_method)) {
            d_subspace.emplace(d_grid, settings);
        } else {
            require(is_informed() || d_method == "differential",
                    "there is no OFDM method '" + d_method + "'");
        }
    }

private:
    int take_iterations() override { return d_search ? d_search->take_steps() : 0; }

    candidate search(float power) override
    {
        if (d_search)
            return d_search->run(power);
        if (d_pilots)
            return assess(d_grid, d_pilots->estimate());
        if (d_chang)
            return aligned(d_chang->estimate(), power / 10);
        double noise_var = d_subspace->noise_var();
        if (noise_var < noise_floor * power) // only decisions can tell
            noise_var =
                aligned(d_subspace->estimate(noise_floor * power), power / 10).state.noise_var;
        return aligned(d_subspace->estimate(noise_var), noise_var);
    }

    /// Turns a blind estimate to suit the pilots, if there are any.
    candidate aligned(const MatrixXcd& channel, float noise_var)
    {
        const MatrixXcd turned = best_rotation(d_rotations, channel, d_grid.pilot_correlations());
        return assess(d_grid, {d_grid.to_field(turned), {}, 0, 0, noise_var});
    }

    std::vector<MatrixXcd> d_rotations;
    std::optional<ofdm_search> d_search;
    std::optional<pilot_estimator> d_pilots;
    std::optional<chang_detector> d_chang;
    std::optional<subspace_estimator> d_subspace;
};

bool all_finite(const std::vector<double>& values)
{
    return std::all_of(values.begin(), values.end(), [](double v) { return std::isfinite(v); });
}

} // namespace

demodulator::sptr make_carrier_demodulator(const ostbc_format& format,
                                           const ofdm_settings& settings)
{
    const size_t n_carriers = format.n_carriers();
    require_between("the number of carriers", n_carriers, 2, 1 << 16);
    require(settings.carriers.size() == n_carriers && all_finite(settings.carriers),
            "carriers needs a finite position for each carrier of the frame");
    require((settings.times.empty() || settings.times.size() == n_carriers) &&
                all_finite(settings.times),
            "times needs a finite value for each carrier of the frame");
    if (const auto [first, last] =
            std::minmax_element(settings.times.begin(), settings.times.end());
        first != last)
        require(*last - *first <= max_time_span, "times must lie within " +
                                                     std::to_string(max_time_span) +
                                                     " OFDM symbols of each other");
    require_between("fft_size", settings.fft_size, 2, 1 << 16);
    require(settings.delay_range.width() >= 0 && settings.delay_range.width() < settings.fft_size,
            "delay_range must run from low to high, and be shorter than fft_size");
    require_offset_range(settings.cfo_range);
    const auto make = [settings](const ostbc_format& part) {
        return std::make_shared<carrier_demodulator>(part, settings);
    };
    if (settings.method == "informed")
        return make_informed_receiver(make(format),
                                      [=] { return make_response_model(format, settings.n_rx); });
    // With `times`, the search's own prior holds the channel's motion.
    if (settings.method != "auto" || !settings.times.empty())
        return make(format);
    blind_searches searches = searches_for(format, ofdm_excerpt_blocks, make);
    return std::make_shared<tracking_receiver>(
        make_ofdm_model(format, settings), std::move(searches),
        n_carriers * format.block_code.n_tx() * settings.n_rx, settings.cfo_range);
}

} // namespace gr::ostbc_blind
