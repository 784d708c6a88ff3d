#include "link_estimators.h"

#include "core/fourier.h"
#include "kernels/kernels.h"

#include <volk/volk.h>

namespace gr::ostbc_blind {

namespace {

constexpr int most_iterations = 5000;

cdouble inner(const cfloat* conjugated, const cfloat* other, int count)
{
    cfloat total;
    volk_32fc_x2_conjugate_dot_prod_32fc(&total, other, conjugated, count);
    return total;
}

} // namespace

void link_estimator::observe(const MatrixXcf& sent, const cfloat* received, int count)
{
    d_sent = &sent;
    new (&d_received) Eigen::Map<const VectorXcf>(received, count);
    d_columns.resize(sent.rows(), 2 * sent.cols());
    d_left.resize(count);
}

void link_estimator::turn(const VectorXd& offsets)
{
    for (int tx = 0; tx < offsets.size(); ++tx)
        kernels().mix(&(*d_sent)(0, tx), 0, 0, offsets[tx], &d_columns(0, tx), d_received.size());
}

link_set link_estimator::fit_gains(VectorXd offsets)
{
    const int n_tx = offsets.size(), count = d_received.size();
    turn(offsets);
    MatrixXcd normal(n_tx, n_tx), right(n_tx, 1);
    const cfloat* sources[max_tx + 1];
    for (int a = 0; a < n_tx; ++a) {
        sources[a] = &d_columns(0, a);
        right(a) = inner(sources[a], d_received.data(), count);
        for (int b = 0; b <= a; ++b)
            normal(b, a) = std::conj(normal(a, b) = inner(sources[a], sources[b], count));
    }
    normal.diagonal() *= 1 + 1e-6;
    const VectorXcd gains = solve_hermitian(normal, right);
    cfloat weights[max_tx + 1];
    for (int tx = 0; tx < n_tx; ++tx)
        weights[tx] = cfloat(-gains[tx]);
    sources[n_tx] = d_received.data();
    weights[n_tx] = 1;
    kernels().combine(sources, weights, n_tx + 1, d_left.data(), count);
    return {gains, std::move(offsets), kernels().energy(d_left.data(), count)};
}

link_set link_estimator::correlate(int length)
{
    VectorXd offsets(d_sent->cols());
    for (int tx = 0; tx < offsets.size(); ++tx) {
        cdouble steps = 0, previous = 0;
        for (int at = 0; at + length <= d_received.size(); at += length) {
            const cdouble current = inner(&(*d_sent)(at, tx), d_received.data() + at, length);
            steps += current * std::conj(previous);
            previous = current;
        }
        offsets[tx] = std::arg(steps) / length;
    }
    return fit_gains(offsets);
}

link_set link_estimator::expectation_maximisation(link_set links, bool sage)
{
    // The paper counts time from 1, and its convergence depends on that origin.
    const int n_tx = links.gains.size(), count = d_received.size();
    const VectorXd t = VectorXd::LinSpaced(count, 1, count);
    const MatrixXcd sent = d_sent->topRows(count).cast<cdouble>();
    const auto turned = [&](int tx) {
        return VectorXcd(sent.col(tx).cwiseProduct((t * links.offsets[tx]).unaryExpr(&phasor)));
    };
    MatrixXcd shares(count, n_tx);
    for (int tx = 0; tx < n_tx; ++tx) {
        links.gains[tx] *= phasor(-links.offsets[tx]);
        shares.col(tx) = turned(tx) * links.gains[tx];
    }
    const auto unexplained = [&] {
        return VectorXcd(d_received.cast<cdouble>() - shares.rowwise().sum());
    };
    const double floor = noise_floor * d_received.squaredNorm();
    for (double gained = 1; std::abs(gained) >= 1e-3 && links.iterations < most_iterations;
         ++links.iterations) {
        const VectorXcd common = unexplained() / n_tx;
        for (int tx = 0; tx < n_tx; ++tx) {
            const VectorXcd hidden = shares.col(tx) + (sage ? unexplained() : common); // (37), (24)
            const VectorXcd product = hidden.conjugate().cwiseProduct(shares.col(tx));
            const double curvature = t.cwiseAbs2().dot(product.real());
            if (curvature > 0) // (30)
                links.offsets[tx] -= t.dot(product.imag()) / curvature;
            const VectorXcd column = turned(tx);
            links.gains[tx] = column.dot(hidden) / column.squaredNorm(); // (32)
            shares.col(tx) = column * links.gains[tx];
        }
        // The log-likelihood is the residual over the noise variance, which the residual estimates.
        const double residual = unexplained().squaredNorm();
        gained = count * (links.residual - residual) / std::max(residual, floor);
        links.residual = residual;
    }
    links.gains = links.gains.cwiseProduct(links.offsets.unaryExpr(&phasor));
    return links;
}

link_set link_estimator::polish(link_set links, int max_steps)
{
    const int n_tx = links.gains.size(), count = d_received.size();
    const float half = (count - 1) / 2.0f;
    links = fit_gains(links.offsets);
    for (int step = 0; step < max_steps && d_range.width() > 0; ++step) {
        // The offsets' normal equations, with the gains eliminated.
        MatrixXcd plain(n_tx, n_tx), cross(n_tx, n_tx), timed(n_tx, n_tx);
        VectorXd gradient(n_tx);
        for (int a = 0; a < n_tx; ++a)
            d_columns.col(n_tx + a).head(count) = d_columns.col(a).head(count).array() *
                                                  Eigen::ArrayXf::LinSpaced(count, -half, half);
        const auto product = [&](int a, int b) {
            return inner(&d_columns(0, a), &d_columns(0, b), count);
        };
        for (int a = 0; a < n_tx; ++a) {
            gradient[a] =
                (std::conj(links.gains[a]) * inner(&d_columns(0, n_tx + a), d_left.data(), count))
                    .imag();
            for (int b = 0; b <= a; ++b) {
                plain(b, a) = std::conj(plain(a, b) = product(a, b));
                cross(b, a) = std::conj(cross(a, b) = product(a, n_tx + b));
                timed(b, a) = std::conj(timed(a, b) = product(n_tx + a, n_tx + b));
            }
        }
        const MatrixXcd reduced = timed - cross.lazyProduct(solve_hermitian(plain, cross));
        const MatrixXd information =
            (links.gains.conjugate().asDiagonal() * reduced * links.gains.asDiagonal()).real();
        VectorXd move = solve_symmetric(information, gradient);
        if (!move.allFinite())
            break;
        move = move.cwiseMax(-1.5 / count).cwiseMin(1.5 / count); // a quarter of the main lobe
        link_set next =
            fit_gains((links.offsets + move).cwiseMax(d_range.low).cwiseMin(d_range.high));
        const double gained = (links.residual - next.residual) * count / (next.residual + 1e-200);
        if (gained < 0)
            return fit_gains(links.offsets);
        next.iterations = links.iterations + 1;
        links = std::move(next);
        if (gained < 0.01)
            break;
    }
    return links;
}

double link_estimator::peak_of(int tx, const VectorXcf& signal) const
{
    return periodogram_peak(signal.cwiseProduct(d_sent->col(tx).head(signal.size()).conjugate()),
                            d_range);
}

VectorXcf link_estimator::residual_without(const link_set& links, int tx)
{
    turn(links.offsets);
    VectorXcf left = d_received;
    for (int other = 0; other < links.gains.size(); ++other)
        if (other != tx)
            left -= d_columns.col(other).head(left.size()) * cfloat(links.gains[other]);
    return left;
}

link_set link_estimator::search()
{
    const int n_tx = d_sent->cols(), count = d_received.size();
    link_set links{VectorXcd::Zero(n_tx), VectorXd::Zero(n_tx)};
    const auto strongest = [&](int tx) {
        const VectorXcf left = residual_without(links, tx);
        VectorXd offsets = links.offsets;
        offsets[tx] = peak_of(tx, left);
        turn(offsets);
        const auto column = d_columns.col(tx).head(count);
        return std::pair(offsets[tx], cdouble(column.dot(left) / column.squaredNorm()));
    };
    // The strongest link first, since its sidelobes may hide the others.
    std::vector<int> order(n_tx);
    VectorXd strengths(n_tx);
    for (int tx = 0; tx < n_tx; ++tx)
        strengths[order[tx] = tx] = std::abs(strongest(tx).second);
    std::stable_sort(order.begin(), order.end(),
                     [&](int a, int b) { return strengths[a] > strengths[b]; });
    for (int round = 0; round < 3; ++round)
        for (const int tx : order)
            std::tie(links.offsets[tx], links.gains[tx]) = strongest(tx);
    links = polish(links, 8);
    return search_weak_links(links, links.residual / std::max(count - 1.5 * n_tx, 1.0));
}

link_set link_estimator::hedge_weak_links(link_set links, double noise_var)
{
    const int count = d_received.size();
    VectorXd offsets = links.offsets;
    for (int tx = 0; tx < offsets.size(); ++tx) {
        const auto sent = d_sent->col(tx).head(count);
        if (std::norm(links.gains[tx]) * sent.squaredNorm() > 25 * noise_var)
            continue;
        const int size = next_power_of_two(16L * count);
        const VectorXcf spectrum =
            padded_spectrum(residual_without(links, tx).cwiseProduct(sent.conjugate()), size);
        const long first = std::lround(d_range.low * size / (2 * pi)),
                   last = std::lround(d_range.high * size / (2 * pi));
        Eigen::ArrayXd likelihood(last - first + 1);
        for (long bin = first; bin <= last; ++bin)
            likelihood[bin - first] =
                std::norm(spectrum[bin & (size - 1)]) / (sent.squaredNorm() * noise_var);
        const Eigen::ArrayXd posterior = (likelihood - likelihood.maxCoeff()).exp();
        const double mean =
            (posterior * Eigen::ArrayXd::LinSpaced(posterior.size(), first, last)).sum() /
            posterior.sum();
        offsets[tx] = clamp_to(mean * 2 * pi / size, d_range);
    }
    link_set hedged = fit_gains(offsets);
    hedged.iterations = links.iterations;
    return hedged;
}

link_set link_estimator::search_weak_links(link_set links, double noise_var)
{
    const int count = d_received.size();
    for (int tx = 0; tx < links.gains.size(); ++tx) {
        if (std::norm(links.gains[tx]) * count > 200 * noise_var)
            continue;
        link_set other = links;
        other.offsets[tx] = peak_of(tx, residual_without(links, tx));
        if (std::abs(other.offsets[tx] - links.offsets[tx]) * count < 1)
            continue;
        other = polish(other, 8);
        if (other.residual < links.residual)
            links = std::move(other);
    }
    return links;
}

} // namespace gr::ostbc_blind
