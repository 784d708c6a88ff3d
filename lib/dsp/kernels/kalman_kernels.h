// The tracker's kernels. Coefficients are independent, and each has a Kalman filter of two states.
#pragma once

#include "symbol_kernels.h"

namespace gr::ostbc_blind {

/// F P F', for F = (a b; c d).
static inline state_covariance transformed(const state_covariance& p, float a, float b, float c,
                                           float d)
{
    return {p.vv * (a * a) + p.vs * (2 * a * b) + p.ss * (b * b),
            p.vv * (a * c) + p.vs * (a * d + b * c) + p.ss * (b * d),
            p.vv * (c * c) + p.vs * (2 * c * d) + p.ss * (d * d), p.prior};
}

static void predict(const belief& given, const transition& t, rotations_view rotations)
{
    const belief x = given; // a private copy, which the stores below cannot alias
    const float a = t.f[0][0], b = t.f[0][1], c = t.f[1][0], d = t.f[1][1];
    for (int i = 0; i < x.n_means; ++i) {
        const state_mean m = x.means[i];
        const clanes rotation = rotations.values[i * rotations.stride];
        x.means[i] = {(m.value * a + m.slope * b) * rotation,
                      (m.value * c + m.slope * d) * rotation};
    }
    for (int k = 0; k < x.n_covariances; ++k) {
        const state_covariance p = transformed(x.covariances[k], a, b, c, d);
        x.covariances[k] = {p.vv + p.prior * t.q_vv, p.vs + p.prior * t.q_vs,
                            p.ss + p.prior * t.q_ss, p.prior};
    }
}

static comparison compare(const belief& x, const measurement& z)
{
    clanes weighted{}, plain{};
    lanes weighted_power{}, predicted{}, observed{}, variance{};
    for (int k = 0; k < x.n_covariances; ++k) {
        const state_covariance& p = x.covariances[k];
        const lanes spread = p.vv + p.prior * z.distortion + z.variance, precision = 1 / spread;
        for (int i = k; i < x.n_means; i += x.n_covariances) {
            const clanes value = x.means[i].value;
            const clanes product = add_conj_product(clanes{}, value, z.value[i]);
            weighted += product * precision;
            plain += product;
            weighted_power += norm(value) * precision;
            predicted += norm(value);
            observed += norm(z.value[i]);
            variance += p.prior > 0 ? spread : lanes{};
        }
    }
    return {{sum(weighted.re), sum(weighted.im)},
            sum(weighted_power),
            {sum(plain.re), sum(plain.im)},
            sum(predicted),
            sum(observed),
            sum(variance)};
}

template <bool Rotates>
static inline void update_all(const belief x, const measurement z, const cfloat& phase_step,
                              const update_record record, float* cost)
{
    const clanes rotation = splat_of(&phase_step);
    const auto rotated = [&](const clanes& v) { return Rotates ? v * rotation : v; };
    lanes costs{}, logarithms{};
    for (int k = 0; k < x.n_covariances; ++k) {
        const state_covariance p = x.covariances[k];
        const lanes noise = p.prior * z.distortion + z.variance, precision = 1 / (p.vv + noise);
        for (int i = k; i < x.n_means; i += x.n_covariances) {
            const clanes value = rotated(x.means[i].value), innovation = z.value[i] - value;
            const clanes weighted = innovation * precision;
            const state_mean m{value + weighted * p.vv,
                               rotated(x.means[i].slope) + weighted * p.vs};
            x.means[i] = m;
            if (cost)
                costs += dot(innovation, weighted);
            if (record.gains) {
                record.after.means[i] = m;
                record.weighted_innovations[i] = weighted;
            }
        }
        const kalman_gains gains{precision, noise * precision, p.vs * precision};
        const state_covariance after{p.vv * gains.kept, p.vs * gains.kept,
                                     larger(p.ss - gains.slope * p.vs, p.ss * rounding), p.prior};
        x.covariances[k] = after;
        if (cost)
            logarithms += fast_log((p.vv + noise) * (1 / z.variance));
        if (record.gains) {
            record.after.covariances[k] = after;
            record.gains[k] = gains;
        }
    }
    if (cost)
        *cost = sum(costs + logarithms * float(x.n_means / x.n_covariances));
}

static void update(const belief& x, const measurement& z, const cfloat& phase_step,
                   const update_record* record, float* cost)
{
    const bool rotates = floats(&phase_step)[1] != 0 || floats(&phase_step)[0] != 1;
    (rotates ? update_all<true> : update_all<false>)(x, z, phase_step,
                                                     record ? *record : update_record{}, cost);
}

static void smooth_back(const update_record& given, const belief& adjoint, const transition& t,
                        rotations_view rotations)
{
    const update_record record = given;
    const belief x = record.after, later = adjoint;
    const float a = t.f[0][0], b = t.f[0][1], c = t.f[1][0], d = t.f[1][1];
    for (int k = 0; k < x.n_covariances; ++k) {
        const state_covariance p = x.covariances[k];
        const kalman_gains g = record.gains[k];
        for (int i = k; i < x.n_means; i += x.n_covariances) {
            const state_mean m = later.means[i];
            x.means[i].value += m.value * p.vv + m.slope * p.vs;
            x.means[i].slope += m.value * p.vs + m.slope * p.ss;
            const clanes rotation = rotations.values[i * rotations.stride];
            const clanes value = add_conj_product(clanes{}, rotation,
                                                  m.value * g.kept - m.slope * g.slope +
                                                      record.weighted_innovations[i]);
            const clanes slope = add_conj_product(clanes{}, rotation, m.slope);
            later.means[i] = {value * a + slope * c, value * b + slope * d};
        }
        const state_covariance n = later.covariances[k];
        const lanes learnt = p.vv * (p.vv * n.vv + 2 * p.vs * n.vs) + p.vs * (p.vs * n.ss);
        x.covariances[k].vv = larger(p.vv - learnt, p.vv * rounding);
        const lanes vs = g.kept * n.vs - g.slope * n.ss;
        const lanes vv = g.kept * (g.kept * n.vv - g.slope * n.vs) - g.slope * vs + g.precision;
        later.covariances[k] = transformed({vv, vs, n.ss, lanes{}}, a, c, b, d);
    }
}

static belief_sums read_belief(const belief& given, float frequency, clanes* value, clanes* slope)
{
    const belief x = given;
    lanes power{}, error{};
    for (int i = 0; i < x.n_means; ++i) {
        const state_mean m = x.means[i];
        value[i] = m.value;
        slope[i] = m.slope * frequency;
        power += norm(m.value);
    }
    for (int k = 0; k < x.n_covariances; ++k)
        error += x.covariances[k].vv;
    return {sum(power), sum(error) * (x.n_means / x.n_covariances)};
}

static void add_scaled(const clanes* base, const clanes* step, float size, const cfloat& factor,
                       clanes* out, int count)
{
    const clanes factors = splat_of(&factor);
    for (int i = 0; i < count; ++i)
        out[i] = (base[i] + step[i] * size) * factors;
}

} // namespace gr::ostbc_blind
