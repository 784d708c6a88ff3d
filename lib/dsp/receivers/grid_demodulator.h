#pragma once

#include "acquisition/em_estimator.h"
#include "guarded_demodulator.h"
#include "search_policy.h"

#include <optional>

namespace gr::ostbc_blind {

/// What the flat and OFDM receivers share: detection, tracking from frame to frame, and the
/// informed and differential baselines. A scheme adds the search for a first estimate.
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
    virtual em_estimator& refinement() = 0;

    block_grid d_grid;
    const std::string d_method;

private:
    void estimate(const cfloat* const* streams, float power, const frame_context& context,
                  frame_result& result) final;
    bool track(float power, const frame_context& context);
    void detect_differentially(const frame_context& context, frame_result& result);
    void report(const frame_context& context, frame_result& result);

    candidate d_current;
    double d_removed_offset = 0;
    search_policy d_policy;
    std::optional<channel_state> d_truth;
};

} // namespace gr::ostbc_blind
