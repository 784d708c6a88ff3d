#include "shahbazpanahi_criterion.h"

#include "core/fourier.h"

#include <gnuradio/ostbc_blind/flat.h>

namespace gr::ostbc_blind {

offset_criterion::offset_criterion(const code& c, MatrixXcd blocks, const VectorXd& weights)
    : d_n_slots(c.n_slots()), d_n_tx(c.n_tx()), d_n_rx(blocks.cols() / c.n_slots()),
      d_blocks(std::move(blocks)), d_covariance(product(d_blocks.transpose(), d_blocks.conjugate()))
{
    MatrixXcd entries(d_n_slots * d_n_tx, c.n_dims());
    for (int dim = 0; dim < c.n_dims(); ++dim)
        entries.col(dim) = c.basis(dim).conjugate().reshaped();
    quadratic_form pairs(entries.rows());
    pairs.add(entries, weights);
    for (int a = 0; a < entries.rows(); ++a)
        for (int b = 0; b < entries.rows(); ++b)
            if (std::abs(pairs.hermitian(a, b)) + std::abs(pairs.symmetric(a, b)) >
                1e-9 * weights.maxCoeff())
                d_couplings.push_back({a % d_n_slots, b % d_n_slots, a / d_n_slots, b / d_n_slots,
                                       pairs.hermitian(a, b), pairs.symmetric(a, b)});
}

/// `products` is the sum over blocks p of y y^T exp(-2 j w T p).
MatrixXd offset_criterion::assemble(double offset, const MatrixXcd& products) const
{
    cdouble turns[max_slots] = {1};
    const cdouble step = phasor(-offset);
    for (int slot = 1; slot < d_n_slots; ++slot)
        turns[slot] = turns[slot - 1] * step;
    const int m = d_n_rx;
    quadratic_form form(d_n_tx * m);
    for (const coupling& c : d_couplings) {
        const cdouble a = turns[c.slot_a], b = turns[c.slot_b];
        form.hermitian.block(c.tx_a * m, c.tx_b * m, m, m) +=
            c.hermitian * a * std::conj(b) * d_covariance.block(c.slot_a * m, c.slot_b * m, m, m);
        form.symmetric.block(c.tx_a * m, c.tx_b * m, m, m) +=
            c.symmetric * a * b * products.block(c.slot_a * m, c.slot_b * m, m, m);
    }
    return form.real_matrix();
}

MatrixXd offset_criterion::matrix(double offset) const
{
    VectorXcd turns(d_blocks.rows());
    const cdouble step = phasor(-2 * offset * d_n_slots);
    turns[0] = 1;
    for (Eigen::Index p = 1; p < turns.size(); ++p)
        turns[p] = turns[p - 1] * step;
    const MatrixXcd turned = turns.asDiagonal() * d_blocks;
    return assemble(offset, product(d_blocks.transpose(), turned));
}

std::vector<double> offset_criterion::peaks(interval range, size_t most, int steps) const
{
    if (range.width() <= 0)
        return {range.low};
    const int size = next_power_of_two(3 * d_blocks.rows()), width = d_blocks.cols();
    const double step = pi / (double(size) * d_n_slots);
    const long first = std::lround(range.low / step);
    const long n_points = std::lround(range.high / step) - first + 1;

    // Only the bins that the range reaches are kept.
    const long n_bins = std::min<long>(n_points, size);
    MatrixXcf spectra(width * (width + 1) / 2, n_bins);
    const double scale = 1 / d_covariance.diagonal().real().maxCoeff();
    for (int a = 0, pair = 0; a < width; ++a)
        for (int b = 0; b <= a; ++b, ++pair) {
            const VectorXcf spectrum = padded_spectrum(
                (d_blocks.col(a).cwiseProduct(d_blocks.col(b)) * scale).cast<cfloat>(), size);
            for (long bin = 0; bin < n_bins; ++bin)
                spectra(pair, bin) = spectrum[(first + bin) & (size - 1)];
        }
    VectorXd values(n_points);
    MatrixXcd products(width, width);
    for (long i = 0; i < n_points; ++i) {
        for (int a = 0, pair = 0; a < width; ++a)
            for (int b = 0; b <= a; ++b, ++pair)
                products(a, b) = products(b, a) = cdouble(spectra(pair, i % size)) / scale;
        values[i] = eigenvalues(assemble((first + i) * step, products))[0];
    }

    const double bar = values.mean() + 0.6 * (values.maxCoeff() - values.mean());
    std::vector<long> tops;
    for (long i = 0; i < n_points; ++i)
        if (values[i] >= std::min(bar, values.maxCoeff()) &&
            (i == 0 || values[i] > values[i - 1]) &&
            (i == n_points - 1 || values[i] >= values[i + 1]))
            tops.push_back(i);
    std::stable_sort(tops.begin(), tops.end(),
                     [&](long a, long b) { return values[a] > values[b]; });
    tops.resize(std::min(tops.size(), most));

    std::vector<double> offsets;
    for (const long top : tops) {
        const double at = (first + top) * step;
        const interval around{clamp_to(at - step, range), clamp_to(at + step, range)};
        offsets.push_back(steps ? golden_peak([&](double w) { return value(w); }, around, steps)
                                : clamp_to(at, range));
    }
    return offsets.empty() ? std::vector<double>{range.centre()} : offsets;
}

VectorXd offset_spectrum(const code& c, const MatrixXcf& samples, const VectorXd& offsets)
{
    require_between("n_rx", samples.cols(), 1, max_rx);
    require(samples.rows() > 0 && samples.rows() % c.n_slots() == 0,
            "the samples must form whole blocks");
    const MatrixXcd blocks = samples.transpose()
                                 .reshaped(c.n_slots() * samples.cols(), Eigen::AutoSize)
                                 .transpose()
                                 .cast<cdouble>();
    const offset_criterion criterion(c, blocks, VectorXd::Ones(c.n_dims()));
    return offsets.unaryExpr([&](double offset) { return criterion.value(offset); });
}

} // namespace gr::ostbc_blind
