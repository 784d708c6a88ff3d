#include "tap_fit.h"

#include "kernels/kernels.h"

namespace gr::ostbc_blind {

namespace {

/// The sum of conj(early(t)) late(t + lag) over all blocks.
cdouble lagged_product(const row_major& early, const row_major& late, int lag)
{
    return inner(early.data(), &late(lag, 0), (early.rows() - lag) * early.cols());
}

} // namespace

tap_matrix fit_taps(const block_rows& sent, const block_rows& received, int n_taps)
{
    // The padding keeps every echo inside its block, so the normal matrix is block Toeplitz.
    const int n_tx = sent.size(), n_rx = received.size();
    MatrixXcd normal(n_tx * n_taps, n_tx * n_taps), right(n_tx * n_taps, n_rx);
    for (int a = 0; a < n_tx; ++a)
        for (int lag = 0; lag < n_taps; ++lag) {
            for (int rx = 0; rx < n_rx; ++rx)
                right(a * n_taps + lag, rx) = lagged_product(sent[a], received[rx], lag);
            for (int b = 0; b < n_tx; ++b) {
                const cdouble product = lagged_product(sent[a], sent[b], lag);
                for (int tap = 0; tap + lag < n_taps; ++tap) {
                    normal(a * n_taps + tap + lag, b * n_taps + tap) = product;
                    normal(b * n_taps + tap, a * n_taps + tap + lag) = std::conj(product);
                }
            }
        }
    normal.diagonal() *= 1 + 1e-6;
    const MatrixXcd solution = solve_hermitian(normal, right);
    tap_matrix taps(n_taps, n_tx * n_rx);
    for (int tx = 0; tx < n_tx; ++tx)
        taps.middleCols(tx * n_rx, n_rx) = solution.middleRows(tx * n_taps, n_taps);
    return taps;
}

tap_residual residual_of(const block_rows& sent, const block_rows& received, const tap_matrix& taps,
                         row_major& scratch)
{
    const int n_rx = received.size(), n_rows = received[0].rows(), n_blocks = received[0].cols();
    scratch.resize(n_rows, n_blocks);
    std::vector<const cfloat*> sources;
    std::vector<cfloat> weights;
    tap_residual left{0, VectorXcf::Zero(n_blocks)};
    for (int rx = 0; rx < n_rx; ++rx) {
        for (int row = 0; row < n_rows; ++row) {
            sources.clear();
            weights.clear();
            for (size_t tx = 0; tx < sent.size(); ++tx)
                for (int tap = 0; tap < taps.rows() && tap <= row; ++tap) {
                    sources.push_back(&sent[tx](row - tap, 0));
                    weights.push_back(cfloat(taps(tap, tx * n_rx + rx)));
                }
            kernels().combine(sources.data(), weights.data(), sources.size(), &scratch(row, 0),
                              n_blocks);
        }
        left.energy += (received[rx] - scratch).squaredNorm();
        for (int row = 0; row < n_rows; ++row)
            left.agreements +=
                scratch.row(row).conjugate().cwiseProduct(received[rx].row(row)).transpose();
    }
    return left;
}

} // namespace gr::ostbc_blind
