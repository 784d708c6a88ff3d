#pragma once

#include "word_meter.h"

namespace gr::ostbc_blind {

/// A Kalman filter on the time of a sync word and the error of the sample clock.
class word_clock
{
public:
    word_clock(int segment_samples, double max_error)
        : d_length(segment_samples), d_max_error(max_error)
    {
    }

    double time = 0;  ///< of the latest word
    double error = 0; ///< relative

    double next_time() const { return time + d_length * (1 + error); }
    void restart(const word_reading& word);
    /// Moves on to the next word. Returns false if that is not where a clock could put it.
    bool advance(const word_reading& word);

private:
    double d_length, d_max_error;
    Eigen::Matrix2d d_covariance = Eigen::Matrix2d::Zero();
    double d_fading_variance = 0; ///< of a word's time, as paths rise and fall
};

} // namespace gr::ostbc_blind
