#pragma once

#include "core/numeric.h"

#include <gnuradio/ostbc_blind/ofdm.h>

namespace gr::ostbc_blind {

/// [subcarrier][path]: the frequency response of a path at each delay.
MatrixXcd steering(const ofdm_settings& settings, const VectorXd& delays);
/// An orthonormal basis for taps at the whole delays of the window: the papers' channel model.
MatrixXcd tap_basis(const ofdm_settings& settings);
/// The positions in order of frequency, and at one frequency in order of time.
std::vector<int> by_frequency(const ofdm_settings& settings);

} // namespace gr::ostbc_blind
