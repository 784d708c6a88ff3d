#pragma once

#include "impulse_blanker.h"
#include "spatial_filter.h"
#include "tone_canceller.h"

#include <array>

namespace gr::ostbc_blind {

using stream_set = std::array<const cfloat*, max_rx>;

/// A sync word, split into what its links explain and the rest: noise and interference alone.
struct word_residual {
    MatrixXcf received, left; ///< [symbol][rx]
    double freedom;           ///< the samples' worth of noise in a column of `left`

    double phase, offset; ///< that were removed: at the first symbol, and for each
    int samples_per_symbol;
};

/// Holds the samples that the synchroniser works on, and mends what the radio and the band did to
/// them: impulses, tones, DC, IQ imbalance, a mirrored spectrum, and interference from a direction.
/// It works on ranges that the signal sets, so its results do not depend on how the stream is cut.
class front_end
{
public:
    /// It begins with `silence` samples.
    front_end(int n_rx, int silence);

    int size() const { return d_size; }
    void push(const cfloat* const* streams, int count);
    void discard(int count);
    /// Conjugates what is held, and all that follows.
    void mirror();

    /// Makes streams() valid over [first, last). Samples from `real_end` on are padding.
    void clean(int first, int last, int real_end);
    const stream_set& streams() const { return d_streams; }
    int clean_end() const { return d_last; }
    /// Looks for tones that stand out even with the signal there, and cleans again if it finds any.
    bool find_strong_tones(int first);
    /// Those of streams(), mixed over [first, last).
    stream_set mixed(const MatrixXcf& weights, int first, int last);

    /// Over a segment of streams(). `afresh` forgets earlier ones.
    void measure_dc(int first, int last, bool afresh);
    const VectorXcf& dc() const { return d_dc; }

    /// Looks for a tone or an image in a word. Returns whether that has changed streams().
    bool learn_faults(const word_residual& word);
    /// Weak tones must prove themselves anew now and then, or a repeating payload could pass for
    /// one.
    void age_tones();
    spatial_filter directions;

    struct findings {
        bool is_mirrored = false;
        uint64_t blanked = 0; ///< samples
        int tones = 0;
        double suppression = 1, image = 0; ///< ratios of powers
    };
    findings found() const;

private:
    using buffers = std::vector<std::vector<cfloat>>;

    std::array<cfloat*, max_rx> room_in(buffers& held, int first);
    void clean_again();
    void clean_further(int n_tones);
    void cancel_tones(int n_done);
    bool learn_image(const word_residual& word);
    bool learn_tone(const word_residual& word);

    const int d_n_rx;
    buffers d_samples, d_cleaned, d_mixed;
    int d_size, d_first = 0, d_last = 0, d_real_end = 0;
    stream_set d_streams{};
    bool d_is_mirrored = false;

    impulse_blanker d_blanker;
    uint64_t d_blanked = 0;
    tone_canceller d_tones;
    int d_tone_age = 0;
    VectorXcf d_dc;
    int d_dc_readings = 0;
    struct image_estimate {
        cfloat removed = 0; ///< y - removed conj(y)
        cdouble product = 0;
        double energy = 0, variance = 0;
    };
    std::vector<image_estimate> d_images;
    VectorXcf d_image;
};

} // namespace gr::ostbc_blind
