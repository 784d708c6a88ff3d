#pragma once

#include "delay_frame.h"

namespace gr::ostbc_blind {

/// The taps that best explain `received` from `sent`, by least squares.
tap_matrix fit_taps(const block_rows& sent, const block_rows& received, int n_taps);

struct tap_residual {
    double energy;
    double offset_step; ///< Gauss-Newton, in radians per sample about the frame's centre
};

/// What the taps leave unexplained. `times` has every sample's time from the centre.
tap_residual residual_of(const block_rows& sent, const block_rows& received, const tap_matrix& taps,
                         const VectorXf& times, row_major& scratch);

} // namespace gr::ostbc_blind
