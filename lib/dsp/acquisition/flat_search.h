#pragma once

#include "em_estimator.h"
#include "published/flat_estimates.h"

namespace gr::ostbc_blind {

/// The search of `auto`: many starts, refined over an ever longer part of the frame.
candidate search_flat(const block_grid& grid, const flat_estimates& starts,
                      em_estimator& refinement, interval cfo_range, int multiplicity);

} // namespace gr::ostbc_blind
