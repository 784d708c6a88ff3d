#include "tracking_receiver.h"

namespace gr::ostbc_blind {

namespace {

/// Below this much information in a bit, no code of ours decodes, and noise alone gives as much.
constexpr float usable_quality = 0.35f;
/// A search costs about as much as tracking this many frames, so one in so many may be searched in
/// vain; and a few may be saved up, for a run of bad frames.
constexpr double frames_per_search = 128, most_saved = 8;
/// One estimate beats another only if it leaves so much less noise: 0.13 dB. Estimates of the noise
/// from soft decisions differ by less than that on the same channel.
constexpr float clearly_better = 1.03f;
/// A track that leaves so many times the noise of the frame before may have met a new channel.
constexpr float new_channel = 4;
/// A frame of fewer units shows nothing of how its channel moves.
constexpr int fewest_units = 3;

bool is_usable(const frame_result& result) { return result.quality > usable_quality; }

} // namespace

tracking_receiver::tracking_receiver(std::unique_ptr<scheme_model> model, blind_searches searches,
                                     int n_channel_values, interval offset_range)
    : guarded_demodulator(searches.whole->shape(), n_channel_values, model->shape().n_offsets),
      d_model(std::move(model)), d_searches(std::move(searches)), d_tracker(*d_model, offset_range)
{
}

void tracking_receiver::grade(frame_result& result) const
{
    result.trusted = judge(result).is_trusted() && result.trusted;
}

bool tracking_receiver::estimate_segment(const cfloat* const* streams,
                                         const segment_context& context, frame_result* results)
{
    if (context.opening.taps.empty() && !(context.synchronised && d_model->shape().starts_itself))
        return false;
    d_tracker.begin(streams, context);
    d_tracker.track(results);
    d_tracker.commit();
    for (int frame = 0; frame < context.n_frames; ++frame)
        grade(results[frame]);
    return true;
}

void tracking_receiver::skip(const cfloat* const* streams, const frame_context& context)
{
    static_cast<frame_context&>(d_frame) = context;
    d_tracker.begin(streams, d_frame);
    d_budget =
        context.follows ? std::min(d_budget + 1 / frames_per_search, most_saved) : most_saved;
}

void tracking_receiver::estimate(const cfloat* const* streams, float, const frame_context& context,
                                 frame_result& result)
{
    skip(streams, context);
    const bool has_track = d_tracker.has_past();
    if (has_track) {
        d_tracker.track(&result);
        grade(result);
        result.trusted = result.trusted && d_tracker.went_well();
    }
    const bool is_doubtful = !result.trusted || result.noise_var > new_channel * d_noise_var;
    if (!has_track || (is_doubtful && d_budget >= 1)) {
        const bool adopted = acquire(streams, has_track, result);
        d_budget -= !(adopted && is_usable(result));
        result.searched = true;
        d_noise_var = result.noise_var;
        if (adopted)
            return d_tracker.commit();
    }
    d_noise_var = result.noise_var;
    if (is_usable(result) && d_tracker.went_well())
        d_tracker.commit();
}

/// Returns whether a search has given `result`, and the tracker a new start.
bool tracking_receiver::acquire(const cfloat* const* streams, bool has_track, frame_result& result)
{
    d_searches.whole->demodulate(streams, {false, 0, 0, d_frame.want_symbols}, d_still);
    if (has_track && is_usable(result) && d_tracker.went_well() &&
        !(d_still.noise_var * clearly_better < result.noise_var))
        return false;
    size(d_tracked);
    const bool can_move = d_model->shape().n_units >= fewest_units;
    bool is_moving = can_move && !d_still.trusted && track_from_excerpt(streams, has_track) &&
                     track_beats_search();
    if (!is_moving) {
        if (d_tracker.has_past() && !is_usable(d_still))
            return false;
        d_tracker.track_from(d_still, (d_model->shape().frame_time - 1) / 2, d_tracked);
        grade(d_tracked);
        is_moving = can_move && track_beats_search();
    }
    d_still.doppler = d_tracked.doppler;
    std::swap(result, is_moving ? d_tracked : d_still);
    return true;
}

/// Returns whether there was anything to start from.
bool tracking_receiver::track_from_excerpt(const cfloat* const* streams, bool has_track)
{
    if (d_searches.make_excerpt) {
        if (!d_excerpt_search)
            d_excerpt_search = d_searches.make_excerpt();
        d_excerpt_search->demodulate(
            advanced(streams, shape().n_streams, d_searches.first_sample).data(),
            {false, 0, 0, false}, d_excerpt);
        if (!(has_track ? d_excerpt.trusted : is_usable(d_excerpt)))
            return false;
        for (cfloat& value : d_excerpt.channel)
            value *= cfloat(phasor(-d_excerpt.offsets[0] * d_searches.first_time));
        d_tracker.track_from(d_excerpt, (d_searches.first_time + d_searches.last_time) / 2,
                             d_tracked);
    } else if (d_model->shape().starts_itself) {
        d_tracker.forget();
        d_tracker.track(&d_tracked);
    } else {
        return false;
    }
    grade(d_tracked);
    return true;
}

/// By Akaike's criterion: both noise estimates allow for what was fitted, and the track is charged
/// for its coefficients once more.
bool tracking_receiver::track_beats_search() const
{
    if (is_usable(d_tracked) != is_usable(d_still))
        return is_usable(d_tracked) && d_tracked.noise_var < d_still.noise_var * clearly_better;
    const float ratio = d_still.noise_var / d_tracked.noise_var;
    return ratio > clearly_better &&
           std::log(ratio) * shape().n_streams * shape().n_samples > d_tracker.fitted_dims();
}

} // namespace gr::ostbc_blind
