#pragma once

#include "guarded_demodulator.h"
#include "tracking/tracker.h"

namespace gr::ostbc_blind {

/// A scheme's blind searches, each a demodulator that takes the channel as still.
struct blind_searches {
    demodulator::sptr whole;
    /// Makes one for a short excerpt of the frame, which serves where the channel moves too fast
    /// for the whole. It may be empty.
    std::function<demodulator::sptr()> make_excerpt = {};
    long first_sample = 0;
    double first_time = 0, last_time = 0; ///< of the excerpt
};

/// The method `auto`, for every scheme: acquisition, and then the tracker.
///
/// Between sync words, those are the acquisition. Bare frames start from the frame before, or from
/// a blind search. A search that does not help is charged to a budget that samples refill.
class tracking_receiver : public guarded_demodulator
{
public:
    tracking_receiver(std::unique_ptr<scheme_model> model, blind_searches searches,
                      int n_channel_values, interval offset_range);

    bool is_tracking() const override { return true; }

private:
    bool estimate_segment(const cfloat* const* streams, const segment_context& context,
                          frame_result* results) override;
    void estimate(const cfloat* const* streams, float power, const frame_context& context,
                  frame_result& result) override;
    void skip(const cfloat* const* streams, const frame_context& context) override;

    void grade(frame_result& result) const;
    bool acquire(const cfloat* const* streams, bool has_track, frame_result& result);
    bool track_from_excerpt(const cfloat* const* streams, bool has_track);
    bool track_beats_search() const;

    const std::unique_ptr<scheme_model> d_model;
    blind_searches d_searches;
    demodulator::sptr d_excerpt_search;
    tracker d_tracker;
    segment_context d_frame;
    frame_result d_still, d_excerpt, d_tracked;
    float d_noise_var = 0;
    double d_budget = 0; ///< in searches
};

} // namespace gr::ostbc_blind
