#pragma once

#include <gnuradio/ostbc_blind/alphabet.h>

#include <Eigen/Core>

#include <vector>

namespace gr::ostbc_blind {

/// One symbol's share of one entry: X(slot, tx) += of_real Re(s) + of_imag Im(s).
struct code_term {
    int symbol;
    int slot;
    int tx;
    cfloat of_real;
    cfloat of_imag;
};

/// A linear space-time block code, X(s) = sum over k of C_k Re(s_k) + C_(K+k) Im(s_k).
/// A real code has only the first K matrices. Each matrix is T slots by N antennas.
class OSTBC_BLIND_API code
{
public:
    code(std::vector<Eigen::MatrixXcd> basis, bool is_real);

    int n_slots() const { return static_cast<int>(d_basis[0].rows()); }
    int n_tx() const { return static_cast<int>(d_basis[0].cols()); }
    int n_symbols() const { return d_real ? n_dims() : n_dims() / 2; }
    /// Real symbols in a block: K or 2K.
    int n_dims() const { return static_cast<int>(d_basis.size()); }
    bool is_real() const { return d_real; }
    const Eigen::MatrixXcd& basis(int dim) const { return d_basis[dim]; }
    /// The entries that are not zero, ordered by symbol.
    const std::vector<code_term>& terms() const { return d_terms; }

    /// The part of the code that an alphabet excites: a real alphabet makes any code real.
    code for_alphabet(const alphabet& points) const;
    /// X for n_dims() real symbols.
    Eigen::MatrixXcd matrix(const Eigen::VectorXd& dims) const;

private:
    std::vector<Eigen::MatrixXcd> d_basis;
    bool d_real;
    std::vector<code_term> d_terms;
};

/// Every unitary Q for which diag(exp(j offset t)) X(s) = X(s') Q, with s' in the alphabet
/// whenever s is. With no offset these are the channels Q H that no blind receiver can tell
/// from H. `amplitudes` scales each real symbol; empty means all ones.
OSTBC_BLIND_API std::vector<Eigen::MatrixXcd> symmetries(const code& c, const alphabet& points,
                                                         double offset = 0,
                                                         Eigen::VectorXd amplitudes = {});

/// The multiplicity of the largest eigenvalue of the weighted covariance, Sarmadi's (3.4), for a
/// generic channel. Empty `powers` or `weights` mean all ones.
OSTBC_BLIND_API int multiplicity(const code& c, int n_rx, Eigen::VectorXd powers = {},
                                 Eigen::VectorXd weights = {});

} // namespace gr::ostbc_blind
