#include "snapshots.h"

namespace gr::ostbc_blind {

MatrixXcd virtual_snapshots(const code& c, const MatrixXcd& block)
{
    const auto n_rx = block.cols();
    MatrixXcd snapshots = MatrixXcd::Zero(c.n_tx() * n_rx, c.n_dims());
    for (const code_term& term : c.terms())
        for (int dim = term.symbol; dim < c.n_dims(); dim += c.n_symbols()) {
            const cdouble weight = std::conj(c.basis(dim)(term.slot, term.tx));
            for (int rx = 0; rx < n_rx; ++rx)
                snapshots(term.tx * n_rx + rx, dim) += weight * block(term.slot, rx);
        }
    return snapshots;
}

quadratic_form::quadratic_form(Eigen::Index size)
    : hermitian(MatrixXcd::Zero(size, size)), symmetric(hermitian)
{
}

void quadratic_form::add(const MatrixXcd& snapshots, const VectorXd& weights)
{
    const MatrixXcd weighted = snapshots * weights.asDiagonal();
    hermitian.noalias() += weighted.lazyProduct(snapshots.adjoint());
    symmetric.noalias() += weighted.lazyProduct(snapshots.transpose());
}

MatrixXd quadratic_form::real_matrix() const
{
    const auto size = hermitian.rows();
    MatrixXd matrix(2 * size, 2 * size);
    for (Eigen::Index j = 0; j < size; ++j)
        for (Eigen::Index i = 0; i < size; ++i) {
            const cdouble plus = (symmetric(i, j) + hermitian(i, j)) / 2.0;
            const cdouble minus = (symmetric(i, j) - hermitian(i, j)) / 2.0;
            matrix.block<2, 2>(2 * i, 2 * j) << plus.real(), minus.imag(), plus.imag(),
                -minus.real();
        }
    return matrix;
}

VectorXd snapshot_weights(weighting kind, const VectorXd& powers, double gain_over_noise)
{
    const auto power = powers.array();
    const double margin = 1 + 1e-6;
    VectorXd weights = VectorXd::Ones(powers.size());
    switch (kind) {
    case weighting::uniform:
        break;
    case weighting::ordered: // (3.14): a weight grows with the number of weaker symbols
        for (Eigen::Index k = 0; k < powers.size(); ++k)
            weights[k] += (power * margin < powers[k]).count();
        break;
    case weighting::boosted: // (3.26)
        weights = (power * margin > powers.maxCoeff()).select(3.0, weights);
        break;
    case weighting::ecm: // (3.40)
        return powers;
    case weighting::kcm: // (3.47)
        return power / (1 + 2 * gain_over_noise * power);
    }
    return weights / weights.mean();
}

} // namespace gr::ostbc_blind
