// The state of the tracker's Kalman filter and smoother, eight coefficients at a time.
#pragma once

#include "lanes.h"

namespace gr::ostbc_blind {

/// A Gaussian belief about coefficients and their derivatives. A derivative is divided by the
/// natural frequency, which gives it the same prior variance as its coefficient.
struct belief {
    clanes value, slope;
    lanes vv, vs, ss; ///< their covariance
    lanes prior;      ///< the variance of the coefficients before any observation
    clanes rotation;  ///< the phase rotation since the previous observation
};

/// Over some time, (value, slope) becomes F (value, slope), plus noise of covariance prior * Q.
struct transition {
    float f[2][2];
    float q_vv, q_vs, q_ss;
};

/// Observed coefficients, each with an error of `variance` + `distortion` * prior.
struct measurement {
    const clanes* value;
    float variance, distortion;
};

/// What the smoother needs of one update.
struct filtered {
    belief after;
    clanes weighted_innovation;
    lanes precision; ///< of the innovation
    lanes kept;      ///< one less the value's gain
    lanes slope_gain;
};

/// What later observations say of a belief: the adjoint of the Bryson-Frazier smoother.
struct adjoint {
    clanes value, slope;
    lanes vv, vs, ss;
};

/// Sums over the coefficients of a belief.
struct belief_sums {
    float power, error;
};

/// Sums over the coefficients, of a predicted value c and an observed one z.
struct comparison {
    float weighted_product[2]; ///< conj(c) z over the innovation's variance
    float weighted_power;      ///< |c|^2 over the same
    float product[2];          ///< conj(c) z
    float predicted_power, observed_power, innovation_variance;
};

} // namespace gr::ostbc_blind
