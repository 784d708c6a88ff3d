#include "motion_learner.h"

namespace gr::ostbc_blind {

namespace {

/// A parameter's values form a geometric ladder. `low` and `high` are in the scheme's unit time.
struct ladder {
    double motion::*parameter;
    double ratio, low, high;
    double below;      ///< the value under the lowest rung
    double least_gain; ///< the nats that a move up must gain
};

/// From a channel that is still for thousands of observations, to one that they barely sample.
/// Half an octave from the best frequency costs under 0.05 dB.
constexpr ladder frequencies{&motion::frequency, 1.4142135623730951, 0x1p-13, 0.71, 0x1p-13, 0};
/// From 0.01 to 0.5 radians between observations. Most links have none, so it must be shown: by
/// chance, one parameter gains 3 nats in under 1 % of trials.
constexpr ladder phase_noises{&motion::phase_noise, 4, 0x1p-14, 0.26, 0, 3};
/// In one call. A cold start needs about this many to reach a still channel.
constexpr int most_moves = 8;

} // namespace

bool motion_learner::learn(const coefficients& priors, const observation* first,
                           const observation* end, motion& how)
{
    const auto cost = [&] {
        d_filter.reset(priors, how);
        return d_filter.follow(first, end);
    };
    double least = cost();
    const auto move = [&](const ladder& l, bool up) {
        double& value = how.*l.parameter;
        const double before = value, rung = value * d_unit_time;
        const double next = up ? std::max(rung * l.ratio, l.low) : rung / l.ratio;
        if (next > l.high || (!up && rung <= l.below))
            return false;
        value = (next < l.low ? l.below : next) / d_unit_time;
        const double total = cost();
        // Leaving the lowest rung is what needs evidence, and returning to it needs none.
        const double needed = up ? (rung == 0) * l.least_gain : -(value == 0) * l.least_gain;
        if (!(total + needed < least)) {
            value = before;
            return false;
        }
        least = total;
        return true;
    };
    bool moved = false;
    for (const ladder& l : {phase_noises, frequencies}) {
        int moves = 0;
        for (const bool up : {false, true}) {
            while (moves < most_moves && move(l, up))
                ++moves;
            if (moves > 0)
                break;
        }
        moved = moved || moves > 0;
    }
    return moved;
}

} // namespace gr::ostbc_blind
