// Small numerical tools. The Eigen decompositions are instantiated once, in numeric.cc.
#pragma once

#include "kernels/lanes.h"
#include "require.h"

#include <gnuradio/ostbc_blind/api.h>

#include <Eigen/Core>

#include <algorithm>
#include <functional>
#include <random>
#include <utility>
#include <vector>

namespace gr::ostbc_blind {

using Eigen::MatrixXcd;
using Eigen::MatrixXcf;
using Eigen::MatrixXd;
using Eigen::MatrixXf;
using Eigen::VectorXcd;
using Eigen::VectorXcf;
using Eigen::VectorXd;
using Eigen::VectorXf;
using row_major = Eigen::Matrix<cfloat, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// Noise estimates stop this far below the signal, where single precision runs out.
constexpr float noise_floor = 1e-6f;

/// Eigenvalues in descending order, and their vectors in columns.
template <class Matrix>
struct eigen_pairs {
    VectorXd values;
    Matrix vectors;
};

/// The channels that a link can have: orthonormal columns over the subcarriers, and the variance
/// along each for links of unit power.
using channel_basis = eigen_pairs<MatrixXcd>;

eigen_pairs<MatrixXd> eigen_symmetric(const MatrixXd& matrix);
eigen_pairs<MatrixXcd> eigen_hermitian(const MatrixXcd& matrix);
VectorXd eigenvalues(const MatrixXd& symmetric);

/// Solves a Hermitian, positive semidefinite system; a trace of loading keeps it finite.
MatrixXcd solve_hermitian(MatrixXcd matrix, const MatrixXcd& right, double* log_det = nullptr);
MatrixXd solve_symmetric(MatrixXd matrix, const MatrixXd& right);
/// Half of such a solution: `columns` in coordinates in which `covariance` is the identity.
MatrixXcd whiten(MatrixXcd covariance, MatrixXcd columns);

/// Orthonormal columns that span `columns`, with the squared singular value of each.
/// Directions weaker than `tolerance` times the strongest are left out.
eigen_pairs<MatrixXcd> principal_columns(const MatrixXcd& columns, double tolerance);

/// The argument of the maximum of a function with one peak in `range`.
double golden_peak(const std::function<double(double)>& function, interval range, int steps = 22);

/// The argument of the greatest maximum in `range`, where peaks are wider than `step`.
double scan_peak(const std::function<double(double)>& function, interval range, double step);

/// A complex vector as real numbers, real and imaginary parts in turn, and back.
inline VectorXd as_real(const VectorXcd& v)
{
    return Eigen::Map<const VectorXd>(reinterpret_cast<const double*>(v.data()), 2 * v.size());
}
inline VectorXcd as_complex(const VectorXd& v)
{
    return Eigen::Map<const VectorXcd>(reinterpret_cast<const cdouble*>(v.data()), v.size() / 2);
}

inline void set_lane(clanes& target, int position, cfloat value)
{
    target.re[position % n_lanes] = value.real();
    target.im[position % n_lanes] = value.imag();
}

inline cdouble lane_of(const clanes& source, int position)
{
    return {source.re[position % n_lanes], source.im[position % n_lanes]};
}

inline clanes splat(cfloat value) { return {splat(value.real()), splat(value.imag())}; }
inline cfloat sum(const clanes& values) { return {sum(values.re), sum(values.im)}; }
/// The summed squares of every lane.
float energy_of(const std::vector<clanes>& values);

/// Q H, for a channel stored as a vector in [tx][rx] order.
VectorXcd rotated(const MatrixXcd& rotation, const VectorXcd& channel);

/// The rotation of a [position][link] channel that correlates best with `guide`; the channel
/// itself unless another does better.
MatrixXcd best_rotation(const std::vector<MatrixXcd>& rotations, const MatrixXcd& channel,
                        const MatrixXcd& guide);

cdouble inner(const cfloat* conjugated, const cfloat* other, int count);

/// Standard normal entries.
MatrixXd gaussian_matrix(Eigen::Index rows, Eigen::Index cols, std::mt19937& random);

inline cdouble phasor(double angle) { return {std::cos(angle), std::sin(angle)}; }
inline double clamp_to(double value, interval range)
{
    return std::clamp(value, range.low, range.high);
}
inline int ceil_div(int a, int b) { return (a + b - 1) / b; }
inline int next_power_of_two(long n)
{
    int size = 1;
    while (size < n)
        size *= 2;
    return size;
}

} // namespace gr::ostbc_blind
