#pragma once

#include "detection/fit.h"
#include "flat_estimates.h"

#include <gnuradio/ostbc_blind/flat.h>

namespace gr::ostbc_blind {

bool is_eigenvector_method(const std::string& method);

/// (27) and (28) of Shahbazpanahi et al., with Sarmadi's weights or the semiblind (36).
/// The pilots and the alphabet choose among the criterion's equal peaks.
candidate from_eigenvectors(block_grid& grid, const flat_estimates& estimates,
                            const flat_settings& settings, int multiplicity);

/// Maximum likelihood on the pilots: the offset that gives the strongest least-squares channel.
candidate from_pilots_alone(block_grid& grid, const flat_estimates& estimates,
                            const flat_settings& settings, float power);

} // namespace gr::ostbc_blind
