#include "verdict.h"

#include "kernels/kernels.h"

#include <cmath>

namespace gr::ostbc_blind {

namespace {

/// The pilots disagree when the LLRs predict them worse than a coin would, by this many nats.
/// Calibrated LLRs do that with a probability below exp(-7), about 1e-3.
constexpr float disagreement = 7;
/// Evenly spread pilots beyond so many bits would add cost, and no certainty.
constexpr int most_pilot_bits = 256;

} // namespace

llr_judge::llr_judge(const frame_layout& layout)
{
    const alphabet& points = layout.points();
    const int bits = points.bits(), stride = layout.n_pilots() * bits / most_pilot_bits + 1;
    for (int symbol = 0, seen = 0; symbol < layout.n_symbols(); ++symbol) {
        if (!layout.is_pilot(symbol) || seen++ % stride ||
            !points.contains(layout.pilots()[symbol]))
            continue;
        const int label = points.nearest(layout.pilots()[symbol]);
        for (int bit = 0; bit < bits; ++bit)
            d_pilot_bits.push_back(
                {size_t(symbol) * bits + bit, label >> (bits - 1 - bit) & 1 ? 1.0f : -1.0f});
    }
}

verdict llr_judge::operator()(const std::vector<float>& llr) const
{
    constexpr float certain = 10; // beyond this, the sigmoid's logarithm is a straight line
    float log_ratio = 0;
    for (const known_bit& bit : d_pilot_bits) {
        const float right = llr[bit.index] * bit.sign, size = std::abs(right);
        log_ratio += std::log(2.0f) + std::min(right, 0.0f) -
                     (size < certain ? std::log1p(std::exp(-size)) : 0);
    }
    const bit_sums sums = kernels().weigh_bits(llr.data(), llr.size());
    const float count = std::max<size_t>(llr.size(), 1);
    return {log_ratio > -disagreement, sums.errors / count,
            std::max(1 - sums.entropy / count, 0.0f)};
}

} // namespace gr::ostbc_blind
