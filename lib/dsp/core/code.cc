#include "require.h"

#include <gnuradio/ostbc_blind/code.h>

namespace gr::ostbc_blind {

code::code(std::vector<Eigen::MatrixXcd> basis, bool is_real)
    : d_basis(std::move(basis)), d_real(is_real)
{
    require(!d_basis.empty() && (d_real || n_dims() % 2 == 0),
            "a code needs K basis matrices if it is real, and 2K if it is complex");
    require_between("the code's antennas", n_tx(), 1, max_tx);
    require_between("the code's slots", n_slots(), 1, max_slots);
    require_between("the code's symbols", n_symbols(), 1, max_slots);
    for (const auto& matrix : d_basis)
        require(matrix.rows() == n_slots() && matrix.cols() == n_tx() && matrix.allFinite(),
                "a code's basis matrices must be finite and of one size");
    for (int k = 0; k < n_symbols(); ++k)
        for (int slot = 0; slot < n_slots(); ++slot)
            for (int tx = 0; tx < n_tx(); ++tx) {
                const cfloat of_real(d_basis[k](slot, tx));
                const cfloat of_imag(d_real ? 0 : d_basis[n_symbols() + k](slot, tx));
                if (std::abs(of_real) + std::abs(of_imag) > 1e-9f)
                    d_terms.push_back({k, slot, tx, of_real, of_imag});
            }
}

code code::for_alphabet(const alphabet& points) const
{
    require(points.is_real() || !d_real, "a real code needs a real constellation, such as bpsk");
    return points.is_real() ? code({d_basis.begin(), d_basis.begin() + n_symbols()}, true) : *this;
}

Eigen::MatrixXcd code::matrix(const Eigen::VectorXd& dims) const
{
    Eigen::MatrixXcd block = Eigen::MatrixXcd::Zero(n_slots(), n_tx());
    for (int dim = 0; dim < n_dims(); ++dim)
        block += dims[dim] * d_basis[dim];
    return block;
}

} // namespace gr::ostbc_blind
