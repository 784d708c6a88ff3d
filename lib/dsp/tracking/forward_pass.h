#pragma once

#include "observation_log.h"
#include "scheme_model.h"

namespace gr::ostbc_blind {

/// The frames that are tracked together, and where they lie in the stream.
struct run_context {
    const segment_context* segment;
    frame_result* results;
    double time, removed_phase; ///< at the first sample
    /// A blind estimate of the first frame's channel, or null.
    const known_channel* start;
};

/// A running mean of the noise variance.
struct noise_estimate {
    float variance = 0;
    float weight = 0; ///< the samples behind it

    void add(float measured, float n_samples, float memory)
    {
        weight += n_samples;
        variance += (measured - variance) * n_samples / weight;
        weight = std::min(weight, memory);
    }
};

/// What the forward pass notes beside each observation.
struct step_note {
    step place;
    bool is_data;    ///< false for known symbols
    bool is_outlier; ///< nothing like the prediction: a gap, an impulse, or a lost track
    bool is_written; ///< its decisions were beyond doubt, or passed a CRC, so its LLRs are final
    float noise_var, freedom, doubt, misfit;
};

/// Walks through a run step by step: predicts the channel, detects softly, and updates.
class forward_pass
{
public:
    explicit forward_pass(scheme_model& model) : d_model(model) {}

    /// Replaces the run in `log`. `power` is the channel's, or 0 if that is not known.
    void walk(const run_context& run, const motion& assumed, noise_estimate known, float power);

    /// Walks back from the closing sync word for as long as packets that had failed now pass.
    /// Returns whether any has. The log is of no use afterwards.
    bool rescue(const run_context& run, const forward_pass& forwards);

    /// Turns a correlation into an observation, and measures the noise.
    void interpret(const channel_estimate& used, const correlation& found, float detector_noise,
                   observation& seen, step_note& note) const;

    /// Renews `past`, after a change to `how`.
    void filter_past();

    observation_log log;
    kalman_filter past;           ///< as the earlier runs have left it
    std::vector<step_note> notes; ///< one for each observation of the run
    coefficients priors;
    motion how;
    noise_estimate noise;
    float power = 0;
    /// How often known symbols contradicted the track within the run, plus the share of outliers
    /// where that is large, and of packets or samples that show more noise than there is. Zero for
    /// a run that went well.
    float faults = 0;
    bool began_afresh = false;

private:
    void prepare(const run_context& run, const motion& assumed, noise_estimate known, float power);
    size_t steps_per_packet() const;
    void plan_steps();
    void set_priors(float channel_power);
    observation& append(const step& s, double time, bool is_data);

    void take_known(const step& s, const known_channel& known);
    void take_sounding(const sounding& given, int frame);
    void take_pilots(const step& s);
    void take_data(const step& s, bool must_write = false);
    void take_steps(size_t first, size_t last, bool must_write);
    void take_packet(size_t first, size_t last);
    void retrace(size_t n_steps);

    scheme_model& d_model;
    const run_context* d_run = nullptr;
    std::vector<step> d_steps;
    std::vector<double> d_offsets; ///< that are left in the samples
    kalman_filter d_filter, d_trial, d_before_packet;
    channel_estimate d_estimate;
    correlation d_found;
    known_channel d_known;
    bool d_has_data = false;
};

/// With more doubt than this in the symbols, a further round of detection gains over 0.05 dB.
constexpr float worth_repeating = 0.02f;
/// A step's own measure of the noise counts only where it is so many times the usual.
constexpr float clearly_noisier = 2;

/// An outlier leaves far more than the residual that was expected, and much of the signal.
inline bool is_outlier(float residual, float expected, float signal)
{
    constexpr float outlier_ratio = 4, outlier_share = 0.25f;
    return residual > outlier_ratio * expected && residual > outlier_share * signal;
}

/// The mean doubt of the steps that were detected.
float mean_doubt(const step_note* first, const step_note* last);

/// `offsets`, less what the synchroniser has removed.
inline void offsets_left(const motion& how, double removed, std::vector<double>& left)
{
    left = how.offsets;
    for (double& offset : left)
        offset -= removed;
}

} // namespace gr::ostbc_blind
