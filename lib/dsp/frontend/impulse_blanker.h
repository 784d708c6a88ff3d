#pragma once

#include "core/numeric.h"

namespace gr::ostbc_blind {

/// Zeroes samples that are not finite, and short runs that tower over those on both sides.
class impulse_blanker
{
public:
    /// Returns how many it zeroed.
    int run(cfloat* samples, int count);

private:
    std::vector<float> d_energies;
};

} // namespace gr::ostbc_blind
