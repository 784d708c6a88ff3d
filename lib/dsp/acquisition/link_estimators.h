// Estimators of the gain and offset of every link into one receive antenna.
#pragma once

#include "core/numeric.h"

namespace gr::ostbc_blind {

/// y(t) = sum over n of gains[n] exp(j offsets[n] t) x_n(t) + noise, for t from 0.
struct link_set {
    VectorXcd gains;
    VectorXd offsets;
    double residual = 0; ///< the energy that the model leaves
    int iterations = 0;
};

/// Works on `received` and the [time][tx] symbols that were `sent`, over their common length.
class link_estimator
{
public:
    explicit link_estimator(interval cfo_range) : d_range(cfo_range) {}
    void observe(const MatrixXcf& sent, const cfloat* received, int count);

    /// The least-squares gains for given offsets: (13) of Pham et al.
    link_set fit_gains(VectorXd offsets);
    /// Their start: the phase step between correlations over stretches of `length` samples.
    link_set correlate(int length);
    /// Their Table I (ECM) or Table II (SAGE-ECM), until the log-likelihood gains under 0.001.
    link_set expectation_maximisation(link_set links, bool sage);

    /// Periodograms with cancellation, then Gauss-Newton steps.
    link_set search();
    /// Searches again for each link that is too weak to be sure of, with the others cancelled.
    link_set search_weak_links(link_set links, double noise_var);
    /// Gives each link that noise may have hidden the mean of its offset's posterior in place of
    /// the peak. That errs less on average, but is no start for tracking.
    link_set hedge_weak_links(link_set links, double noise_var);
    /// Joint Gauss-Newton steps on all gains and offsets.
    link_set polish(link_set links, int max_steps);

private:
    void turn(const VectorXd& offsets);
    double peak_of(int tx, const VectorXcf& signal) const;
    VectorXcf residual_without(const link_set& links, int tx);

    interval d_range;
    const MatrixXcf* d_sent = nullptr;
    Eigen::Map<const VectorXcf> d_received{nullptr, 0};
    MatrixXcf d_columns; ///< the symbols turned by their offsets; then the same times time
    VectorXcf d_left;
};

} // namespace gr::ostbc_blind
