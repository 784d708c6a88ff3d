#pragma once

#include "tracking/scheme_model.h"

namespace gr::ostbc_blind {

/// The baseline that knows the channel. `still` serves a channel that does not move. One that does
/// goes to the tracker's own detector, a unit at a time.
demodulator::sptr make_informed_receiver(demodulator::sptr still,
                                         std::function<std::unique_ptr<scheme_model>()> make_model);

} // namespace gr::ostbc_blind
