#pragma once

#include "frontend/front_end.h"
#include "symbol_resampler.h"
#include "word_clock.h"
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

    /// Where the latest segment's word began, in samples from the stream's start.
    double position() const { return d_position; }

    struct statistics {
        uint64_t segments = 0, acquisitions = 0, losses = 0;
        double clock_error = 0;
        front_end::findings faults;
    };
    const statistics& stats() const { return d_stats; }

private:
    /// What the word after a segment has shown.
    struct outcome {
        double start, end;
        std::optional<word_reading> next;
        bool is_closed = false, is_continuous = false, is_steady = false, is_reweighed = false;
    };

    int needed() const;
    word_finder::outcome look();
    void search();
    std::optional<word_reading> measure(const MatrixXcf& weights, word_estimate expected,
                                        bool closing, bool locked);
    MatrixXcf inversion_at(double time);
    bool confirm();
    std::optional<word_reading> find_next(bool& closed);
    std::optional<outcome> measure_segment(bool is_new);
    const segment_context* follow();
    /// Where the words begin, in symbols from the first frame.
    double opening_symbol() const;
    double closing_symbol() const;
    void place(double start, double end);
    void sound(double first_symbol, bool closing, bool whitened, sounding& out);
    void carry_sounding_over(double earlier_offset);
    bool learn_interference(double first_symbol, bool closing, sounding& out);
    void discard(long position);

    const air_format d_format;
    const sync_settings d_settings;
    word_finder d_finder;
    word_meter d_meter;
    word_sounder d_sounder;
    symbol_resampler d_resampler;
    const int d_history; ///< samples kept before a word

    front_end d_front;
    int d_padding = 0;
    long d_origin; ///< of the samples held, in the stream

    enum class state { searching, found, locked } d_state = state::searching;
    long d_search_from;
    int d_searches = 0;
    bool d_mirror_on_trial = false;
    MatrixXcf d_found_through; ///< the weights that showed the word
    word_clock d_clock;
    double d_offset = 0, d_position = 0;
    int d_offset_readings = 0;
    bool d_follows = false, d_has_jumped = false;
    segment_context d_context;
    sounding d_last_closing;
    word_residual d_word;
    float d_word_noise = 0; ///< of the last word whose residual was looked at

    symbol_resampler::placement d_placement = {};
    long d_spent = 0; ///< samples to discard once the segment has been extracted
    statistics d_stats;
};

} // namespace gr::ostbc_blind
