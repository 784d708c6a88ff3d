#pragma once

#include "detection/block_grid.h"

#include <utility>

namespace gr::ostbc_blind {

/// The channels that a link can have: orthonormal columns over the positions, and the variance
/// along each for links of unit power.
using channel_basis = eigen_pairs<MatrixXcd>;

/// How well a channel explains the blocks.
struct fit {
    float residual = 0;    ///< squared error left by hard decisions
    float uncertainty = 0; ///< variance of a real symbol over the squared half distance
    bool pilots_agree = false;
    bool on_points = false; ///< symbols stray from the alphabet no further than noise takes them
    bool smooth = false;    ///< no position asks for a channel that the basis cannot give

    bool consistent() const { return pilots_agree && on_points && smooth; }
    /// The limit is the uncertainty at a bit error rate of about 1 %.
    bool trusted() const { return consistent() && uncertainty < 0.04f; }
};

struct candidate {
    channel_state state;
    fit quality;
    float complexity = 0; ///< see refiner::complexity()
};

/// The nats by which the evidence favours `a` over `b`, two estimates of the same frame.
inline float lead_of(const candidate& a, const candidate& b)
{
    const float noise_var = std::min(a.state.noise_var, b.state.noise_var);
    return (b.quality.residual - a.quality.residual) / noise_var + b.complexity - a.complexity;
}

/// Improves an estimate by expectation-maximisation: soft decisions, then a least-squares step
/// on channel, offset, drift and noise, smoothed across positions by a Wiener filter.
class refiner
{
public:
    /// For flat fading.
    refiner(block_grid& grid, interval cfo_range);
    refiner(block_grid& grid, interval cfo_range, const channel_basis& basis);

    void set_basis(const channel_basis& basis);

    /// Iterates until the estimate settles. The grid's last pass is then that of the result.
    candidate refine(channel_state state, span s, int max_steps);
    /// With `decisions_only`, a pass whose decisions are beyond doubt is the last, although the
    /// estimate moves on after it.
    void refine_in_place(candidate& c, span s, int max_steps, bool decisions_only = false);
    /// Leaves the channel alone, and only finds the noise level from the decisions.
    candidate assess(channel_state state);

    /// Moves the time origin of a state, leaving the channel that it describes unchanged.
    static void recentre(channel_state& state, double centre);
    /// The mean power of a link.
    float link_power(const channel_state& state) const;
    /// The nats that it takes to describe a channel under the basis's prior: Occam's factor.
    float complexity(const channel_state& state);
    /// Steps taken since the last call.
    int take_steps() { return std::exchange(d_steps, 0); }

private:
    fit judge(const channel_state& state, const pass_sums& sums, span s) const;
    float noise_from(const channel_state& state, const pass_sums& sums, span s, float dims) const;
    float update(channel_state& state, const pass_sums& sums, span s);
    void update_slope(channel_state& state, float noise_energy);
    void smooth(const field& in, field& out) const;

    block_grid& d_grid;
    interval d_cfo_range;
    std::vector<clanes> d_basis; ///< [dim][column]
    VectorXf d_variances, d_gains;
    float d_fitted_dims = 0;
    int d_steps = 0;
    field d_level_target, d_slope_target, d_scratch;
};

} // namespace gr::ostbc_blind
