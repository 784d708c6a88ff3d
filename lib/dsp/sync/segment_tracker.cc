#include "segment_tracker.h"

#include "core/samples.h"
#include "kernels/kernels.h"

#include <array>

namespace gr::ostbc_blind {

namespace {

/// Symbols mixed at a time, and symbols that share one fractional delay.
constexpr int mixing_chunk = 1024;
constexpr int timing_chunk = 256;
/// The clock's wander from one segment to the next.
constexpr double clock_wander = 0.2e-6;
/// A word that is off by fewer samples than this cannot have lost one.
constexpr double harmless_slip = 0.4;
/// How far fading may move the centre of a word's echoes, in units of their RMS spread; and the
/// words over which the size of such moves is averaged.
constexpr double fading_reach = 1.5, fading_memory = 4;

const sync_settings& checked(const sync_settings& settings, const air_format& format)
{
    require_between("n_rx", settings.n_rx, 1, max_rx);
    require_between("window_samples", settings.window_samples, 1, format.chirp_samples / 2);
    require(settings.max_offset >= 0 && settings.max_offset <= pi * format.band / 2 + 1e-9,
            "the greatest offset must be from 0 to a quarter of the signal's bandwidth");
    require(settings.max_clock >= 0 && settings.max_clock <= 1e-3,
            "max_clock_ppm must be from 0 to 1000");
    require(settings.false_alarm >= 1e-30 && settings.false_alarm <= 1e-2,
            "false_alarm must be from 1e-30 to 1e-2");
    require(settings.lead_symbols >= 0 && settings.lead_symbols <= format.guard_symbols &&
                settings.jitter > 0,
            "lead_symbols must lie within the guard, and jitter must be positive");
    return settings;
}

} // namespace

segment_tracker::segment_tracker(const air_format& format, const sync_settings& settings)
    : d_format(checked(format)), d_settings(checked(settings, format)), d_finder(format, settings),
      d_meter(format, settings), d_sounder(format, settings),
      d_interpolator(pulse_of(format), format.samples_per_symbol),
      d_history(4 * d_meter.reach() + format.word_samples()),
      // The stream begins after a little silence, so that a word at its very start is found.
      d_samples(settings.n_rx, std::vector<cfloat>(2 * d_history)), d_size(2 * d_history),
      d_dc(settings.n_rx), d_search_from(d_history), d_word(d_sounder.length(), settings.n_rx)
{
}

int segment_tracker::needed() const
{
    if (d_state == state::searching)
        return d_search_from + d_finder.block_size();
    const int reach = d_meter.reach() * (d_state == state::found ? 5 : 2);
    return std::ceil(d_timing.time + d_format.segment_samples() * (1 + d_timing.clock)) +
           d_format.word_samples() + reach;
}

int segment_tracker::wanted() const { return std::max(needed() - d_size, 0); }

void segment_tracker::push(const cfloat* const* streams, int count)
{
    for (int rx = 0; rx < d_settings.n_rx; ++rx) {
        d_samples[rx].resize(std::max<size_t>(d_samples[rx].size(), d_size + count));
        copy_usable_samples(streams[rx], &d_samples[rx][d_size], count);
    }
    d_size += count;
}

bool segment_tracker::pad()
{
    const double position =
        d_state == state::searching ? d_search_from : d_timing.time + d_format.word_samples();
    if (position >= d_size - d_padding)
        return false;
    const std::vector<cfloat> silence(wanted());
    d_padding += silence.size();
    if (!silence.empty())
        push(std::vector<const cfloat*>(d_settings.n_rx, silence.data()).data(), silence.size());
    return true;
}

std::vector<const cfloat*> segment_tracker::streams_at(long position) const
{
    std::vector<const cfloat*> streams;
    for (const auto& samples : d_samples)
        streams.push_back(samples.data() + position);
    return streams;
}

/// Drops the samples before `position`, but for the history.
void segment_tracker::discard(long position)
{
    const long count = position - d_history;
    if (count <= 0)
        return;
    for (auto& samples : d_samples)
        std::copy(samples.begin() + count, samples.begin() + d_size, samples.begin());
    d_size -= count;
    d_search_from -= count;
    d_timing.time -= count;
}

const segment_context* segment_tracker::step()
{
    if (d_state != state::searching)
        return follow();
    search();
    return {};
}

void segment_tracker::search()
{
    const auto [word, advance] = d_finder.look(streams_at(d_search_from).data());
    if (word) {
        d_state = state::found;
        d_timing.time = d_search_from + word->time;
        d_offset = word->offset;
        discard(d_timing.time);
        return;
    }
    d_search_from += std::max(advance, 1);
    // After a lost segment much is still to be searched, and moving it at every step would cost.
    if (2 * d_search_from > d_size)
        discard(d_search_from);
}

/// The median of the means of stretches of the segment, which a spike cannot move; averaged
/// over segments, since the signal has a small mean of its own in each.
void segment_tracker::measure_dc()
{
    constexpr int n_stretches = 9;
    d_dc_readings = d_state == state::found ? 1 : std::min(d_dc_readings + 1, 16);
    const float gain = 1.0f / d_dc_readings;
    const int first = d_timing.time,
              end = std::min(first + d_format.segment_samples(), d_size - d_padding);
    const int length = std::max((end - first) / n_stretches, 1);
    for (int rx = 0; rx < d_settings.n_rx; ++rx) {
        std::array<float, n_stretches> real, imag;
        for (int i = 0; i < n_stretches; ++i) {
            cfloat total;
            kernels().add_up(&d_samples[rx][first + i * length], length, total);
            real[i] = total.real() / length;
            imag[i] = total.imag() / length;
        }
        for (auto* parts : {&real, &imag})
            std::sort(parts->begin(), parts->end());
        const cfloat median(real[n_stretches / 2], imag[n_stretches / 2]);
        // One that is far from the average is a new level, or a segment full of bad samples.
        const float spread = real[n_stretches - 3] - real[2] + imag[n_stretches - 3] - imag[2];
        const bool near = std::abs(median - d_dc[rx]) < 1.2f * spread;
        d_dc[rx] = near ? d_dc[rx] + (median - d_dc[rx]) * gain : median;
    }
}

void segment_tracker::restart_timing(const word_reading& word)
{
    d_timing.time = word.time;
    d_timing.covariance << word.time_variance, 0, 0, std::pow(d_settings.max_clock, 2);
}

/// Measures a word that the finder has found: each round removes more of the offset.
bool segment_tracker::confirm()
{
    std::optional<word_reading> word = word_reading{{d_timing.time, d_offset}, 0, 0};
    for (int round = 0; round < 3 && word; ++round)
        word = d_meter.measure(streams_at(0).data(), d_dc.data(), *word, false, false);
    if (!word)
        return false;
    restart_timing(*word);
    d_offset = word->offset;
    d_offset_readings = 1;
    d_follows = false;
    ++d_stats.acquisitions;
    return true;
}

/// Moves the filter on to the next word. Returns false if that is not where a clock could put it.
bool segment_tracker::advance_timing(const word_reading& word)
{
    const double length = d_format.segment_samples();
    const Eigen::Matrix2d transition{{1, length}, {0, 1}};
    Eigen::Matrix2d p = transition * d_timing.covariance * transition.transpose();
    p(1, 1) += clock_wander * clock_wander;
    const double predicted = d_timing.time + length * (1 + d_timing.clock);
    const double surprise = word.time - predicted, by_chance = p(0, 0) + word.time_variance;
    // Fading moves the centre of the echoes, but only among the echoes.
    if (std::abs(surprise) >
        3 * std::sqrt(by_chance) + harmless_slip + fading_reach * word.echo_spread)
        return false;
    d_fading_variance = std::max(
        d_fading_variance + (surprise * surprise - by_chance - d_fading_variance) / fading_memory,
        0.0);
    const double variance = by_chance + d_fading_variance;
    const Eigen::Vector2d gain = p.col(0) / variance;
    const double limit = 2 * d_settings.max_clock;
    d_timing = {predicted + gain[0] * surprise,
                std::clamp(d_timing.clock + gain[1] * surprise, -limit, limit),
                p - gain * p.row(0)};
    return true;
}

const segment_context* segment_tracker::follow()
{
    measure_dc();
    const int word_samples = d_format.word_samples(), length = d_format.segment_samples();
    if (d_state == state::found && !confirm()) {
        d_state = state::searching;
        d_search_from = d_timing.time + d_format.chirp_samples / 2;
        return {};
    }

    const double start = d_timing.time;
    double end = start + length * (1 + d_timing.clock);
    const auto streams = streams_at(0);
    const auto measure = [&](bool closing) {
        return d_meter.measure(streams.data(), d_dc.data(), {end, d_offset}, closing, true);
    };
    std::optional<word_reading> next = measure(false);
    const bool closed = !next && (next = measure(true));
    const bool continuous = next && advance_timing(*next);
    if (continuous)
        end = d_timing.time;
    else if (next)
        restart_timing(*next);
    // An offset that has jumped is taken whole, but only from the next segment on.
    const bool steady = next && std::abs(next->offset - d_offset) * d_format.chirp_samples < 0.5;
    if (steady)
        d_offset += (next->offset - d_offset) / std::min(++d_offset_readings, 8);

    const int rate = d_format.samples_per_symbol;
    const double stretch = (end - start) / length;
    const double gap = word_samples + 2.0 * d_format.guard_symbols * rate;
    const double first =
        start +
        (word_samples + (d_format.guard_symbols - d_settings.lead_symbols) * rate) * stretch;
    // The oscillator runs on through the word, so that the channel's phase does too.
    const double elapsed = d_format.data_symbols * d_placement.period + gap * stretch;
    d_placement = {first, rate * stretch, d_offset,
                   std::fmod(d_placement.phase + d_placement.offset * elapsed, 2 * pi)};
    static_cast<frame_context&>(d_context) = {d_follows, gap / rate, d_offset * rate, true, true};
    d_context.opening.taps.clear();
    d_context.closing.taps.clear();
    if (d_settings.common_offset)
        sound(-double(word_samples) / rate - d_format.guard_symbols, false, d_context.opening);
    if (d_settings.common_offset && continuous)
        sound(d_format.data_symbols + d_format.guard_symbols, closed, d_context.closing);

    d_follows = continuous;
    if (next && !steady) {
        d_offset = next->offset;
        d_offset_readings = 0;
    }
    ++d_stats.segments;
    d_stats.losses += !continuous;
    d_stats.clock_error = d_timing.clock;
    d_state = next && !closed ? state::locked : state::searching;
    // Lost samples bring the next word early, so a miss sends the search back over this segment.
    d_search_from = closed ? end + word_samples - d_format.chirp_samples : start + word_samples / 2;
    d_spent = d_state == state::locked ? d_timing.time : d_search_from;
    return &d_context;
}

/// Sounds the word that begins at `first_symbol`.
void segment_tracker::sound(double first_symbol, bool closing, sounding& out)
{
    cfloat* streams[max_rx];
    for (int rx = 0; rx < d_settings.n_rx; ++rx)
        streams[rx] = &d_word(0, rx);
    resample(first_symbol + d_sounder.first(), d_word.rows(), streams);
    d_sounder.measure(d_word, closing, out);
    out.time += first_symbol;
}

void segment_tracker::extract(cfloat* const* streams)
{
    resample(0, d_format.data_symbols, streams);
    discard(d_spent);
}

/// Symbols count from the first of the segment's frames. Samples that are not held count as zeros.
void segment_tracker::resample(double first_symbol, int n_symbols, cfloat* const* streams)
{
    const auto [start, period, offset, phase] = d_placement;
    const int reach = d_interpolator.reach() + 1, rate = d_format.samples_per_symbol;
    d_mixed.resize(std::ceil(mixing_chunk * period) + 2 * reach + rate + 2);
    for (int at = 0; at < n_symbols; at += mixing_chunk) {
        const int count = std::min(mixing_chunk, n_symbols - at);
        const long first = std::floor(start + (first_symbol + at) * period) - reach;
        const int n_mixed = std::ceil(count * period) + 2 * reach;
        const long from = std::clamp<long>(first, 0, d_size),
                   to = std::clamp<long>(first + n_mixed, from, d_size);
        if (to - from < n_mixed)
            std::fill(d_mixed.begin(), d_mixed.end(), 0);
        for (int rx = 0; rx < d_settings.n_rx; ++rx) {
            if (to > from)
                kernels().mix(&d_samples[rx][from], d_dc[rx], -phase - offset * (from - start),
                              -offset, &d_mixed[from - first], to - from);
            for (int done = 0; done < count; done += timing_chunk) {
                const int n = std::min(timing_chunk, count - done);
                const double middle =
                    start + (first_symbol + at + done + (n - 1) / 2.0) * period - first;
                d_interpolator.run(d_mixed.data(), middle - (n - 1) / 2.0 * rate,
                                   streams[rx] + at + done, n);
            }
        }
    }
}

} // namespace gr::ostbc_blind
