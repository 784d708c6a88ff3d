#include "numeric.h"

#include "kernels/kernels.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <boost/random/normal_distribution.hpp>
#include <volk/volk.h>

#include <utility>

namespace gr::ostbc_blind {

namespace {

template <class Matrix>
eigen_pairs<Matrix> decompose(const Matrix& matrix)
{
    const Eigen::SelfAdjointEigenSolver<Matrix> solver(matrix);
    return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

template <class Matrix>
Eigen::LLT<Matrix> loaded_cholesky(Matrix& matrix)
{
    matrix.diagonal().array() += 1e-11 * matrix.diagonal().real().maxCoeff() + 1e-200;
    return Eigen::LLT<Matrix>(matrix);
}

} // namespace

eigen_pairs<MatrixXd> eigen_symmetric(const MatrixXd& matrix) { return decompose(matrix); }

eigen_pairs<MatrixXcd> eigen_hermitian(const MatrixXcd& matrix) { return decompose(matrix); }

VectorXd eigenvalues(const MatrixXd& symmetric)
{
    return Eigen::SelfAdjointEigenSolver<MatrixXd>(symmetric, Eigen::EigenvaluesOnly)
        .eigenvalues()
        .reverse();
}

MatrixXcd solve_hermitian(MatrixXcd matrix, const MatrixXcd& right, double* log_det)
{
    const auto factor = loaded_cholesky(matrix);
    if (log_det)
        *log_det = 2 * factor.matrixLLT().diagonal().real().array().log().sum();
    return factor.solve(right);
}

MatrixXd solve_symmetric(MatrixXd matrix, const MatrixXd& right)
{
    return loaded_cholesky(matrix).solve(right);
}

MatrixXcd whiten(MatrixXcd covariance, MatrixXcd columns)
{
    loaded_cholesky(covariance).matrixL().solveInPlace(columns);
    return columns;
}

eigen_pairs<MatrixXcd> principal_columns(const MatrixXcd& columns, double tolerance)
{
    const bool tall = columns.rows() > columns.cols();
    const auto pairs = eigen_hermitian(tall ? MatrixXcd(columns.adjoint() * columns)
                                            : MatrixXcd(columns * columns.adjoint()));
    const auto rank = (pairs.values.array() > tolerance * pairs.values[0]).count();
    eigen_pairs<MatrixXcd> kept{pairs.values.head(rank), pairs.vectors.leftCols(rank)};
    if (tall)
        kept.vectors = (columns * kept.vectors).colwise().normalized().eval();
    return kept;
}

double golden_peak(const std::function<double(double)>& function, interval range, int steps)
{
    if (range.width() <= 0)
        return range.low;
    const double ratio = (std::sqrt(5.0) - 1) / 2;
    double left = range.high - ratio * range.width(), at_left = function(left);
    double right = range.low + ratio * range.width(), at_right = function(right);
    for (int step = 0; step < steps; ++step) {
        if (at_left > at_right) {
            range.high = std::exchange(right, left);
            left = range.high - ratio * range.width();
            at_right = std::exchange(at_left, function(left));
        } else {
            range.low = std::exchange(left, right);
            right = range.low + ratio * range.width();
            at_left = std::exchange(at_right, function(right));
        }
    }
    return range.centre();
}

double scan_peak(const std::function<double(double)>& function, interval range, double step)
{
    double best = range.centre(), highest = function(best);
    for (double at = range.low; at < range.high; at += step)
        if (const double value = function(at); value > highest + 1e-9 * std::abs(highest)) {
            best = at;
            highest = value;
        }
    return golden_peak(function, {clamp_to(best - step, range), clamp_to(best + step, range)}, 16);
}

VectorXcd rotated(const MatrixXcd& rotation, const VectorXcd& channel)
{
    const auto n_tx = rotation.rows();
    const Eigen::Map<const MatrixXcd> transposed(channel.data(), channel.size() / n_tx, n_tx);
    return MatrixXcd(transposed.lazyProduct(rotation.transpose())).reshaped();
}

MatrixXcd best_rotation(const std::vector<MatrixXcd>& rotations, const MatrixXcd& channel,
                        const MatrixXcd& guide)
{
    const auto score = [&](const MatrixXcd& h) {
        return guide.reshaped().dot(h.reshaped()).real();
    };
    MatrixXcd best = channel, turned = channel;
    for (const MatrixXcd& rotation : rotations) {
        for (Eigen::Index position = 0; position < channel.rows(); ++position)
            turned.row(position) = rotated(rotation, channel.row(position));
        if (score(turned) > score(best))
            best = turned;
    }
    return best;
}

float energy_of(const std::vector<clanes>& values)
{
    return kernels().energy(reinterpret_cast<const cfloat*>(values.data()),
                            values.size() * n_lanes);
}

cdouble inner(const cfloat* conjugated, const cfloat* other, int count)
{
    cfloat total;
    volk_32fc_x2_conjugate_dot_prod_32fc(&total, other, conjugated, count);
    return total;
}

MatrixXd gaussian_matrix(Eigen::Index rows, Eigen::Index cols, std::mt19937& random)
{
    boost::random::normal_distribution<double> normal;
    MatrixXd matrix(rows, cols);
    for (double& entry : matrix.reshaped())
        entry = normal(random);
    return matrix;
}

} // namespace gr::ostbc_blind
