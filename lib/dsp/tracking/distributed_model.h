#pragma once

#include "scheme_model.h"

#include <gnuradio/ostbc_blind/distributed.h>

namespace gr::ostbc_blind {

/// The coefficients are the links' gains, and each has an offset of its own. A frame's training is
/// its sounding: the sync word's chirps would take those offsets for delays.
std::unique_ptr<scheme_model> make_distributed_model(const distributed_format& format,
                                                     const distributed_settings& settings);

} // namespace gr::ostbc_blind
