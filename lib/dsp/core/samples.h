#pragma once

#include <gnuradio/ostbc_blind/api.h>

namespace gr::ostbc_blind {

/// Powers beyond these would overflow or vanish in the products of single-precision kernels.
constexpr float loudest = 1e16f;
constexpr float quietest = 1e-18f;

/// Copies samples, with zeros for those that are not finite or absurdly large.
/// Returns whether all were usable.
bool copy_usable_samples(const cfloat* in, cfloat* out, int count);

} // namespace gr::ostbc_blind
