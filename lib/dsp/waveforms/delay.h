#pragma once

#include "core/numeric.h"

#include <gnuradio/ostbc_blind/delay.h>

namespace gr::ostbc_blind {

/// Checks a format, and gives its shape on `n_streams` antennas.
frame_shape shape_of(const delay_format& format, int n_streams);

/// One matrix for each antenna, with a row for each time within a block and a column for each
/// block. A filter then acts on whole rows, and a delay is a shift by rows.
using block_rows = std::vector<row_major>;

/// [tap][link], where a link's index is tx * n_rx + rx.
using tap_matrix = MatrixXcd;

/// Calls visit(index into the layout, tx, row, block) for every symbol of a frame.
template <class Visit>
void for_each_symbol(const delay_format& format, Visit visit)
{
    const int n_blocks = format.n_blocks(), per_part = format.blocks_per_part();
    for (int block = 0, index = 0; block < n_blocks; ++block)
        for (int tx = 0; tx < format.n_tx; ++tx) {
            const int delay = format.delay(block / per_part, tx);
            for (int s = 0; s < format.symbols_per_block; ++s)
                visit(index++, tx, delay + s, block);
        }
}

} // namespace gr::ostbc_blind
