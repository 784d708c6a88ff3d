#pragma once

#include "kalman_filter.h"

namespace gr::ostbc_blind {

/// Finds the Doppler and the phase noise under which a filter best predicts some observations.
class motion_learner
{
public:
    /// `unit_time` is the shortest interval at which a scheme can observe its channel.
    explicit motion_learner(double unit_time) : d_unit_time(unit_time) {}

    /// Climbs the likelihood from `how`, in a bounded number of moves. Returns whether it moved.
    bool learn(const coefficients& priors, const observation* first, const observation* end,
               motion& how);

private:
    double d_unit_time;
    kalman_filter d_filter;
};

} // namespace gr::ostbc_blind
