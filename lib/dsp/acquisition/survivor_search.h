#pragma once

#include "detection/block_grid.h"

namespace gr::ostbc_blind {

struct survivor_plan {
    const channel_basis& basis;
    const std::vector<int>& route; ///< the positions, in the order in which to decide them
    span blocks;
    double cfo;
    double link_power;
    double noise_var;
    size_t n_survivors;
};

struct survivor_result {
    MatrixXcd channel; ///< [position][link], at the centre of the blocks
    double cost;       ///< the negative log-likelihood, less a constant of the samples
};

/// Joint detection and channel estimation, position by position.
///
/// Every survivor is a history of decisions with the Kalman estimate of the channel that it
/// implies, which predicts the next position. All start from the pilots, wherever those lie, and
/// all share one error covariance.
survivor_result search_survivors(const block_grid& grid, const std::vector<MatrixXcd>& rotations,
                                 const survivor_plan& plan);

} // namespace gr::ostbc_blind
