#pragma once

#include <gnuradio/ostbc_blind/api.h>

#include <stdexcept>
#include <string>

namespace gr::ostbc_blind {

constexpr double pi = 3.14159265358979323846;

inline void require(bool holds, const std::string& message)
{
    if (!holds)
        throw std::invalid_argument(message);
}

inline void require_between(const char* name, long value, long low, long high)
{
    require(value >= low && value <= high, std::string(name) + " must be from " +
                                               std::to_string(low) + " to " + std::to_string(high) +
                                               ", not " + std::to_string(value));
}

inline void require_offset_range(interval range)
{
    require(range.width() >= 0 && range.width() < 6.3 && std::abs(range.centre()) < 6.3,
            "cfo_range must run from low to high, and span at most 2 pi");
}

} // namespace gr::ostbc_blind
