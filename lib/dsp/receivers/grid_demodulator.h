#pragma once

#include "acquisition/em_estimator.h"
#include "tracking_receiver.h"

#include <optional>

namespace gr::ostbc_blind {

/// What the flat and OFDM receivers share: detection through a channel that is still for the
/// frame, and the informed and differential baselines. A scheme adds its estimators.
class grid_demodulator : public guarded_demodulator
{
public:
    bool is_informed() const override { return d_method == "informed"; }
    void inform(const channel_truth& truth) override;

protected:
    grid_demodulator(const ostbc_format& format, int n_rx, std::string method,
                     const std::vector<double>& carrier_times = {});

    /// An estimate from the loaded frame alone, by the chosen method.
    virtual candidate search(float power) = 0;
    /// Of the latest search.
    virtual int take_iterations() = 0;

    block_grid d_grid;
    const std::string d_method;

private:
    void estimate(const cfloat* const* streams, float power, const frame_context& context,
                  frame_result& result) final;
    void detect_differentially(const frame_context& context, frame_result& result);
    void report(const frame_context& context, frame_result& result);

    candidate d_current;
    std::optional<channel_state> d_truth;
};

/// Blind searches for a format: `make_search` gives one for it, or for an excerpt of `n_blocks` at
/// its first pilots.
blind_searches searches_for(const ostbc_format& format, int n_blocks,
                            std::function<demodulator::sptr(const ostbc_format&)> make_search);

} // namespace gr::ostbc_blind
