// Eight floats side by side, one block of the frame in each lane.
//
// The functions are static because this header is compiled for several instruction sets, and
// the linker must not pick one copy for all.
#pragma once

namespace gr::ostbc_blind {

constexpr int n_lanes = 8;

using lanes = float __attribute__((vector_size(n_lanes * sizeof(float))));
using lane_mask = int __attribute__((vector_size(n_lanes * sizeof(int))));

struct alignas(sizeof(lanes)) clanes {
    lanes re;
    lanes im;
};

static inline lanes splat(float x) { return x - lanes{}; }
static inline lanes larger(lanes a, lanes b) { return a > b ? a : b; }
static inline lanes smaller(lanes a, lanes b) { return a < b ? a : b; }
static inline float sum(lanes a)
{
    auto half =
        __builtin_shufflevector(a, a, 0, 1, 2, 3) + __builtin_shufflevector(a, a, 4, 5, 6, 7);
    half += __builtin_shufflevector(half, half, 2, 3, 0, 1);
    return half[0] + half[1];
}

static inline clanes operator+(const clanes& a, const clanes& b)
{
    return {a.re + b.re, a.im + b.im};
}
static inline clanes operator-(const clanes& a, const clanes& b)
{
    return {a.re - b.re, a.im - b.im};
}
static inline void operator+=(clanes& a, const clanes& b) { a = a + b; }
static inline clanes operator*(const clanes& a, lanes b) { return {a.re * b, a.im * b}; }
static inline clanes operator*(const clanes& a, float b) { return {a.re * b, a.im * b}; }
static inline clanes operator*(const clanes& a, const clanes& b)
{
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
/// total + conj(a) b
static inline clanes add_conj_product(const clanes& total, const clanes& a, const clanes& b)
{
    return {total.re + a.re * b.re + a.im * b.im, total.im + a.re * b.im - a.im * b.re};
}
/// Real times real, imaginary times imaginary.
static inline clanes by_axis(const clanes& a, const clanes& b)
{
    return {a.re * b.re, a.im * b.im};
}
static inline lanes dot(const clanes& a, const clanes& b) { return a.re * b.re + a.im * b.im; }
static inline lanes norm(const clanes& a) { return dot(a, a); }
static inline clanes select(lane_mask where, const clanes& a, const clanes& b)
{
    return {where ? a.re : b.re, where ? a.im : b.im};
}

} // namespace gr::ostbc_blind
