#pragma once

#include "waveforms/distributed.h"

namespace gr::ostbc_blind {

/// Detects blocks through a channel in which every link turns at its own rate. That destroys a
/// code's orthogonality, so each block gets its own normal equations: solved by trying every
/// hypothesis where there are at most 256, and by MMSE otherwise.
class varying_detector
{
public:
    explicit varying_detector(const distributed_format& format);

    /// Detects blocks [first, last), writing decisions, LLRs and, if wanted, soft symbols.
    void detect(const cfloat* const* streams, const std::vector<link_set>& links, float noise_var,
                int first, int last, bool want_soft, frame_result& result);

private:
    void gather(const cfloat* const* streams, const std::vector<link_set>& links, int first,
                int count);
    void try_all(float noise_var, int first, int count, frame_result& result);
    void cancel_interference(int first, int count, frame_result& result) const;
    void solve_each(float noise_var, int first, int count, frame_result& result) const;
    /// The column of d_features that holds G(a, b); z(a) is in column a.
    int gram(int a, int b) const
    {
        return d_code.n_dims() + std::max(a, b) * (std::max(a, b) + 1) / 2 + std::min(a, b);
    }

    const code d_code;
    const alphabet d_points;
    const int d_start;     ///< the first sample of the data
    MatrixXf d_hypotheses; ///< [feature][hypothesis]: the weights of ||y - A s||^2 - ||y||^2
    MatrixXf d_features;   ///< [block]: z = A' y, then the triangle of G = A' A
    MatrixXf d_metrics;
    Eigen::ArrayXXf d_real, d_imag, d_best;
    Eigen::ArrayXf d_y_real, d_y_imag;
    VectorXcf d_gains;
};

} // namespace gr::ostbc_blind
