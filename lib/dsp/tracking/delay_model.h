#pragma once

#include "detection/block_equaliser.h"
#include "scheme_model.h"

namespace gr::ostbc_blind {

/// The coefficients are the taps of every link, and the detector is the block equaliser.
std::unique_ptr<scheme_model> make_delay_model(const delay_format& format, int n_rx,
                                               block_equaliser::kind equaliser);

} // namespace gr::ostbc_blind
