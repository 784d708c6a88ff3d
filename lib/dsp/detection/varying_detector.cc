#include "varying_detector.h"

#include "kernels/kernels.h"

namespace gr::ostbc_blind {

namespace {
constexpr int batch = 32;
constexpr int most_bits_tried = 8;
} // namespace

varying_detector::varying_detector(const distributed_format& format)
    : d_code(format.block_code.for_alphabet(format.layout.points())),
      d_points(format.layout.points()), d_start(format.training.rows()),
      d_features(batch, gram(d_code.n_dims(), 0)), d_real(batch, d_code.n_dims()),
      d_imag(batch, d_code.n_dims()), d_y_real(batch), d_y_imag(batch), d_gains(batch)
{
    const int n_symbols = d_code.n_symbols(), n_dims = d_code.n_dims(), bits = d_points.bits();
    if (n_symbols * bits > most_bits_tried)
        return;
    d_hypotheses.resize(d_features.cols(), 1 << (n_symbols * bits));
    d_best.resize(batch, 2);
    VectorXf s(2 * n_symbols);
    for (int h = 0; h < d_hypotheses.cols(); ++h) {
        for (int k = 0; k < n_symbols; ++k) {
            const cfloat point =
                d_points.points()[(h >> ((n_symbols - 1 - k) * bits)) % d_points.size()];
            s[k] = point.real();
            s[n_symbols + k] = point.imag();
        }
        for (int a = 0; a < n_dims; ++a) {
            d_hypotheses(a, h) = -2 * s[a];
            for (int b = 0; b <= a; ++b)
                d_hypotheses(gram(a, b), h) = (a == b ? 1 : 2) * s[a] * s[b];
        }
    }
}

void varying_detector::gather(const cfloat* const* streams, const std::vector<link_set>& links,
                              int first, int count)
{
    const int n_slots = d_code.n_slots(), n_dims = d_code.n_dims();
    d_features.setZero();
    for (size_t rx = 0; rx < links.size(); ++rx)
        for (int slot = 0; slot < n_slots; ++slot) {
            const int time = d_start + first * n_slots + slot;
            d_real.setZero();
            d_imag.setZero();
            for (const code_term& term : d_code.terms()) {
                if (term.slot != slot)
                    continue;
                const link_set& set = links[rx];
                const double offset = set.offsets[term.tx];
                const cfloat slope(set.slopes.size() ? set.slopes[term.tx] : 0);
                const cfloat gain = cfloat(set.gains[term.tx]) + slope * float(time - set.centre);
                for (int i = 0; i < batch; ++i)
                    d_gains[i] = gain + slope * float(i * n_slots);
                kernels().mix(d_gains.data(), 0, offset * time, offset * n_slots, d_gains.data(),
                              batch);
                d_y_real = d_gains.real();
                d_y_imag = d_gains.imag();
                for (int dim = term.symbol; dim < n_dims; dim += d_code.n_symbols()) {
                    const cfloat w = dim == term.symbol ? term.of_real : term.of_imag;
                    d_real.col(dim) += w.real() * d_y_real - w.imag() * d_y_imag;
                    d_imag.col(dim) += w.real() * d_y_imag + w.imag() * d_y_real;
                }
            }
            for (int i = 0; i < count; ++i) {
                d_y_real[i] = streams[rx][time + i * n_slots].real();
                d_y_imag[i] = streams[rx][time + i * n_slots].imag();
            }
            for (int a = 0; a < n_dims; ++a) {
                d_features.col(a).array() += d_real.col(a) * d_y_real + d_imag.col(a) * d_y_imag;
                for (int b = 0; b <= a; ++b)
                    d_features.col(gram(a, b)).array() +=
                        d_real.col(a) * d_real.col(b) + d_imag.col(a) * d_imag.col(b);
            }
        }
}

void varying_detector::try_all(float noise_var, int first, int count, frame_result& result)
{
    const int n_symbols = d_code.n_symbols(), bits = d_points.bits(), n_bits = n_symbols * bits;
    d_metrics.noalias() = d_features * d_hypotheses;
    float* llr = &result.llr[size_t(first) * n_bits];
    for (int bit = 0; bit < n_bits; ++bit) {
        d_best.setConstant(std::numeric_limits<float>::max());
        for (int h = 0; h < d_metrics.cols(); ++h) {
            auto side = d_best.col((h >> (n_bits - 1 - bit)) & 1);
            side = side.min(d_metrics.col(h).array());
        }
        for (int i = 0; i < count; ++i)
            llr[i * n_bits + bit] = (d_best(i, 0) - d_best(i, 1)) * (1 / noise_var);
    }
    for (int symbol = 0; symbol < count * n_symbols; ++symbol) {
        int index = 0;
        for (int bit = 0; bit < bits; ++bit)
            index = 2 * index + (*llr++ > 0);
        result.decisions[first * n_symbols + symbol] = index;
    }
}

/// Each symbol's matched filter, less what the decisions on the others put into it.
void varying_detector::cancel_interference(int first, int count, frame_result& result) const
{
    const int n_symbols = d_code.n_symbols(), n_dims = d_code.n_dims();
    VectorXf decided(2 * n_symbols), soft = VectorXf::Zero(2 * n_symbols);
    for (int i = 0, at = first * n_symbols; i < count; ++i, at += n_symbols) {
        for (int k = 0; k < n_symbols; ++k) {
            decided[k] = d_points.points()[result.decisions[at + k]].real();
            decided[n_symbols + k] = d_points.points()[result.decisions[at + k]].imag();
        }
        for (int a = 0; a < n_dims; ++a) {
            float left = d_features(i, a);
            for (int b = 0; b < n_dims; ++b)
                left -= d_features(i, gram(a, b)) * decided[b];
            soft[a] = decided[a] + left / (d_features(i, gram(a, a)) + 1e-30f);
        }
        for (int k = 0; k < n_symbols; ++k)
            result.soft[at + k] = {soft[k], soft[n_symbols + k]};
    }
}

void varying_detector::solve_each(float noise_var, int first, int count, frame_result& result) const
{
    const int n_symbols = d_code.n_symbols(), n_dims = d_code.n_dims();
    const double loading = d_code.is_real() ? noise_var / 2 : noise_var;
    MatrixXd normal(n_dims, n_dims);
    VectorXf precisions(count * n_symbols);
    cfloat* soft = &result.soft[first * n_symbols];
    for (int i = 0; i < count; ++i) {
        for (int a = 0; a < n_dims; ++a)
            for (int b = 0; b < n_dims; ++b)
                normal(a, b) = d_features(i, gram(a, b)) + (a == b ? loading : 0);
        const MatrixXd inverse = solve_symmetric(normal, MatrixXd::Identity(n_dims, n_dims));
        const Eigen::ArrayXd errors = (loading * inverse.diagonal()).array().min(1 - 1e-6);
        const VectorXd matched = d_features.row(i).head(n_dims).cast<double>();
        const Eigen::ArrayXd dims = (inverse * matched).array() / (1 - errors);
        for (int k = 0; k < n_symbols; ++k) {
            const int imag = d_code.is_real() ? k : n_symbols + k;
            soft[i * n_symbols + k] = cfloat(dims[k], d_code.is_real() ? 0 : dims[imag]);
            precisions[i * n_symbols + k] =
                (2 / (errors[k] + errors[imag]) - 1) * loading / noise_var;
        }
    }
    kernels().demap(view_of(d_points), soft, precisions.data(), precisions.size(),
                    {&result.llr[size_t(first) * n_symbols * d_points.bits()], soft,
                     &result.decisions[first * n_symbols]});
}

void varying_detector::detect(const cfloat* const* streams, const std::vector<link_set>& links,
                              float noise_var, int first, int last, bool want_soft,
                              frame_result& result)
{
    for (; first < last; first += batch) {
        const int count = std::min(batch, last - first);
        gather(streams, links, first, count);
        if (d_hypotheses.size() == 0) {
            solve_each(noise_var, first, count, result);
            continue;
        }
        try_all(noise_var, first, count, result);
        if (want_soft)
            cancel_interference(first, count, result);
    }
}

} // namespace gr::ostbc_blind
