// The flat-fading receivers: the published estimators, the pilot baseline, and `auto`.
#include "acquisition/flat_search.h"
#include "grid_demodulator.h"

#include <gnuradio/ostbc_blind/flat.h>

#include <map>

namespace gr::ostbc_blind {

namespace {

/// The eigenvector methods differ only in their weights and their use of pilots.
const std::map<std::string, weighting> eigenvector_methods = {
    {"blind", weighting::uniform},   {"semiblind", weighting::uniform},
    {"uniform", weighting::uniform}, {"ordered", weighting::ordered},
    {"boosted", weighting::boosted}, {"ecm", weighting::ecm},
    {"kcm", weighting::kcm}};

class flat_demodulator : public grid_demodulator
{
public:
    flat_demodulator(const ostbc_format& format, const flat_settings& settings)
        : grid_demodulator(format, settings.n_rx, settings.method), d_settings(settings),
          d_starts(d_grid), d_refinement(d_grid, settings.cfo_range),
          d_multiplicity(multiplicity(d_grid.block_code(), settings.n_rx))
    {
        const bool baseline = d_method == "pilot_ls" || d_method == "differential" || is_informed();
        require(d_method == "auto" || baseline || eigenvector_methods.count(d_method),
                "there is no flat method '" + d_method + "'");
        require_offset_range(settings.cfo_range);
        require(settings.weights.size() == 0 || settings.weights.size() == d_grid.powers(0).size(),
                "weights needs one value for each real symbol");
        if (d_method == "pilot_ls" || d_method == "semiblind")
            require(d_starts.has_pilot_block(d_grid.whole()),
                    "method '" + d_method + "' needs at least one whole pilot block");
        const double width = d_grid.block_code().n_slots() * settings.n_rx;
        require(!eigenvector_methods.count(d_method) ||
                    width * width * d_grid.n_blocks() <= double(1 << 26),
                "this frame is too long for method '" + d_method +
                    "': use fewer blocks, or method 'auto'");
    }

private:
    refiner& refinement() override { return d_refinement; }

    candidate search(float power) override
    {
        if (d_method == "auto")
            return search_flat(d_grid, d_starts, d_refinement, d_settings.cfo_range,
                               d_multiplicity);
        return d_method == "pilot_ls" ? from_pilots_alone(power) : from_eigenvectors();
    }

    /// Maximum likelihood on the pilots: the offset that gives the strongest least-squares channel.
    candidate from_pilots_alone(float power)
    {
        const span s = d_grid.whole();
        const interval range = d_settings.cfo_range;
        int first = d_grid.n_blocks(), last = 0;
        for (int block = 0; block < d_grid.n_blocks(); ++block)
            if (d_grid.pilots_in(block)) {
                first = std::min(first, block);
                last = block;
            }
        const auto strength = [&](double cfo) { return d_starts.pilot_channel(s, cfo).norm(); };
        const double step = 1.0 / ((last - first + 1) * d_grid.block_code().n_slots());
        // One square block fits any offset equally well.
        const bool square = d_grid.block_code().n_slots() == d_grid.block_code().n_tx();
        const double best =
            last == first && square ? range.centre() : scan_peak(strength, range, step);
        const field channel = d_grid.to_field(d_starts.pilot_channel(s, best).transpose());
        return d_refinement.assess({channel, {}, best, 0, power / 10});
    }

    /// (27) and (28) of Shahbazpanahi et al., with Sarmadi's weights or the semiblind (36).
    /// The pilots and the alphabet choose among the criterion's equal peaks.
    candidate from_eigenvectors()
    {
        const span s = d_grid.whole();
        const weighting kind = eigenvector_methods.at(d_method);
        const VectorXd powers = d_grid.powers(0);
        const offset_criterion uniform = d_starts.criterion(s, VectorXd::Ones(powers.size()));
        const interval range = d_settings.cfo_range;
        const interval centre{range.centre(), range.centre()};
        std::optional<candidate> best;
        for (const double cfo :
             uniform.peaks(d_starts.criterion_sees_offset() ? range : centre, 16, 22)) {
            MatrixXd vectors = eigen_symmetric(uniform.matrix(cfo)).vectors;
            if (kind != weighting::uniform || d_settings.weights.size()) {
                const channel_state rough = d_starts.scaled(as_complex(vectors.col(0)), s, cfo);
                const double gain = d_refinement.link_power(rough) * d_grid.n_links();
                const VectorXd weights =
                    d_settings.weights.size()
                        ? d_settings.weights
                        : snapshot_weights(kind, powers, gain / rough.noise_var);
                vectors = eigen_symmetric(d_starts.criterion(s, weights).matrix(cfo)).vectors;
            }
            const VectorXcd channel =
                d_method == "semiblind"
                    ? d_starts.from_pilots(vectors.leftCols(d_multiplicity), s, cfo)
                    : d_starts.aligned(as_complex(vectors.col(0)), d_starts.pilot_channel(s, cfo));
            candidate found = d_refinement.assess(d_starts.scaled(channel, s, cfo));
            if (!best || found.quality.residual < best->quality.residual)
                best = std::move(found);
        }
        return *best;
    }

    flat_settings d_settings;
    flat_starts d_starts;
    refiner d_refinement;
    int d_multiplicity;
};

} // namespace

demodulator::sptr make_flat_demodulator(const ostbc_format& format, const flat_settings& settings)
{
    require(format.n_carriers() == 1, "a flat link has one row of powers");
    return std::make_shared<flat_demodulator>(format, settings);
}

} // namespace gr::ostbc_blind
