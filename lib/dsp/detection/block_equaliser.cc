#include "block_equaliser.h"

#include "kernels/kernels.h"

namespace gr::ostbc_blind {

block_equaliser::block_equaliser(const delay_format& format, int n_rx)
    : d_format(format), d_n_rx(n_rx), d_per_part(format.blocks_per_part()),
      d_size(format.n_tx * format.symbols_per_block),
      d_bandwidth(std::min(format.n_tx * (format.order + 1), d_size) - 1),
      d_orders(format.n_parts()),
      d_pilots(format.n_tx, std::vector<std::vector<pilot>>(format.block_length())),
      d_factor(d_bandwidth + 1, d_size), d_inverse(d_bandwidth + 1, d_size),
      d_work(d_size, d_per_part),
      d_soft(format.n_tx, row_major::Zero(format.block_length(), format.n_blocks())),
      d_means(d_soft),
      d_precisions(format.n_tx, MatrixXf::Zero(format.block_length(), format.n_parts())),
      d_fed_variances(d_size)
{
    for (int part = 0; part < format.n_parts(); ++part)
        for (int row = 0; row < format.block_length(); ++row)
            for (int tx = 0; tx < format.n_tx; ++tx)
                if (const int s = row - format.delay(part, tx);
                    s >= 0 && s < format.symbols_per_block)
                    d_orders[part].push_back({tx, row});
    for_each_symbol(format, [&](int index, int tx, int row, int block) {
        if (format.layout.is_pilot(index))
            d_pilots[tx][row].push_back({block, format.layout.pilots()[index]});
    });
}

/// H^H H + loading I = L L^H
void block_equaliser::factorise(const std::vector<unknown>& order, const tap_matrix& taps,
                                double loading)
{
    const int n_taps = taps.rows(), n_tx = d_format.n_tx;
    MatrixXcd products(n_taps, n_tx * n_tx); // (lag, a n_tx + b): a is `lag` later than b
    for (int pair = 0; pair < n_tx * n_tx; ++pair)
        for (int lag = 0; lag < n_taps; ++lag)
            products(lag, pair) =
                taps.block(0, pair / n_tx * d_n_rx, n_taps - lag, d_n_rx)
                    .conjugate()
                    .cwiseProduct(taps.block(lag, pair % n_tx * d_n_rx, n_taps - lag, d_n_rx))
                    .sum();
    for (int j = 0; j < d_size; ++j)
        for (int i = j; i <= std::min(j + d_bandwidth, d_size - 1); ++i) {
            const int lag = order[i].row - order[j].row;
            factor(i, j) = lag < n_taps ? products(lag, order[i].tx * n_tx + order[j].tx) : 0;
        }
    for (int j = 0; j < d_size; ++j) {
        const int below = std::min(d_bandwidth, d_size - 1 - j);
        const double pivot = std::sqrt(std::max(factor(j, j).real(), 0.0) + loading);
        factor(j, j) = pivot;
        d_factor.col(j).segment(1, below) /= pivot;
        for (int k = 1; k <= below; ++k)
            d_factor.col(j + k).head(below - k + 1) -=
                d_factor.col(j).segment(k, below - k + 1) * std::conj(d_factor(k, j));
    }
}

/// Takahashi's recursion: the band of the inverse follows from the band of the factor.
void block_equaliser::invert_diagonal()
{
    const auto inverse = [&](int i, int j) {
        return i >= j ? d_inverse(i - j, j) : std::conj(d_inverse(j - i, i));
    };
    for (int j = d_size - 1; j >= 0; --j) {
        const int last = std::min(j + d_bandwidth, d_size - 1);
        const double pivot = factor(j, j).real();
        for (int i = last; i >= j; --i) {
            cdouble total = i == j ? 1 / pivot : 0;
            for (int k = j + 1; k <= last; ++k)
                total -= inverse(i, k) * factor(k, j);
            d_inverse(i - j, j) = total / pivot;
        }
    }
}

void block_equaliser::solve_part(int part, const block_rows& received, const tap_matrix& taps,
                                 float noise_var, kind how, bool use_pilots)
{
    const std::vector<unknown>& order = d_orders[part];
    const int first = part * d_per_part;
    const double least = 1e-9 * taps.squaredNorm() + 1e-200;
    factorise(order, taps, how == kind::zf ? least : least + noise_var);
    if (how != kind::dfe)
        invert_diagonal();
    const auto add = [&](const cfloat* source, cdouble weight) {
        d_sources.push_back(source);
        d_weights.push_back(cfloat(weight));
    };
    const auto sum_into = [&](cfloat* out) {
        kernels().combine(d_sources.data(), d_weights.data(), d_sources.size(), out, d_per_part);
        d_sources.clear();
        d_weights.clear();
    };

    for (int j = 0; j < d_size; ++j) { // the matched filter, then L^-1
        const double scale = 1 / factor(j, j).real();
        for (int rx = 0; rx < d_n_rx; ++rx)
            for (int tap = 0; tap < taps.rows(); ++tap)
                add(&received[rx](order[j].row + tap, first),
                    std::conj(taps(tap, order[j].tx * d_n_rx + rx)) * scale);
        for (int k = std::max(j - d_bandwidth, 0); k < j; ++k)
            add(&d_work(k, 0), -factor(j, k) * scale);
        sum_into(&d_work(j, 0));
    }

    const alphabet_view points = view_of(d_format.layout.points());
    for (int j = d_size - 1; j >= 0; --j) { // L^-H, on estimates or on decisions
        const auto [tx, row] = order[j];
        const double scale = 1 / factor(j, j).real();
        double fed_back = 0;
        add(&d_work(j, 0), scale);
        for (int k = j + 1; k <= std::min(j + d_bandwidth, d_size - 1); ++k) {
            add(how == kind::dfe ? &d_means[order[k].tx](order[k].row, first) : &d_work(k, 0),
                -std::conj(factor(k, j)) * scale);
            fed_back += how == kind::dfe ? std::norm(factor(k, j) * scale) * d_fed_variances[k] : 0;
        }
        sum_into(&d_work(j, 0));

        const double error =
            noise_var * (how == kind::dfe ? scale * scale : d_inverse(0, j).real());
        const double bias = how == kind::zf ? 1 : std::max(1 - error, 1e-6);
        const float precision = bias * bias / (error * bias + fed_back);
        cfloat* soft = &d_soft[tx](row, first);
        add(&d_work(j, 0), 1 / bias);
        sum_into(soft);
        d_precisions[tx](row, part) = precision;
        d_fed_variances[j] =
            kernels().soft_decide(points, soft, precision, &d_means[tx](row, first), d_per_part) /
            d_per_part;
        if (use_pilots)
            for (const pilot& p : d_pilots[tx][row])
                if (p.block / d_per_part == part)
                    d_means[tx](row, p.block) = p.value;
    }
    d_variance += d_fed_variances.mean() / d_format.n_parts();
}

void block_equaliser::run(const block_rows& received, const tap_matrix& taps, float noise_var,
                          kind how, bool use_pilots)
{
    d_variance = 0;
    for (int part = 0; part < d_format.n_parts(); ++part)
        solve_part(part, received, taps, noise_var, how, use_pilots);
}

} // namespace gr::ostbc_blind
