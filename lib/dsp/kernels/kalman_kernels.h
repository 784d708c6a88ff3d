// The tracker's kernels. Coefficients are independent, and each has a Kalman filter of two states.
#pragma once

#include "symbol_kernels.h"

namespace gr::ostbc_blind {

static void predict(belief* beliefs, int count, const transition& t, const clanes* rotations,
                    int rotation_stride)
{
    const float a = t.f[0][0], b = t.f[0][1], c = t.f[1][0], d = t.f[1][1];
    for (int i = 0; i < count; ++i, rotations += rotation_stride) {
        const belief x = beliefs[i];
        beliefs[i] = {(x.value * a + x.slope * b) * *rotations,
                      (x.value * c + x.slope * d) * *rotations,
                      x.vv * (a * a) + x.vs * (2 * a * b) + x.ss * (b * b) + x.prior * t.q_vv,
                      x.vv * (a * c) + x.vs * (a * d + b * c) + x.ss * (b * d) + x.prior * t.q_vs,
                      x.vv * (c * c) + x.vs * (2 * c * d) + x.ss * (d * d) + x.prior * t.q_ss,
                      x.prior,
                      *rotations};
    }
}

static comparison compare(const belief* beliefs, int count, const measurement& z)
{
    clanes weighted{}, plain{};
    lanes weighted_power{}, predicted{}, observed{}, variance{};
    for (int i = 0; i < count; ++i) {
        const belief& x = beliefs[i];
        const lanes spread = x.vv + x.prior * z.distortion + z.variance, precision = 1 / spread;
        const clanes product = add_conj_product(clanes{}, x.value, z.value[i]);
        weighted += product * precision;
        plain += product;
        weighted_power += norm(x.value) * precision;
        predicted += norm(x.value);
        observed += norm(z.value[i]);
        variance += x.prior > 0 ? spread : lanes{};
    }
    return {{sum(weighted.re), sum(weighted.im)},
            sum(weighted_power),
            {sum(plain.re), sum(plain.im)},
            sum(predicted),
            sum(observed),
            sum(variance)};
}

static float update(belief* beliefs, int count, const measurement& z, const cfloat& phase_step,
                    filtered* record)
{
    const clanes rotation = splat_of(&phase_step);
    const float inverse_variance = 1 / z.variance;
    lanes cost{};
    for (int i = 0; i < count; ++i) {
        const belief x = beliefs[i];
        const clanes value = x.value * rotation, innovation = z.value[i] - value;
        const lanes noise = x.prior * z.distortion + z.variance, precision = 1 / (x.vv + noise);
        const lanes kept = noise * precision, slope_gain = x.vs * precision;
        const clanes weighted = innovation * precision;
        cost += dot(innovation, weighted) + fast_log((x.vv + noise) * inverse_variance);
        beliefs[i] = {value + weighted * x.vv,
                      x.slope * rotation + weighted * x.vs,
                      x.vv * kept,
                      x.vs * kept,
                      larger(x.ss - slope_gain * x.vs, x.ss * rounding),
                      x.prior,
                      x.rotation * rotation};
        if (record)
            record[i] = {beliefs[i], weighted, precision, kept, slope_gain};
    }
    return sum(cost);
}

static void smooth_back(filtered* records, adjoint* later, int count, const transition& t)
{
    const float a = t.f[0][0], b = t.f[0][1], c = t.f[1][0], d = t.f[1][1];
    for (int i = 0; i < count; ++i) {
        filtered& r = records[i];
        belief& x = r.after;
        const adjoint n = later[i];
        x.value += n.value * x.vv + n.slope * x.vs;
        x.slope += n.value * x.vs + n.slope * x.ss;
        const lanes learnt = x.vv * (x.vv * n.vv + 2 * x.vs * n.vs) + x.vs * (x.vs * n.ss);
        x.vv = larger(x.vv - learnt, x.vv * rounding);

        const clanes back{x.rotation.re, -x.rotation.im};
        const clanes value =
            (n.value * r.kept - n.slope * r.slope_gain + r.weighted_innovation) * back;
        const clanes slope = n.slope * back;
        const lanes vs = r.kept * n.vs - r.slope_gain * n.ss;
        const lanes vv =
            r.kept * (r.kept * n.vv - r.slope_gain * n.vs) - r.slope_gain * vs + r.precision;
        later[i] = {value * a + slope * c, value * b + slope * d,
                    vv * (a * a) + vs * (2 * a * c) + n.ss * (c * c),
                    vv * (a * b) + vs * (a * d + b * c) + n.ss * (c * d),
                    vv * (b * b) + vs * (2 * b * d) + n.ss * (d * d)};
    }
}

static belief_sums read_beliefs(const belief* beliefs, int stride_bytes, int count, float frequency,
                                clanes* value, clanes* slope)
{
    lanes power{}, error{};
    for (int i = 0; i < count; ++i) {
        const belief& x = *reinterpret_cast<const belief*>(reinterpret_cast<const char*>(beliefs) +
                                                           long(i) * stride_bytes);
        value[i] = x.value;
        slope[i] = x.slope * frequency;
        power += norm(x.value);
        error += x.vv;
    }
    return {sum(power), sum(error)};
}

static void add_scaled(const clanes* base, const clanes* step, float size, const cfloat& factor,
                       clanes* out, int count)
{
    const clanes factors = splat_of(&factor);
    for (int i = 0; i < count; ++i)
        out[i] = (base[i] + step[i] * size) * factors;
}

template <int Rows>
static inline void multiply_rows(const lane_rows& in, int row, const clanes* matrix, int n_inner,
                                 int n_vectors, const lane_rows& out)
{
    for (int v = 0; v < n_vectors; ++v) {
        clanes totals[Rows] = {};
        for (int i = 0; i < n_inner; ++i) {
            const clanes entry = matrix[i * n_vectors + v];
            const float* first = reinterpret_cast<const float*>(in.data + row * in.row_stride +
                                                                (i >> 3) * in.stride) +
                                 (i & 7);
#pragma GCC unroll 4
            for (int r = 0; r < Rows; ++r) {
                const float* x = first + r * in.row_stride * 2 * n_lanes;
                totals[r] = {totals[r].re + entry.re * x[0] - entry.im * x[n_lanes],
                             totals[r].im + entry.im * x[0] + entry.re * x[n_lanes]};
            }
        }
        for (int r = 0; r < Rows; ++r)
            out.data[(row + r) * out.row_stride + v * out.stride] = totals[r];
    }
}

static void multiply(const lane_rows& in, int n_rows, const clanes* matrix, int n_inner,
                     int n_vectors, const lane_rows& out)
{
    int row = 0;
    for (; row + 4 <= n_rows; row += 4)
        multiply_rows<4>(in, row, matrix, n_inner, n_vectors, out);
    for (; row + 2 <= n_rows; row += 2)
        multiply_rows<2>(in, row, matrix, n_inner, n_vectors, out);
    if (row < n_rows)
        multiply_rows<1>(in, row, matrix, n_inner, n_vectors, out);
}

} // namespace gr::ostbc_blind
