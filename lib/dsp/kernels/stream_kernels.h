// Kernels on streams of interleaved complex samples.
#pragma once

#include "kernels.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace gr::ostbc_blind {

constexpr int samples_per_vector = n_lanes / 2;

static inline const float* floats(const cfloat* p) { return reinterpret_cast<const float*>(p); }
static inline float* floats(cfloat* p) { return reinterpret_cast<float*>(p); }

/// One complex number in every lane.
static inline clanes splat_of(const float* parts) { return {splat(parts[0]), splat(parts[1])}; }
static inline clanes splat_of(const cfloat* value) { return splat_of(floats(value)); }

static inline lanes load(const float* p)
{
    lanes v;
    __builtin_memcpy(&v, p, sizeof v);
    return v;
}
static inline void store(float* p, lanes v) { __builtin_memcpy(p, &v, sizeof v); }

/// Up to four samples; the rest of the vector is zero.
static inline lanes load_samples(const cfloat* p, int count)
{
    if (count >= samples_per_vector)
        return load(floats(p));
    lanes v{};
    for (int i = 0; i < 2 * count; ++i)
        v[i] = floats(p)[i];
    return v;
}
static inline void store_samples(cfloat* p, lanes v, int count)
{
    if (count >= samples_per_vector)
        return store(floats(p), v);
    for (int i = 0; i < 2 * count; ++i)
        floats(p)[i] = v[i];
}

/// j times four interleaved samples.
static inline lanes times_j(lanes v)
{
    return lanes{v[1], v[0], v[3], v[2], v[5], v[4], v[7], v[6]} *
           lanes{-1, 1, -1, 1, -1, 1, -1, 1};
}

/// Up to eight samples, split into real and imaginary lanes.
static inline clanes load_split(const cfloat* p, int count)
{
    const lanes a = load_samples(p, count);
    const lanes b = count > 4 ? load_samples(p + 4, count - 4) : lanes{};
    return {shuffled<0, 2, 4, 6, 8, 10, 12, 14>(a, b), shuffled<1, 3, 5, 7, 9, 11, 13, 15>(a, b)};
}
static inline void store_split(cfloat* p, const clanes& v, int count)
{
    store_samples(p, shuffled<0, 8, 1, 9, 2, 10, 3, 11>(v.re, v.im), count);
    if (count > 4)
        store_samples(p + 4, shuffled<4, 12, 5, 13, 6, 14, 7, 15>(v.re, v.im), count - 4);
}

static float energy(const cfloat* in, int count)
{
    lanes totals[4] = {};
    int i = 0;
    for (; i + 4 * samples_per_vector <= count; i += 4 * samples_per_vector)
        for (int v = 0; v < 4; ++v) {
            const lanes x = load(floats(in + i) + v * n_lanes);
            totals[v] += x * x;
        }
    for (; i < count; i += samples_per_vector) {
        const lanes x = load_samples(in + i, count - i);
        totals[0] += x * x;
    }
    return sum(totals[0] + totals[1] + totals[2] + totals[3]);
}

static void add_powers(const cfloat* in, int count, float* powers)
{
    for (int i = 0; i < count; i += n_lanes)
        store(powers + i, load(powers + i) + norm(load_split(in + i, n_lanes)));
}

static void add_up(const cfloat* in, int count, cfloat& total)
{
    lanes totals[4] = {};
    int i = 0;
    for (; i + 4 * samples_per_vector <= count; i += 4 * samples_per_vector)
        for (int v = 0; v < 4; ++v)
            totals[v] += load(floats(in + i) + v * n_lanes);
    for (; i < count; i += samples_per_vector)
        totals[0] += load_samples(in + i, count - i);
    const lanes all = totals[0] + totals[1] + totals[2] + totals[3];
    for (int axis = 0; axis < 2; ++axis)
        floats(&total)[axis] = all[axis] + all[2 + axis] + all[4 + axis] + all[6 + axis];
}

static void zip(const cfloat* rows, int n_branches, int length, cfloat* stream)
{
    int i = 0;
    for (; n_branches == 2 && i + samples_per_vector <= length; i += samples_per_vector) {
        const lanes a = load(floats(rows + i)), b = load(floats(rows + length + i));
        store(floats(stream + 2 * i), shuffled<0, 1, 8, 9, 2, 3, 10, 11>(a, b));
        store(floats(stream + 2 * i + 4), shuffled<4, 5, 12, 13, 6, 7, 14, 15>(a, b));
    }
    for (; i < length; ++i)
        for (int branch = 0; branch < n_branches; ++branch)
            store_samples(stream + i * n_branches + branch,
                          load_samples(rows + branch * length + i, 1), 1);
}

