#pragma once

#include "core/samples.h"
#include "detection/verdict.h"

namespace gr::ostbc_blind {

/// Stands between the stream and a scheme's estimators, so that they see only finite samples
/// that are not all zero, and so that nothing but finite numbers comes out.
class guarded_demodulator : public demodulator
{
public:
    guarded_demodulator(frame_shape shape, int n_channel_values, int n_offsets);

    void demodulate(const cfloat* const* streams, const frame_context& context,
                    frame_result& result) final;
    void demodulate_segment(const cfloat* const* streams, const segment_context& context,
                            frame_result* results) final;

protected:
    /// Fills `result`, whose arrays have their sizes. Offsets are those left in the samples.
    /// `power` is the mean over the frame.
    virtual void estimate(const cfloat* const* streams, float power, const frame_context& context,
                          frame_result& result) = 0;
    /// Takes the place of estimate() for a silent frame.
    virtual void skip(const cfloat* const*, const frame_context&) {}
    /// May fill the results of all frames at once. Returns whether it did.
    virtual bool estimate_segment(const cfloat* const*, const segment_context&, frame_result*)
    {
        return false;
    }

    /// Sets the result's quality, unless estimate() has called this itself.
    verdict judge(frame_result& result) const;
    void size(frame_result& result) const;

private:
    /// Fills d_levels, and returns streams in which unusable samples are zeros.
    std::array<const cfloat*, max_rx> clean(const cfloat* const* streams, int n_frames);

    int d_n_channel_values;
    int d_n_offsets;
    llr_judge d_judge;
    bool d_was_finite = true;
    struct frame_level {
        float power;
        bool is_clean;
    };
    std::vector<frame_level> d_levels;
    std::vector<cfloat> d_cleaned;
};

} // namespace gr::ostbc_blind
