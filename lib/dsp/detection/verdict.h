#pragma once

#include <gnuradio/ostbc_blind/frame.h>

namespace gr::ostbc_blind {

/// A trusted frame's LLRs predict fewer wrong bits than this.
constexpr float trusted_error_rate = 0.01f;

/// What a frame's LLRs say of themselves.
struct verdict {
    bool pilots_agree;
    float error_rate;  ///< that the LLRs predict
    float information; ///< in a bit, from 0 to 1

    bool is_trusted() const { return pilots_agree && error_rate < trusted_error_rate; }
};

class llr_judge
{
public:
    explicit llr_judge(const frame_layout& layout);
    verdict operator()(const std::vector<float>& llr) const;

private:
    struct known_bit {
        size_t index;
        float sign;
    };
    std::vector<known_bit> d_pilot_bits;
};

} // namespace gr::ostbc_blind
