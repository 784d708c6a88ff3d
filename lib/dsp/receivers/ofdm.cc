// The OFDM receivers: picks an estimator by name, and runs it on each frame.
#include "acquisition/ofdm_search.h"
#include "grid_demodulator.h"
#include "published/chang_detector.h"
#include "published/sarmadi_subspace.h"

namespace gr::ostbc_blind {

namespace {

class carrier_demodulator : public grid_demodulator
{
public:
    carrier_demodulator(const ostbc_format& format, const ofdm_settings& settings)
        : grid_demodulator(format, settings.n_rx, settings.method, settings.times),
          d_refinement(d_grid, settings.cfo_range, {}),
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
    em_estimator& refinement() override { return d_refinement; }

    candidate search(float power) override
    {
        if (d_search) {
            auto [estimate, prior] = d_search->run(power);
            d_refinement.set_basis(prior.basis);
            return estimate;
        }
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

    em_estimator d_refinement;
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
    require_between("fft_size", settings.fft_size, 2, 1 << 16);
    require(settings.delay_range.width() >= 0 && settings.delay_range.width() < settings.fft_size,
            "delay_range must run from low to high, and be shorter than fft_size");
    require_offset_range(settings.cfo_range);
    return std::make_shared<carrier_demodulator>(format, settings);
}

} // namespace gr::ostbc_blind
