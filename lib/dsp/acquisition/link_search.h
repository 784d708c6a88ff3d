#pragma once

#include "published/pham_estimator.h"

namespace gr::ostbc_blind {

/// The maximum-likelihood gains and offsets of the links into one antenna, from known symbols.
class link_search : public pham_estimator
{
public:
    explicit link_search(interval cfo_range) : d_range(cfo_range) {}

    /// Periodograms with cancellation, then Gauss-Newton steps.
    link_set search();
    /// Searches again for each link that is too weak to be sure of, with the others cancelled.
    link_set search_weak_links(link_set links, double noise_var);
    /// Joint Gauss-Newton steps on all gains and offsets.
    link_set polish(link_set links, int max_steps);

private:
    double peak_of(int tx, const VectorXcf& signal) const;
    VectorXcf residual_without(const link_set& links, int tx);

    interval d_range;
};

} // namespace gr::ostbc_blind
