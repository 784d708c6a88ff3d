#pragma once

#include "core/pulses.h"

namespace gr::ostbc_blind {

/// Writes what one transmit antenna sends.
class segment_writer
{
public:
    explicit segment_writer(const air_format& format);

    /// segment_samples() of them, from data_symbols.
    void write_segment(int tx, const cfloat* symbols, cfloat* out);
    /// closing_samples() of them.
    void write_closing(int tx, cfloat* out) const;
    /// word_samples() of them.
    void write_word(int tx, bool closing, cfloat* out) const;

private:
    air_format d_format;
    VectorXcf d_chirp;
    MatrixXf d_taps; ///< [tap][branch]
    std::vector<cfloat> d_padded, d_branches;
    std::vector<const cfloat*> d_sources;
};

} // namespace gr::ostbc_blind
