#include "interference_estimator.h"

namespace gr::ostbc_blind {

namespace {

/// Steps over which a covariance is averaged. With its neighbours, a subcarrier then has some 40
/// samples, which costs a 2x2 estimate 0.2 dB.
constexpr float memory = 4;
/// A subcarrier is jammed when it has so many times the noise, which such an average of white noise
/// does not reach. A covariance that changes by as much is replaced.
constexpr float jammed = 3;
/// The share of the noise variance that is added to every estimate, to keep the inverse tame.
constexpr float loading = 0.5f;

} // namespace

interference_estimator::interference_estimator(const block_grid& grid)
    : d_grid(grid), d_n_rx(grid.n_rx()), d_covariance(grid.n_positions(), d_n_rx * d_n_rx),
      d_seen(d_covariance), d_weights(grid.n_columns() * d_n_rx * d_n_rx)
{
    reset();
}

void interference_estimator::reset()
{
    d_is_active = d_is_wide = false;
    d_openness = 1;
    for (size_t i = 0; i < d_weights.size(); ++i)
        d_weights[i] = splat(cfloat(i % (d_n_rx * d_n_rx) % (d_n_rx + 1) == 0));
}

void interference_estimator::learn(const pass_sums& sums, span s, float noise_var, bool is_sudden)
{
    const int n = d_seen.rows(), n_pairs = d_seen.cols();
    const float scale =
        float(n) / (d_grid.blocks_in(s) * d_grid.block_code().n_slots() * noise_var);
    for (int pair = 0; pair < n_pairs; ++pair)
        for (int c = 0; c < n; ++c)
            d_seen(c, pair) =
                cfloat(lane_of(sums.covariance[c / n_lanes * n_pairs + pair], c)) * scale;
    d_inverse = d_seen;
    d_seen.topRows(n - 1) += d_inverse.bottomRows(n - 1);
    d_seen.bottomRows(n - 1) += d_inverse.topRows(n - 1);
    d_seen.middleRows(1, n - 2) /= 3;
    d_seen.row(0) /= 2;
    d_seen.row(n - 1) /= 2;

    const auto powers = [&](const Eigen::ArrayXXcf& m) -> Eigen::ArrayXf {
        Eigen::ArrayXf total = Eigen::ArrayXf::Zero(n);
        for (int a = 0; a < d_n_rx; ++a)
            total += m.col(a * (d_n_rx + 1)).real() / d_n_rx;
        return total;
    };
    const Eigen::ArrayXf seen = powers(d_seen);
    // What covers most of the band is taken to be the same all over it.
    d_is_wide = d_grid.is_flat() || 2 * (seen > jammed).count() > n;
    if (d_is_wide)
        d_seen = d_inverse.colwise().mean().eval().replicate(n, 1);
    // Covariances are kept in absolute terms, since the noise level moves.
    if (!d_is_active || (d_is_wide && is_sudden) ||
        jammed * seen.mean() * noise_var < powers(d_covariance).mean())
        d_covariance = d_seen * noise_var;
    else
        d_covariance += (d_seen * noise_var - d_covariance) / (is_sudden ? 2 : memory);
    d_is_active = powers(d_covariance).maxCoeff() > jammed * noise_var * (d_is_wide ? 0.5f : 1);
    if (d_is_active)
        invert(noise_var);
    else
        reset();
}

/// Gauss-Jordan elimination, for all subcarriers at once.
void interference_estimator::invert(float noise_var)
{
    const int n = d_is_wide ? 1 : d_covariance.rows();
    d_inverse = d_covariance.topRows(n) / noise_var;
    const auto at = [&](int a, int b) { return d_inverse.col(a * d_n_rx + b); };
    for (int a = 0; a < d_n_rx; ++a)
        at(a, a) = at(a, a) * (1 + noise_floor * 10) + loading;
    Eigen::ArrayXcf factor;
    for (int pivot = 0; pivot < d_n_rx; ++pivot) {
        factor = at(pivot, pivot).real().max(loading).inverse().cast<cfloat>();
        at(pivot, pivot).setOnes();
        for (int b = 0; b < d_n_rx; ++b)
            at(pivot, b) *= factor;
        for (int a = 0; a < d_n_rx; ++a) {
            if (a == pivot)
                continue;
            factor = at(a, pivot);
            at(a, pivot).setZero();
            for (int b = 0; b < d_n_rx; ++b)
                at(a, b) -= factor * at(pivot, b);
        }
    }
    d_inverse *= 1 + loading;
    d_openness = 0;
    for (int a = 0; a < d_n_rx; ++a)
        d_openness += at(a, a).real().mean() / d_n_rx;
    for (int pair = 0; pair < d_inverse.cols(); ++pair)
        for (int c = 0; c < d_covariance.rows(); ++c)
            set_lane(d_weights[c / n_lanes * d_inverse.cols() + pair], c,
                     d_inverse(d_is_wide ? 0 : c, pair));
}

void interference_estimator::weigh(field& values) const
{
    clanes weighted[max_rx];
    for (size_t first = 0; first < values.size(); first += d_n_rx) {
        const clanes* weights = &d_weights[first / d_grid.n_links() * d_n_rx * d_n_rx];
        for (int a = 0; a < d_n_rx; ++a) {
            weighted[a] = clanes{};
            for (int b = 0; b < d_n_rx; ++b)
                weighted[a] += weights[a * d_n_rx + b] * values[first + b];
        }
        std::copy_n(weighted, d_n_rx, &values[first]);
    }
}

} // namespace gr::ostbc_blind