static void unzip(const cfloat* stream, int n_branches, int length, cfloat* rows)
{
    int i = 0;
    for (; n_branches == 2 && i + samples_per_vector <= length; i += samples_per_vector) {
        const lanes a = load(floats(stream + 2 * i)), b = load(floats(stream + 2 * i + 4));
        store(floats(rows + i), shuffled<0, 1, 4, 5, 8, 9, 12, 13>(a, b));
        store(floats(rows + length + i), shuffled<2, 3, 6, 7, 10, 11, 14, 15>(a, b));
    }
    for (; i < length; ++i)
        for (int branch = 0; branch < n_branches; ++branch)
            store_samples(rows + branch * length + i,
                          load_samples(stream + i * n_branches + branch, 1), 1);
}

/// `Vectors` vectors of a weighted sum, of which `count` samples exist. Every sample sees the
/// same operations in the same order, so results do not depend on how a stream is cut.
template <int Vectors, bool Complex>
static inline void combine_at(const cfloat* const* sources, const float* weights, int n_sources,
                              cfloat* out, int at, int count)
{
    lanes by_real[Vectors] = {}, by_imag[Vectors] = {};
    for (int i = 0; i < n_sources; ++i)
#pragma GCC unroll 8
        for (int v = 0; v < Vectors; ++v) {
            const lanes x = load_samples(sources[i] + at + v * samples_per_vector, count);
            by_real[v] += x * weights[Complex ? 2 * i : i];
            if (Complex)
                by_imag[v] += x * weights[2 * i + 1];
        }
#pragma GCC unroll 8
    for (int v = 0; v < Vectors; ++v)
        store_samples(out + at + v * samples_per_vector,
                      Complex ? by_real[v] + times_j(by_imag[v]) : by_real[v], count);
}

template <bool Complex>
static void combine_all(const cfloat* const* sources, const float* weights, int n_sources,
                        cfloat* out, int count)
{
    constexpr int vectors = Complex ? 4 : 8;
    int at = 0;
    for (; at + vectors * samples_per_vector <= count; at += vectors * samples_per_vector)
        combine_at<vectors, Complex>(sources, weights, n_sources, out, at, samples_per_vector);
    for (; at + 2 * samples_per_vector <= count; at += 2 * samples_per_vector)
        combine_at<2, Complex>(sources, weights, n_sources, out, at, samples_per_vector);
    for (; at < count; at += samples_per_vector)
        combine_at<1, Complex>(sources, weights, n_sources, out, at, count - at);
}

static void combine(const cfloat* const* sources, const cfloat* weights, int n_sources, cfloat* out,
                    int count)
{
    combine_all<true>(sources, floats(weights), n_sources, out, count);
}

static void combine_real(const cfloat* const* sources, const float* weights, int n_sources,
                         cfloat* out, int count)
{
    combine_all<false>(sources, weights, n_sources, out, count);
}

#ifdef __AVX512F__
using widest = float __attribute__((vector_size(2 * sizeof(lanes))));
#else
using widest = lanes;
#endif

/// `Vectors` vectors of a filter's output. Taps that lie a vector apart share their loads.
template <int Vectors>
static inline void filter_at(const cfloat* in, const float* taps, int n_taps, cfloat* out)
{
    constexpr int width = sizeof(widest) / (2 * sizeof(float));
    const auto at = [&](int i) {
        widest v;
        __builtin_memcpy(&v, floats(in) + 2 * i, sizeof v);
        return v;
    };
    widest totals[Vectors] = {};
    int tap = 0;
    for (; tap + 2 * width <= n_taps; tap += width)
        for (const int end = tap + width; tap < end; ++tap) {
            widest x = at(tap);
#pragma GCC unroll 8
            for (int v = 0; v < Vectors; ++v) {
                totals[v] += x * taps[tap];
                x = at(tap + (v + 1) * width);
                totals[v] += x * taps[tap + width];
            }
        }
    for (; tap < n_taps; ++tap)
#pragma GCC unroll 8
        for (int v = 0; v < Vectors; ++v)
            totals[v] += at(tap + v * width) * taps[tap];
#pragma GCC unroll 8
    for (int v = 0; v < Vectors; ++v)
        __builtin_memcpy(floats(out) + 2 * v * width, totals + v, sizeof(widest));
}

