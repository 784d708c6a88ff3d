#pragma once

#include "waveforms/delay.h"

namespace gr::ostbc_blind {

/// Solves each zero-padded block for its symbols. With the antennas' symbols interleaved in time
/// the normal matrix is banded, and one Cholesky factor serves all blocks of a part.
class block_equaliser
{
public:
    enum class kind { zf, mmse, dfe };

    block_equaliser(const delay_format& format, int n_rx);

    /// With `use_pilots`, the pilots replace decisions wherever those are fed back.
    void run(const block_rows& received, const tap_matrix& taps, float noise_var, kind how,
             bool use_pilots);

    /// Unbiased estimates, and the means of the symbols given those, in the rows where the symbols
    /// were sent.
    const block_rows& soft() const { return d_soft; }
    const block_rows& means() const { return d_means; }
    /// The inverse of an estimate's error variance.
    float precision(int tx, int row, int block) const
    {
        return d_precisions[tx](row, block / d_per_part);
    }
    /// The mean variance of a symbol, given its estimate.
    float variance() const { return d_variance; }

private:
    struct unknown {
        int tx, row;
    };
    struct pilot {
        int block;
        cfloat value;
    };

    void factorise(const std::vector<unknown>& order, const tap_matrix& taps, double loading);
    void invert_diagonal();
    void solve_part(int part, const block_rows& received, const tap_matrix& taps, float noise_var,
                    kind how, bool use_pilots);
    cdouble& factor(int i, int j) { return d_factor(i - j, j); }

    const delay_format& d_format;
    int d_n_rx, d_per_part, d_size, d_bandwidth;
    std::vector<std::vector<unknown>> d_orders;            ///< [part]
    std::vector<std::vector<std::vector<pilot>>> d_pilots; ///< [tx][row]
    MatrixXcd d_factor, d_inverse;                         ///< lower bands, a diagonal in each row
    row_major d_work;
    block_rows d_soft, d_means;
    std::vector<MatrixXf> d_precisions;
    VectorXf d_fed_variances;
    float d_variance = 0;
    std::vector<const cfloat*> d_sources;
    std::vector<cfloat> d_weights;
};

} // namespace gr::ostbc_blind
