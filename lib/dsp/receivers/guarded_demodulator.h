#pragma once

#include <gnuradio/ostbc_blind/frame.h>

namespace gr::ostbc_blind {

/// Stands between the stream and a scheme's estimators, so that they see only finite samples
/// that are not all zero, and so that nothing but finite numbers comes out.
class guarded_demodulator : public demodulator
{
public:
    guarded_demodulator(frame_shape shape, int n_channel_values, int n_offsets);

    void demodulate(const cfloat* const* streams, const frame_context& context,
                    frame_result& result) final;

protected:
    /// Fills `result`, whose arrays have their sizes. Offsets are those left in the samples.
    /// `power` is the mean over the frame.
    virtual void estimate(const cfloat* const* streams, float power, const frame_context& context,
                          frame_result& result) = 0;

private:
    int d_n_channel_values;
    int d_n_offsets;
    bool d_previous_usable = false;
    std::vector<cfloat> d_cleaned;
};

} // namespace gr::ostbc_blind
