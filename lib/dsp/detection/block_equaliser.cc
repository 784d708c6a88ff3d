#include "block_equaliser.h"

#include "kernels/kernels.h"

namespace gr::ostbc_blind {

block_equaliser::block_equaliser(const delay_format& format, int n_rx)
    : d_format(format), d_n_rx(n_rx), d_per_part(format.blocks_per_part()),
      d_size(format.n_tx * format.symbols_per_block),
      d_bandwidth(std::min(format.n_tx * (format.order + 1), d_size) - 1),
      d_orders(format.n_parts()),
      d_pilots(format.n_tx, std::vector<std::vector<pilot>>(format.block_length())),
      d_factor(MatrixXcf::Zero(2 * d_bandwidth + n_lanes, d_size)),
      d_inverse(d_bandwidth + 1, d_size), d_work(d_size, d_per_part),
      d_soft(format.n_tx, row_major::Zero(format.block_length(), format.n_blocks())),
      d_means(d_soft),
      d_precisions(format.n_tx, MatrixXf::Zero(format.n_blocks(), format.block_length())),
      d_symbol_precisions(format.layout.n_symbols()), d_fed_variances(d_size),
      d_sources(n_rx * (format.order + 1) + d_bandwidth + 1), d_weights(d_sources.size())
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

void block_equaliser::sum_into(cfloat* out, int count)
{
    kernels().combine(d_sources.data(), d_weights.data(), std::exchange(d_n_terms, 0), out, count);
}

/// H^H H + loading I = L L^H, a column at a time.
void block_equaliser::factorise(float loading)
{
    const std::vector<unknown>& order = d_orders[d_part];
    const int n_taps = d_taps.rows(), n_tx = d_format.n_tx;
    d_products.setZero(n_taps, n_tx * n_tx); // (lag, a n_tx + b): a is `lag` later than b
    for (int pair = 0; pair < n_tx * n_tx; ++pair)
        for (int rx = 0; rx < d_n_rx; ++rx)
            for (int lag = 0; lag < n_taps; ++lag)
                d_products(lag, pair) +=
                    d_taps.col(pair / n_tx * d_n_rx + rx)
                        .head(n_taps - lag)
                        .dot(d_taps.col(pair % n_tx * d_n_rx + rx).tail(n_taps - lag));
    const int height = ceil_div(d_bandwidth + 1, n_lanes) * n_lanes;
    for (int j = 0; j < d_size; ++j) {
        for (int i = j; i <= j + d_bandwidth; ++i) {
            const int lag = i < d_size ? order[i].row - order[j].row : n_taps;
            factor(i, j) = lag < n_taps ? d_products(lag, order[i].tx * n_tx + order[j].tx) : 0;
        }
        add(&factor(j, j), 1);
        for (int k = std::max(j - d_bandwidth, 0); k < j; ++k)
            add(&factor(j, k), -std::conj(factor(j, k)));
        sum_into(&factor(j, j), height);
        const float pivot = std::sqrt(std::max(factor(j, j).real(), 0.0f) + loading);
        d_factor.col(j).segment(1, d_bandwidth) *= 1 / pivot;
        factor(j, j) = pivot;
    }
}

/// Takahashi's recursion: the band of the inverse follows from the band of the factor.
void block_equaliser::invert_diagonal()
{
    const auto inverse = [&](int i, int j) -> cfloat {
        return i >= j ? d_inverse(i - j, j) : std::conj(d_inverse(j - i, i));
    };
    for (int j = d_size - 1; j >= 0; --j) {
        const int last = std::min(j + d_bandwidth, d_size - 1);
        const float pivot = factor(j, j).real();
        for (int i = last; i >= j; --i) {
            cfloat total = i == j ? 1 / pivot : 0;
            for (int k = j + 1; k <= last; ++k)
                total -= inverse(i, k) * factor(k, j);
            d_inverse(i - j, j) = total / pivot;
        }
    }
}

void block_equaliser::prepare(int part, const tap_matrix& taps, float noise_var, kind how)
{
    d_part = part;
    d_taps = taps.cast<cfloat>();
    d_noise_var = noise_var;
    d_kind = how;
    // Single precision needs this much loading to factorise a singular channel.
    const float least = noise_floor * d_taps.squaredNorm() + std::numeric_limits<float>::min();
    factorise(how == kind::zf ? least : std::max(least, noise_var));
    if (how != kind::dfe)
        invert_diagonal();
}

void block_equaliser::solve(int first, int count, const block_rows& received, bool use_pilots)
{
    const std::vector<unknown>& order = d_orders[d_part];
    for (int j = 0; j < d_size; ++j) { // the matched filter, then L^-1
        const float scale = 1 / factor(j, j).real();
        for (int rx = 0; rx < d_n_rx; ++rx)
            for (int tap = 0; tap < d_taps.rows(); ++tap)
                add(&received[rx](order[j].row + tap, first),
                    std::conj(d_taps(tap, order[j].tx * d_n_rx + rx)) * scale);
        for (int k = std::max(j - d_bandwidth, 0); k < j; ++k)
            add(&d_work(k, 0), -factor(j, k) * scale);
        sum_into(&d_work(j, 0), count);
    }

    const alphabet_view points = view_of(d_format.layout.points());
    const bool feeds_back = d_kind == kind::dfe;
    for (int j = d_size - 1; j >= 0; --j) { // L^-H, on estimates or on decisions
        const auto [tx, row] = order[j];
        const float scale = 1 / factor(j, j).real();
        float fed_back = 0;
        add(&d_work(j, 0), scale);
        for (int k = j + 1; k <= std::min(j + d_bandwidth, d_size - 1); ++k) {
            const cfloat weight = -std::conj(factor(k, j)) * scale;
            add(feeds_back ? &d_means[order[k].tx](order[k].row, first) : &d_work(k, 0), weight);
            fed_back += feeds_back ? std::norm(weight) * d_fed_variances[k] : 0;
        }
        sum_into(&d_work(j, 0), count);

        const float error = d_noise_var * (feeds_back ? scale * scale : d_inverse(0, j).real());
        const float bias = d_kind == kind::zf ? 1 : std::max(1 - error, noise_floor);
        const float precision = bias * bias / (error * bias + fed_back);
        cfloat* soft = &d_soft[tx](row, first);
        add(&d_work(j, 0), 1 / bias);
        sum_into(soft, count);
        std::fill_n(&d_precisions[tx](first, row), count, precision);
        d_fed_variances[j] = std::max(kernels().soft_decide(points, soft, precision,
                                                            &d_means[tx](row, first), count),
                                      0.0f) /
                             count;
        for (const pilot& p : d_pilots[tx][row])
            if (use_pilots && p.block >= first && p.block < first + count)
                d_means[tx](row, p.block) = p.value;
    }
    d_variance = d_fed_variances.mean();
}

void block_equaliser::run(const block_rows& received, const tap_matrix& taps, float noise_var,
                          kind how, bool use_pilots)
{
    float total = 0;
    for (int part = 0; part < d_format.n_parts(); ++part) {
        prepare(part, taps, noise_var, how);
        solve(part * d_per_part, d_per_part, received, use_pilots);
        total += d_variance;
    }
    d_variance = total / d_format.n_parts();
}

void block_equaliser::demap(int first, int count, bool want_symbols, frame_result& result)
{
    for_each_symbol(d_format, first, first + count, [&](int index, int tx, int row, int block) {
        result.soft[index] = d_soft[tx](row, block);
        d_symbol_precisions[index] = d_precisions[tx](block, row);
    });
    const size_t at = size_t(first) * d_size;
    const alphabet_view points = view_of(d_format.layout.points());
    kernels().demap(points, &result.soft[at], &d_symbol_precisions[at], count * d_size,
                    {&result.llr[at * points.bits], want_symbols ? &result.soft[at] : nullptr,
                     &result.decisions[at]});
}

} // namespace gr::ostbc_blind
