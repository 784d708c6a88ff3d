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

/// Whether pilots show an offset, given the energy that they leave without it and with it. A few
/// pilots measure one so poorly that a false finding would spoil the frame.
inline bool shows_offset(double left_without, double left_with, double freedom)
{
    constexpr double nats = 9; // that noise gains, over a few trial offsets, in 1 frame of 10,000
    return freedom <= 0 || freedom * std::log(left_without / std::max(left_with, 1e-200)) > nats;
}

} // namespace gr::ostbc_blind
