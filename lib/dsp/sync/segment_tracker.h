#pragma once

#include "word_meter.h"
#include "word_sounder.h"

#include <gnuradio/ostbc_blind/frame.h>

namespace gr::ostbc_blind {

/// Finds segments in a stream, follows them, and resamples their frames.
///
/// A segment is held until the word after it has arrived. With a word at each end, its timing and
/// the sample clock are interpolated, not guessed, even in a single burst.
class segment_tracker
{
public:
    segment_tracker(const air_format& format, const sync_settings& settings);

    /// Samples that must arrive before step() can do anything.
    int wanted() const;
    void push(const cfloat* const* streams, int count);
    /// Adds the silence after the stream's end. Returns false once only silence is left.
    bool pad();
    /// Does one piece of work. If that yields a segment, call extract() next. Its context
    /// lasts until the next step, and does not say how many frames it has.
    const segment_context* step();
    /// Writes data_symbols to each stream.
    void extract(cfloat* const* streams);

    struct statistics {
        uint64_t segments = 0, acquisitions = 0, losses = 0;
        double clock_error = 0;
    };
    const statistics& stats() const { return d_stats; }

private:
    /// A Kalman filter on the time of a word and the error of the clock.
    struct timing {
        double time = 0;
        double clock = 0;
        Eigen::Matrix2d covariance = Eigen::Matrix2d::Zero();
    };

    int needed() const;
    void search();
    const segment_context* follow();
    void resample(double first_symbol, int n_symbols, cfloat* const* streams);
    void sound(double first_symbol, bool closing, sounding& out);
    bool confirm();
    void restart_timing(const word_reading& word);
    bool advance_timing(const word_reading& word);
    void measure_dc();
    void discard(long position);
    std::vector<const cfloat*> streams_at(long position) const;

    const air_format d_format;
    const sync_settings d_settings;
    word_finder d_finder;
    word_meter d_meter;
    word_sounder d_sounder;
    interpolator d_interpolator;
    const int d_history; ///< samples kept before a word

    std::vector<std::vector<cfloat>> d_samples;
    int d_size, d_padding = 0;
    std::vector<cfloat> d_dc, d_mixed;

    enum class state { searching, found, locked } d_state = state::searching;
    long d_search_from;
    timing d_timing;
    double d_offset = 0;
    int d_offset_readings = 0, d_dc_readings = 0;
    bool d_follows = false;
    double d_fading_variance = 0; ///< of a word's time, as paths rise and fall
    segment_context d_context;
    MatrixXcf d_word;

    struct placement {
        double start, period; ///< of the frames' symbols, in samples
        double offset, phase; ///< of the oscillator, at `start`
    } d_placement = {};
    long d_spent = 0; ///< samples to discard once the segment has been extracted
    statistics d_stats;
};

} // namespace gr::ostbc_blind
