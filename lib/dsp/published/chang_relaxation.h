#pragma once

#include "core/numeric.h"

namespace gr::ostbc_blind {

/// The signs s with the largest ||W' s|| among random roundings of a relaxed solution, each
/// improved by sign iterations if `local_search`. `relaxed` has a unit column for each row of
/// `factor`, W.
VectorXd round_relaxation(const MatrixXd& factor, const MatrixXd& relaxed, bool local_search);

} // namespace gr::ostbc_blind
