#include "flat_methods.h"

#include "pilot_estimator.h"

#include <map>
#include <optional>

namespace gr::ostbc_blind {

namespace {

/// The eigenvector methods differ only in their weights and their use of pilots.
const std::map<std::string, weighting> eigenvector_methods = {
    {"blind", weighting::uniform},   {"semiblind", weighting::uniform},
    {"uniform", weighting::uniform}, {"ordered", weighting::ordered},
    {"boosted", weighting::boosted}, {"ecm", weighting::ecm},
    {"kcm", weighting::kcm}};

} // namespace

bool is_eigenvector_method(const std::string& method) { return eigenvector_methods.count(method); }

candidate from_pilots_alone(block_grid& grid, const flat_estimates& estimates,
                            const flat_settings& settings, float power)
{
    const span s = grid.whole();
    const interval range = settings.cfo_range;
    int first = grid.n_blocks(), last = 0;
    for (int block = 0; block < grid.n_blocks(); ++block)
        if (grid.pilots_in(block)) {
            first = std::min(first, block);
            last = block;
        }
    const auto strength = [&](double cfo) { return estimates.pilot_channel(s, cfo).norm(); };
    const double step = 1.0 / ((last - first + 1) * grid.block_code().n_slots());
    // One square block fits any offset equally well.
    const bool square = grid.block_code().n_slots() == grid.block_code().n_tx();
    const double peak = last == first && square ? range.centre() : scan_peak(strength, range, step);
    double received = 0, energy = 0, freedom = -grid.n_links();
    for (int block = first; block <= last; ++block)
        if (grid.pilots_in(block) == grid.block_code().n_symbols()) {
            received += grid.block(block).squaredNorm();
            energy += grid.pilot_dims(block).squaredNorm();
            freedom += grid.block_code().n_slots() * grid.n_rx();
        }
    const auto left = [&](double cfo) { return received - energy * std::pow(strength(cfo), 2); };
    const double best =
        shows_offset(left(range.centre()), left(peak), freedom) ? peak : range.centre();
    const field channel = grid.to_field(estimates.pilot_channel(s, best).transpose());
    return assess(grid, {channel, {}, best, 0, power / 10});
}

candidate from_eigenvectors(block_grid& grid, const flat_estimates& estimates,
                            const flat_settings& settings, int multiplicity)
{
    const span s = grid.whole();
    const weighting kind = eigenvector_methods.at(settings.method);
    const VectorXd powers = grid.powers(0);
    const offset_criterion uniform = estimates.criterion(s, VectorXd::Ones(powers.size()));
    const interval range = settings.cfo_range;
    const interval centre{range.centre(), range.centre()};
    std::optional<candidate> best;
    for (const double cfo :
         uniform.peaks(estimates.criterion_sees_offset() ? range : centre, settings.n_peaks, 22)) {
        MatrixXd vectors = eigen_symmetric(uniform.matrix(cfo)).vectors;
        if (kind != weighting::uniform || settings.weights.size()) {
            const channel_state rough = estimates.scaled(as_complex(vectors.col(0)), s, cfo);
            const double gain = link_power(grid, rough) * grid.n_links();
            const VectorXd weights = settings.weights.size()
                                         ? settings.weights
                                         : snapshot_weights(kind, powers, gain / rough.noise_var);
            vectors = eigen_symmetric(estimates.criterion(s, weights).matrix(cfo)).vectors;
        }
        const VectorXcd channel =
            settings.method == "semiblind"
                ? estimates.from_pilots(vectors.leftCols(multiplicity), s, cfo)
                : estimates.aligned(as_complex(vectors.col(0)), estimates.pilot_channel(s, cfo));
        candidate found = assess(grid, estimates.scaled(channel, s, cfo));
        if (!best || found.quality.residual < best->quality.residual)
            best = std::move(found);
    }
    return *best;
}

} // namespace gr::ostbc_blind
