#pragma once

#include "forward_pass.h"
#include "motion_learner.h"

namespace gr::ostbc_blind {

/// Follows a moving channel through runs of frames, and detects their symbols.
///
/// It filters forwards on soft decisions, learns how the channel moves, smooths, and detects
/// again. Its cost is bounded: two forward passes and two further detections at the most, and
/// with a decoder two rounds of feedback.
class tracker
{
public:
    /// `offset_range` bounds the offsets where no sync word has shown them.
    tracker(scheme_model& model, interval offset_range);

    /// New frames have come. Calls to track() may then try several ways through them.
    void begin(const cfloat* const* streams, const segment_context& context);
    /// Without a past, track() needs a sounding or a scheme that starts itself.
    bool has_past() const { return d_pass->log.has_past(); }
    /// Fills `results`, but for `quality`. `trusted` is false only where the track was in doubt.
    void track(frame_result* results);
    /// The same for one frame, afresh from a blind estimate that is best at `time`.
    void track_from(const frame_result& blind, double time, frame_result& result);
    /// Drops the past, so that track() starts afresh.
    void forget();
    bool went_well() const { return d_pass->faults == 0; }
    /// The coefficients that the latest track fitted to its frames.
    float fitted_dims() const { return d_fitted_dims; }

    /// Keeps what the latest track has learnt. Otherwise the last good state stands.
    void commit();

private:
    /// What is remembered between runs, besides the log.
    struct memory {
        motion how;
        noise_estimate noise;
        float power = 0;
        double doppler_power = 0, doppler_weight = 0;
        int unlearnt = 0;        ///< observations since the motion was last learnt
        bool is_settled = false; ///< that left it as it was
        bool is_lost = true;
    };

    motion first_guess();
    void walk(const run_context& run, const motion& guess, bool cold);
    void smooth();
    void correct_offsets();
    void detect(const run_context& run, bool is_last);
    bool decode_again(const run_context& run);
    void report(const run_context& run);
    void run(const known_channel* start, motion guess, frame_result* results);

    scheme_model& d_model;
    const interval d_offset_range;
    const double d_unit_time;
    motion_learner d_learner;
    kalman_smoother d_smoother;
    forward_pass d_passes[2];
    forward_pass* d_pass = d_passes; ///< the better of the two

    const segment_context* d_segment = nullptr;
    double d_time = 0, d_removed_phase = 0, d_duration = 0, d_removed_offset = 0;
    memory d_kept, d_latest;
    float d_fitted_dims = 0;
    int d_rounds = 0;
    int d_n_failed = 0; ///< segments in a row whose track has had faults

    channel_estimate d_estimate;
    correlation d_found;
    known_channel d_opening, d_closing;
    sounding d_blind;
    std::vector<double> d_offsets, d_rotations, d_weights;
    std::vector<noise_estimate> d_frame_noise;
};

} // namespace gr::ostbc_blind
