#include "require.h"

namespace gr::ostbc_blind {

void require_between(const char* name, long value, long low, long high)
{
    if (value < low || value > high)
        throw std::invalid_argument(std::string(name) + " must be from " + std::to_string(low) +
                                    " to " + std::to_string(high) + ", not " +
                                    std::to_string(value));
}

void require_offset_range(interval range)
{
    require(range.width() >= 0 && range.width() < 6.3 && std::abs(range.centre()) < 6.3,
            "cfo_range must run from low to high, and span at most 2 pi");
}

} // namespace gr::ostbc_blind
