#pragma once

#include "detection/block_grid.h"

namespace gr::ostbc_blind {

/// The baselines that learn the channel from the pilot blocks alone.
class pilot_estimator
{
public:
    /// With `lmmse`, the basis's variances are the prior; without, this is least squares.
    pilot_estimator(const block_grid& grid, const channel_basis& basis, bool lmmse,
                    interval cfo_range);

    /// The dimensions of the basis that the pilots reach.
    int rank() const { return d_seen.values.size(); }
    channel_state estimate() const;
    /// [position][link], by least squares with the offset taken as zero.
    MatrixXcd least_squares() const;
    /// The real combination of [position][link] channels that fits the pilots best.
    MatrixXcd best_combination(const std::vector<MatrixXcd>& channels) const;

private:
    MatrixXcd observations(double cfo) const;
    double best_offset() const;

    const block_grid& d_grid;
    bool d_lmmse;
    interval d_cfo_range;
    std::vector<int> d_blocks;
    VectorXd d_norms;     ///< of each pilot block's symbols
    channel_basis d_seen; ///< the basis as the pilots see it
    MatrixXcd d_spread;   ///< from its coordinates to every position
};

} // namespace gr::ostbc_blind
