#pragma once

#include <gnuradio/ostbc_blind/code.h>
#include <gnuradio/ostbc_blind/frame.h>

namespace gr::ostbc_blind {

/// A frame of space-time blocks: P in time, on each of C carriers (1 in flat fading).
struct ostbc_format {
    code block_code;
    frame_layout layout;    ///< [block][carrier][symbol]
    Eigen::MatrixXd powers; ///< [carrier][real symbol], relative to the alphabet's own
    /// Block 0 is a reference, and each later block multiplies the one before it.
    bool differential = false;

    int n_carriers() const { return static_cast<int>(powers.rows()); }
    int n_blocks() const { return layout.n_symbols() / (n_carriers() * block_code.n_symbols()); }
};

/// Streams are [block][slot][carrier]: in flat fading, simply the samples in time order.
OSTBC_BLIND_API modulator::sptr make_ostbc_modulator(const ostbc_format& format);

} // namespace gr::ostbc_blind