static void filter(const cfloat* in, const float* taps, int n_taps, cfloat* out, int count)
{
    constexpr int width = sizeof(widest) / (2 * sizeof(float));
    int at = 0;
    for (; at + 8 * width <= count; at += 8 * width)
        filter_at<8>(in + at, taps, n_taps, out + at);
    for (; at + width <= count; at += width)
        filter_at<1>(in + at, taps, n_taps, out + at);
    for (int i = 2 * at; i < 2 * count; ++i) {
        float total = 0;
        for (int tap = 0; tap < n_taps; ++tap)
            total += floats(in)[i + 2 * tap] * taps[tap];
        floats(out)[i] = total;
    }
}

static void mix(const cfloat* in, const cfloat& bias, double phase, double step, cfloat* out,
                int count)
{
    // A table turns each sample of a run; a double-precision recursion turns the runs.
    constexpr int vectors = 8, run = vectors * samples_per_vector;
    const double step_re = __builtin_cos(step), step_im = __builtin_sin(step);
    const auto turn = [](double& re, double& im, double by_re, double by_im) {
        const double next = re * by_re - im * by_im;
        im = re * by_im + im * by_re;
        re = next;
    };
    float table_re[2 * run], table_im[2 * run];
    double run_re = 1, run_im = 0;
    for (int i = 0; i < run; ++i) {
        table_re[2 * i] = table_re[2 * i + 1] = run_re;
        table_im[2 * i] = table_im[2 * i + 1] = run_im;
        turn(run_re, run_im, step_re, step_im);
    }
    const float bias_re = floats(&bias)[0], bias_im = floats(&bias)[1];
    const lanes biases = {bias_re, bias_im, bias_re, bias_im, bias_re, bias_im, bias_re, bias_im};
    double re = __builtin_cos(phase), im = __builtin_sin(phase);
    const auto mix_vector = [&](int at, int v, int samples) {
        const lanes x = load_samples(in + at, samples) - biases;
        const lanes c = load(table_re + v * n_lanes), s = load(table_im + v * n_lanes);
        const float a = re, b = im;
        store_samples(out + at, x * (c * a - s * b) + times_j(x) * (c * b + s * a), samples);
    };
    int at = 0;
    for (; at + run <= count; at += run, turn(re, im, run_re, run_im))
        for (int v = 0; v < vectors; ++v)
            mix_vector(at + v * samples_per_vector, v, samples_per_vector);
    for (int v = 0; at < count; at += samples_per_vector, ++v)
        mix_vector(at, v, count - at);
}

static void pack_signs(const float* values, uint8_t* bytes, int n_bytes)
{
    for (int i = 0; i < n_bytes; ++i, values += 8) {
#ifdef __AVX2__
        const lanes v = load(values);
        const lanes reversed = shuffled<7, 6, 5, 4, 3, 2, 1, 0>(v, v);
        bytes[i] = _mm256_movemask_ps(reinterpret_cast<lanes>(reversed > 0));
#else
        int byte = 0;
        for (int bit = 0; bit < 8; ++bit)
            byte = 2 * byte + (values[bit] > 0);
        bytes[i] = byte;
#endif
    }
}

static void deal(const cfloat* in, int stride, int count, clanes* out, int out_stride)
{
    for (int at = 0; at < count; at += n_lanes, out += out_stride) {
        const int valid = count - at < n_lanes ? count - at : n_lanes;
        if (stride == 1) {
            *out = load_split(in + at, valid);
            continue;
        }
        const float* p = floats(in + at * stride);
        const auto part = [&](int lane, int axis) {
            return lane < valid ? p[2 * lane * stride + axis] : 0.0f;
        };
        const auto axis = [&](int a) {
            return lanes{part(0, a), part(1, a), part(2, a), part(3, a),
                         part(4, a), part(5, a), part(6, a), part(7, a)};
        };
        *out = {axis(0), axis(1)};
    }
}

} // namespace gr::ostbc_blind
