#pragma once

#include "published/flat_estimates.h"

namespace gr::ostbc_blind {

/// The search of `auto`: a tournament of starts, refined over an ever longer part of the frame.
candidate search_flat(const block_grid& grid, const flat_starts& starts, refiner& refinement,
                      interval cfo_range, int multiplicity);

} // namespace gr::ostbc_blind
