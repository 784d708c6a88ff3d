#pragma once

#include "code_terms.h"
#include "waveforms/distributed.h"

namespace gr::ostbc_blind {

/// Detects blocks through a channel in which every link rotates at its own rate. That destroys a
/// code's orthogonality, so each block gets its own normal equations: solved by trying every
/// hypothesis where there are at most 256, and by MMSE otherwise.
class varying_detector
{
public:
    explicit varying_detector(const distributed_format& format);

    /// Detects blocks [first, last), writing LLRs and, if wanted, decisions and soft symbols.
    void detect(const cfloat* const* streams, const std::vector<link_set>& links, float noise_var,
                int first, int last, bool want_symbols, frame_result& result);

private:
    const code d_code;
    const alphabet d_points;
    const code_terms d_terms;
    const int d_start; ///< the first sample of the data
    std::vector<varying_link> d_links;
    std::vector<clanes> d_scratch;
};

} // namespace gr::ostbc_blind
