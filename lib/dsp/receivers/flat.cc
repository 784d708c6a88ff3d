// The flat-fading receivers: the published estimators, the pilot baseline, and `auto`.
#include "acquisition/flat_search.h"
#include "grid_demodulator.h"
#include "informed_receiver.h"
#include "published/flat_methods.h"
#include "tracking/ostbc_model.h"

#include <gnuradio/ostbc_blind/flat.h>

namespace gr::ostbc_blind {

namespace {

/// Enough for the search, and still over a Doppler shift of 0.2 % of the symbol rate.
constexpr int excerpt_blocks = 24;

class flat_demodulator : public grid_demodulator
{
public:
    flat_demodulator(const ostbc_format& format, const flat_settings& settings)
        : grid_demodulator(format, settings.n_rx, settings.method), d_settings(settings),
          d_starts(d_grid), d_refinement(d_grid, settings.cfo_range),
          d_multiplicity(multiplicity(d_grid.block_code(), settings.n_rx))
    {
        const bool baseline = d_method == "pilot_ls" || d_method == "differential" || is_informed();
        require(d_method == "auto" || baseline || is_eigenvector_method(d_method),
                "there is no flat method '" + d_method + "'");
        require_between("n_peaks", settings.n_peaks, 1, 256);
        require_offset_range(settings.cfo_range);
        require(settings.weights.size() == 0 || settings.weights.size() == d_grid.powers(0).size(),
                "weights needs one value for each real symbol");
        if (d_method == "pilot_ls" || d_method == "semiblind")
            require(d_starts.has_pilot_block(d_grid.whole()),
                    "method '" + d_method + "' needs at least one whole pilot block");
        const double width = d_grid.block_code().n_slots() * settings.n_rx;
        require(!is_eigenvector_method(d_method) ||
                    width * width * d_grid.n_blocks() <= double(1 << 26),
                "this frame is too long for method '" + d_method +
                    "': use fewer blocks, or method 'auto'");
    }

private:
    int take_iterations() override { return d_refinement.take_steps(); }

    candidate search(float power) override
    {
        if (d_method == "auto")
            return search_flat(d_grid, d_starts, d_refinement, d_settings.cfo_range,
                               d_multiplicity);
        return d_method == "pilot_ls"
                   ? from_pilots_alone(d_grid, d_starts, d_settings, power)
                   : from_eigenvectors(d_grid, d_starts, d_settings, d_multiplicity);
    }

    flat_settings d_settings;
    flat_estimates d_starts;
    em_estimator d_refinement;
    int d_multiplicity;
};

} // namespace

demodulator::sptr make_flat_demodulator(const ostbc_format& format, const flat_settings& settings)
{
    require(format.n_carriers() == 1, "a flat link has one row of powers");
    const auto make = [settings](const ostbc_format& part) {
        return std::make_shared<flat_demodulator>(part, settings);
    };
    if (settings.method == "informed")
        return make_informed_receiver(make(format),
                                      [=] { return make_flat_model(format, settings.n_rx); });
    if (settings.method != "auto")
        return make(format);
    blind_searches searches = searches_for(format, excerpt_blocks, make);
    return std::make_shared<tracking_receiver>(
        make_flat_model(format, settings.n_rx), std::move(searches),
        format.block_code.n_tx() * settings.n_rx, settings.cfo_range);
}

} // namespace gr::ostbc_blind
