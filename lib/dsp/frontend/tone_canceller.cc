#include "tone_canceller.h"

#include "core/fourier.h"
#include "kernels/kernels.h"

namespace gr::ostbc_blind {

namespace {

/// Samples that share one amplitude. Interferers of up to 2 % of the sample rate survive that.
constexpr int chunk = 16;
/// A line's surroundings reach so far on each side, as a share of the sample rate.
constexpr double surroundings = 0.05;
/// How far a tone may lie from where it was last seen, in radians a chunk.
constexpr double reach = 0.3;
/// Straight lines between chunks follow so much rotation to -70 dB.
constexpr double negligible_rotation = 0.04;
/// Half-lengths of the smoother, in chunks. The longest takes -35 dB of the signal.
constexpr int longest = 128, shortest = 2;
/// A tone must explain so many noise variances beyond its cost. Noise alone, searched over the
/// reach, does that in under 1 % of tries.
constexpr float least_gain = 6;

/// Replaces each row by the mean of those within `half` of it, of those that there are.
void moving_mean(MatrixXcf& values, int half, Eigen::VectorXcd& sums, Eigen::ArrayXf& shares)
{
    const int n = values.rows(), width = 2 * half + 1;
    const auto rows = Eigen::ArrayXf::LinSpaced(n, 0, n - 1);
    shares = 1 / (rows.min(half) + (n - 1 - rows).min(half) + 1);
    sums.resize(n + width);
    for (auto column : values.colwise()) {
        sums.head(half + 1).setZero();
        cdouble total = 0;
        for (int i = 0; i < n; ++i)
            sums[half + 1 + i] = total += cdouble(column[i]);
        sums.tail(half).setConstant(total);
        for (int i = 0; i < n; ++i)
            column[i] = cfloat(sums[i + width] - sums[i]) * shares[i];
    }
}

} // namespace

std::optional<double> find_spectral_line(const MatrixXcf& columns, float prominence)
{
    const int n = columns.rows(), size = next_power_of_two(n);
    const Eigen::ArrayXf window = Eigen::ArrayXf::LinSpaced(n, 0, pi).sin().square();
    VectorXf power = VectorXf::Zero(size);
    for (const auto& column : columns.colwise())
        power += padded_spectrum((column.array() - column.mean()) * window, size).cwiseAbs2();
    int peak = 0;
    const float top = power.maxCoeff(&peak);
    std::vector<float> side(std::max<int>(surroundings * size, 3));
    for (const int direction : {-1, 1}) {
        for (int i = 0; i < int(side.size()); ++i)
            side[i] = power[(peak + direction * (i + 1)) & (size - 1)];
        const auto median = side.begin() + side.size() / 2;
        std::nth_element(side.begin(), median, side.end());
        if (!(top > prominence * *median))
            return {};
    }
    return std::remainder(2 * pi * peak / size, 2 * pi);
}

bool tone_canceller::add(double frequency)
{
    if (d_tones.size() == most_tones)
        return false;
    d_tones.push_back({frequency});
    return true;
}

void tone_canceller::drop_weaker_than(float share)
{
    d_tones.erase(std::remove_if(d_tones.begin(), d_tones.end(),
                                 [&](const tone& t) { return t.share < share; }),
                  d_tones.end());
}

void tone_canceller::measure(cfloat* const* streams, const VectorXcf& dc, int count,
                             double frequency)
{
    for (int rx = 0; rx < d_amplitudes.cols(); ++rx) {
        kernels().mix(streams[rx], dc[rx], 0, -frequency, d_wave.data(), count);
        for (int i = 0; i < d_amplitudes.rows(); ++i)
            d_amplitudes(i, rx) = d_wave.segment<chunk>(i * chunk).sum() * (1.0f / chunk);
    }
}

/// Chooses the smoother by Mallows's criterion, near the one before. Returns whether any is worth
/// its cost.
bool tone_canceller::smooth(int& best_half)
{
    const int n = d_amplitudes.rows();
    const float noise_var =
        (d_amplitudes.bottomRows(n - 1) - d_amplitudes.topRows(n - 1)).squaredNorm() /
        (2 * d_amplitudes.size());
    const float without = d_amplitudes.squaredNorm() - least_gain * noise_var * d_amplitudes.cols();
    float least = without;
    const int first = best_half ? std::min(2 * best_half, longest) : longest,
              last = std::max(best_half / 2, shortest);
    for (int half = first; half >= last; half /= 2) {
        // A triangular window, applied again to what it leaves, follows curves too.
        const auto triangle = [&](MatrixXcf& m) -> MatrixXcf& {
            for (int pass = 0; pass < 2; ++pass)
                moving_mean(m, half, d_sums, d_shares);
            return m;
        };
        triangle(d_fit = d_amplitudes);
        d_fit += triangle(d_left = d_amplitudes - d_fit);
        const float fitted = d_amplitudes.size() * 4.0f / (3 * (2 * half + 1));
        // Twice Mallows's charge, since the signal is not white and a wide notch harms it.
        const float cost = (d_amplitudes - d_fit).squaredNorm() + 4 * fitted * noise_var;
        if (cost < least) {
            least = cost;
            best_half = half;
            d_best.swap(d_fit);
        }
    }
    return least < without;
}

void tone_canceller::subtract(cfloat* const* streams, int count, double frequency)
{
    for (int rx = 0; rx < d_best.cols(); ++rx) {
        for (int first = -chunk / 2; first < count; first += chunk) {
            const int before = std::clamp<int>(first / chunk, 0, d_best.rows() - 2);
            const cfloat start = d_best(before, rx),
                         step = (d_best(before + 1, rx) - start) / float(chunk);
            const int from = std::max(first, 0), n = std::min(first + chunk, count) - from;
            cfloat value = start + step * (from - before * chunk - (chunk - 1) / 2.0f);
            for (cfloat *out = &d_wave[from], *end = out + n; out != end; value += step)
                *out++ = value;
        }
        kernels().mix(d_wave.data(), 0, 0, frequency, d_wave.data(), count);
        Eigen::Map<VectorXcf>(streams[rx], count) -= d_wave;
    }
}

void tone_canceller::run(cfloat* const* streams, const VectorXcf& dc, int count)
{
    if (count < 4 * chunk)
        return;
    d_wave.resize(count);
    d_amplitudes.resize(count / chunk, dc.size());
    size_t kept = 0;
    for (tone t : d_tones) {
        measure(streams, dc, count, t.frequency);
        // A short smoother forgives an error that the phase between its outputs can show.
        const int lag = std::max(t.half / 2, 1), n = d_amplitudes.size() - lag;
        const double rotation =
            t.half == 0 || t.half > longest / 4
                ? periodogram_peak(d_amplitudes, {-reach, reach})
                : std::arg(inner(d_amplitudes.data(), d_amplitudes.data() + lag, n)) / lag;
        t.frequency += rotation / chunk;
        if (std::abs(rotation) > negligible_rotation)
            measure(streams, dc, count, t.frequency);
        else
            for (auto column : d_amplitudes.colwise())
                kernels().mix(column.data(), 0, -rotation * (chunk - 1) / (2 * chunk), -rotation,
                              column.data(), column.size());
        if (!smooth(t.half))
            continue;
        float energy = 0;
        for (int rx = 0; rx < dc.size(); ++rx)
            energy += kernels().energy(streams[rx], count);
        t.share = d_best.squaredNorm() * chunk / energy;
        subtract(streams, count, t.frequency);
        d_tones[kept++] = t;
    }
    d_tones.resize(kept);
}

} // namespace gr::ostbc_blind
