#include "chang_relaxation.h"

#include <gnuradio/ostbc_blind/ofdm.h>

#include <utility>

namespace gr::ostbc_blind {

namespace {
constexpr int rank = 8;
constexpr int most_sweeps = 300;
constexpr int n_draws = 100;
constexpr int n_sign_iterations = 6;
} // namespace

/// Coordinate ascent: each column in turn takes the direction that the others pull it in.
MatrixXd solve_boolean_relaxation(const MatrixXd& factor)
{
    using tall = Eigen::Matrix<float, rank, Eigen::Dynamic>;
    using column = Eigen::Matrix<float, rank, 1>;
    require(factor.size() > 0 && factor.allFinite(), "the factor must be finite and not empty");
    const MatrixXf rows = (factor.transpose() / (factor.norm() + 1e-200)).cast<float>();
    std::mt19937 random(1);
    tall relaxed = gaussian_matrix(rank, rows.cols(), random).colwise().normalized().cast<float>();
    tall product = relaxed.lazyProduct(rows.transpose());
    float objective = product.squaredNorm();
    for (int sweep = 0; sweep < most_sweeps; ++sweep) {
        for (int i = 0; i < rows.cols(); ++i) {
            column pull = -rows.col(i).squaredNorm() * relaxed.col(i);
            for (int j = 0; j < rows.rows(); ++j)
                pull += rows(j, i) * product.col(j);
            if (!(pull.squaredNorm() > 1e-30f))
                continue;
            const column step = pull.normalized() - relaxed.col(i);
            relaxed.col(i) += step;
            for (int j = 0; j < rows.rows(); ++j)
                product.col(j) += rows(j, i) * step;
        }
        const float before = std::exchange(objective, product.squaredNorm());
        if (objective - before < 1e-6f * objective)
            break;
    }
    return relaxed.cast<double>().colwise().normalized();
}

VectorXd round_relaxation(const MatrixXd& factor, const MatrixXd& relaxed, bool local_search)
{
    require(relaxed.cols() == factor.rows() && relaxed.rows() > 0,
            "the solver's answer has the wrong size");
    const auto signs_of = [](const MatrixXd& m) {
        return MatrixXd(m.unaryExpr([](double x) { return x < 0 ? -1.0 : 1.0; }));
    };
    std::mt19937 random(2);
    MatrixXd signs =
        signs_of(product(relaxed.transpose(), gaussian_matrix(relaxed.rows(), n_draws, random)));
    for (int iteration = 0; local_search && iteration < n_sign_iterations; ++iteration)
        signs = signs_of(product(factor, product(factor.transpose(), signs)));
    Eigen::Index best = 0;
    product(factor.transpose(), signs).colwise().squaredNorm().maxCoeff(&best);
    return signs.col(best);
}

} // namespace gr::ostbc_blind
