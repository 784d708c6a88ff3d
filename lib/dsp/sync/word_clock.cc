#include "word_clock.h"

namespace gr::ostbc_blind {

namespace {

/// The clock's drift from one segment to the next.
constexpr double clock_drift = 0.2e-6;
/// A word that is off by fewer samples than this cannot have lost one.
constexpr double harmless_slip = 0.4;
/// How far fading may move the centre of a word's echoes, in units of their RMS spread; and the
/// words over which the size of such moves is averaged.
constexpr double fading_reach = 1.5, fading_memory = 4;

/// Twice the most that a link may allow for, so that an error beyond its own is reported as it is.
constexpr double greatest_error = 2e-3;

} // namespace

void word_clock::restart(const word_reading& word)
{
    time = word.time;
    d_covariance << word.time_variance, 0, 0, d_max_error * d_max_error;
}

bool word_clock::advance(const word_reading& word)
{
    const Eigen::Matrix2d transition{{1, d_length}, {0, 1}};
    Eigen::Matrix2d p = transition * d_covariance * transition.transpose();
    p(1, 1) += clock_drift * clock_drift;
    const double surprise = word.time - next_time(), by_chance = p(0, 0) + word.time_variance;
    // Fading moves the centre of the echoes, but only among the echoes.
    if (std::abs(surprise) >
        3 * std::sqrt(by_chance) + harmless_slip + fading_reach * word.echo_spread)
        return false;
    d_fading_variance = std::max(
        d_fading_variance + (surprise * surprise - by_chance - d_fading_variance) / fading_memory,
        0.0);
    const Eigen::Vector2d gain = p.col(0) / (by_chance + d_fading_variance);
    time = next_time() + gain[0] * surprise;
    error = std::clamp(error + gain[1] * surprise, -greatest_error, greatest_error);
    d_covariance = p - gain * p.row(0);
    return true;
}

} // namespace gr::ostbc_blind
