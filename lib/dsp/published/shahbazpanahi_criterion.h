#pragma once

#include "detection/snapshots.h"

namespace gr::ostbc_blind {

/// The matrix Psi(w) of Shahbazpanahi et al., (25), whose largest eigenvalue peaks at the offset
/// and whose principal eigenvector is the channel.
///
/// It depends on the data only through the sum over blocks of y y^H, and through the Fourier
/// transform over blocks of y y^T at 2 w T. One FFT therefore gives a whole grid of offsets.
class offset_criterion
{
public:
    /// `blocks` has a row for each block, in [slot][rx] order.
    offset_criterion(const code& c, MatrixXcd blocks, const VectorXd& weights);

    /// Acts on as_real(h), for the channel h at the first sample.
    MatrixXd matrix(double offset) const;
    double value(double offset) const { return eigenvalues(matrix(offset))[0]; }
    /// The peaks in `range` that come close to the highest, best first: the offset and its
    /// aliases. `steps` of golden-section search polish each.
    std::vector<double> peaks(interval range, size_t most, int steps) const;

private:
    struct coupling {
        int slot_a, slot_b, tx_a, tx_b;
        cdouble hermitian, symmetric;
    };

    MatrixXd assemble(double offset, const MatrixXcd& products) const;

    int d_n_slots, d_n_tx, d_n_rx;
    MatrixXcd d_blocks, d_covariance;
    std::vector<coupling> d_couplings;
};

} // namespace gr::ostbc_blind
