// Kernels that weigh symbols against an alphabet.
#pragma once

#include "stream_kernels.h"

namespace gr::ostbc_blind {

constexpr float very_negative = -1e30f;
constexpr int max_bits = 8;

/// Within 0.002 of tanh.
static inline lanes fast_tanh(lanes x)
{
    x = smaller(larger(x, splat(-3.6467f)), splat(3.6467f));
    const lanes x2 = x * x;
    return x * (945 + x2 * (105 + x2)) / (945 + x2 * (420 + x2 * 15));
}

/// Within 0.002 of exp, for x <= 0.
static inline lanes fast_exp(lanes x)
{
    lanes y = 1 + larger(x, splat(-30)) * (1.0f / 256);
    for (int i = 0; i < 8; ++i)
        y *= y;
    return y;
}

static inline clanes point_of(const alphabet_view& points, int i)
{
    return splat_of(points.points + 2 * i);
}

static inline lanes log_likelihood(const evidence& e, const clanes& s)
{
    return dot(e.score - by_axis(e.precision, s), s);
}

struct posterior {
    clanes mean;
    clanes square; ///< the mean square of each axis
    lanes best;    ///< the log-likelihood of the likeliest point
};

static inline posterior posterior_of(const alphabet_view& points, const evidence& e)
{
    if (points.antipodal) {
        const clanes corner = point_of(points, points.size - 1);
        const clanes x = by_axis(e.score, corner), square = by_axis(corner, corner);
        return {by_axis(corner, {fast_tanh(x.re), fast_tanh(x.im)}), square,
                larger(x.re, -x.re) + larger(x.im, -x.im) - dot(e.precision, square)};
    }
    posterior p{{}, {}, splat(very_negative)};
    for (int i = 0; i < points.size; ++i)
        p.best = larger(p.best, log_likelihood(e, point_of(points, i)));
    lanes total{};
    for (int i = 0; i < points.size; ++i) {
        const clanes s = point_of(points, i);
        const lanes weight = fast_exp(smaller(log_likelihood(e, s) - p.best, lanes{}));
        total += weight;
        p.mean += s * weight;
        p.square += by_axis(s, s) * weight;
    }
    return {p.mean * (1 / total), p.square * (1 / total), p.best};
}

/// Max-log LLRs, which are exact for BPSK and QPSK.
static inline void llrs_of(const alphabet_view& points, const evidence& e, lanes* llr)
{
    if (points.antipodal) {
        const clanes x = by_axis(e.score, point_of(points, points.size - 1)) * 2.0f;
        llr[0] = x.im;
        llr[points.bits - 1] = x.re;
        return;
    }
    lanes best[max_bits][2];
    for (int bit = 0; bit < points.bits; ++bit)
        best[bit][0] = best[bit][1] = splat(very_negative);
    for (int i = 0; i < points.size; ++i) {
        const lanes value = log_likelihood(e, point_of(points, i));
        for (int bit = 0; bit < points.bits; ++bit) {
            lanes& side = best[bit][(i >> (points.bits - 1 - bit)) & 1];
            side = larger(side, value);
        }
    }
    for (int bit = 0; bit < points.bits; ++bit)
        llr[bit] = best[bit][1] - best[bit][0];
}

/// Writes `count` lanes to symbols first, first + stride, ...
static inline void write_symbols(const alphabet_view& points, const evidence& e, int count,
                                 long first, int stride, const symbol_outputs& out)
{
    lanes llr[max_bits];
    llrs_of(points, e, llr);
    const int bits = points.bits;
    float* to = out.llr + first * bits;
    if (bits == 2)
        for (int lane = 0; lane < count; ++lane, to += 2 * stride) {
            to[0] = llr[0][lane];
            to[1] = llr[1][lane];
        }
    else
        for (int lane = 0; lane < count; ++lane, to += bits * stride)
            for (int bit = 0; bit < bits; ++bit)
                to[bit] = llr[bit][lane];
    if (!out.soft)
        return;
    const lanes re = e.precision.re > 0 ? e.score.re / (2 * e.precision.re) : lanes{};
    const lanes im = e.precision.im > 0 ? e.score.im / (2 * e.precision.im) : lanes{};
    lane_mask index{};
    for (int bit = 0; bit < bits; ++bit)
        index = 2 * index - (llr[bit] > 0);
    for (int lane = 0; lane < count; ++lane) {
        const long symbol = first + lane * stride;
        floats(out.soft + symbol)[0] = re[lane];
        floats(out.soft + symbol)[1] = im[lane];
        out.decisions[symbol] = index[lane];
    }
}

static inline int lanes_left(int count, int at)
{
    return count - at < n_lanes ? count - at : n_lanes;
}

static void demap_blocks(const alphabet_view& points, const evidence* symbols, int n_blocks,
                         int n_symbols, const symbol_outputs& out)
{
    for (int block = 0; block < n_blocks; block += n_lanes)
        for (int k = 0; k < n_symbols; ++k)
            write_symbols(points, *symbols++, lanes_left(n_blocks, block),
                          long(block) * n_symbols + k, n_symbols, out);
}

static inline evidence evidence_of(const clanes& soft, lanes precision)
{
    return {soft * (2 * precision), {precision, precision}};
}

static float soft_decide(const alphabet_view& points, const cfloat* soft, float precision,
                         cfloat* mean, int count)
{
    const lanes index = {0, 1, 2, 3, 4, 5, 6, 7};
    lanes variance{};
    for (int at = 0; at < count; at += n_lanes) {
        const int valid = lanes_left(count, at);
        const posterior p =
            posterior_of(points, evidence_of(load_split(soft + at, valid), splat(precision)));
        store_split(mean + at, p.mean, valid);
        variance += index < float(valid) ? p.square.re + p.square.im - norm(p.mean) : lanes{};
    }
    return sum(variance);
}

static void demap(const alphabet_view& points, const cfloat* soft, const float* precision,
                  int count, const symbol_outputs& out)
{
    for (int at = 0; at < count; at += n_lanes) {
        const int valid = lanes_left(count, at);
        lanes precisions{};
        for (int lane = 0; lane < valid; ++lane)
            precisions[lane] = precision[at + lane];
        write_symbols(points, evidence_of(load_split(soft + at, valid), precisions), valid, at, 1,
                      out);
    }
}

} // namespace gr::ostbc_blind
