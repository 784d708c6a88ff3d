#include "segment_tracker.h"

#include "core/samples.h"
#include "kernels/kernels.h"

namespace gr::ostbc_blind {

namespace {

/// An offset that moves by more than this over a chirp, in radians, has jumped. Otherwise it is
/// averaged over so many words.
constexpr double offset_jump = 0.5;
constexpr int offset_memory = 8;
/// Searches between looks for a strong tone, which cost half as much as a search; and words between
/// looks at what they leave unexplained.
constexpr int probe_interval = 4;
/// The first words all get that look, and so does one whose noise has risen by more than chance
/// allows: four standard deviations, for the shortest words.
constexpr int settling_words = 16;
constexpr float noisier = 1.35f;
/// The share of a word that the links' fit may miss: by motion and by its own approximation, or
/// where each link has an offset of its own.
constexpr double word_misfit = 0.01, shifted_word_misfit = 0.3;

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
      d_meter(format, settings), d_sounder(format, settings), d_resampler(format, settings.n_rx),
      d_history(4 * d_meter.reach() + format.word_samples()),
      // The stream begins after a little silence, so that a word at its very start is found.
      d_front(settings.n_rx, 2 * d_history), d_origin(-2 * d_history), d_search_from(d_history),
      d_clock(format.segment_samples(), settings.max_clock)
{
    d_word.received.resize(d_sounder.length(), settings.n_rx);
    d_word.freedom = std::max(d_sounder.length() - d_sounder.n_fitted(), d_sounder.length() / 4);
    d_word.samples_per_symbol = format.samples_per_symbol;
}

int segment_tracker::needed() const
{
    if (d_state == state::searching)
        return d_search_from + d_finder.block_size();
    const int reach = d_meter.reach() * (d_state == state::found ? 5 : 2);
    return std::ceil(d_clock.next_time()) + d_format.word_samples() + reach;
}

int segment_tracker::wanted() const { return std::max(needed() - d_front.size(), 0); }

void segment_tracker::push(const cfloat* const* streams, int count)
{
    d_front.push(streams, count);
}

bool segment_tracker::pad()
{
    const double position =
        d_state == state::searching ? d_search_from : d_clock.time + d_format.word_samples();
    if (position >= d_front.size() - d_padding)
        return false;
    const std::vector<cfloat> silence(wanted());
    d_padding += silence.size();
    if (!silence.empty())
        push(std::vector<const cfloat*>(d_settings.n_rx, silence.data()).data(), silence.size());
    return true;
}

/// Drops the samples before `position`, but for the history.
void segment_tracker::discard(long position)
{
    const long count = position - d_history;
    if (count <= 0)
        return;
    d_front.discard(count);
    d_origin += count;
    d_search_from -= count;
    d_clock.time -= count;
}

const segment_context* segment_tracker::step()
{
    if (d_state != state::searching)
        return follow();
    search();
    return {};
}

/// An interferer or a noisy antenna hides a word from the plain sum, so a second look weighs them.
word_finder::outcome segment_tracker::look()
{
    const int first = d_search_from - d_finder.behind(), last = needed(), n_rx = d_settings.n_rx;
    d_front.clean(first, last, d_front.size() - d_padding);
    if (d_searches++ % probe_interval == 0)
        d_front.find_strong_tones(last);
    const auto look_through = [&](const MatrixXcf& weights) {
        const stream_set streams =
            weights.size() ? d_front.mixed(weights, first, last) : d_front.streams();
        const auto found = d_finder.look(advanced(streams.data(), n_rx, d_search_from).data());
        if (found.word)
            d_found_through = weights;
        return found;
    };
    const word_finder::outcome usual = look_through(d_front.directions.weights());
    if (usual.word)
        return usual;
    const MatrixXcf weights = power_inversion(
        covariance_of(advanced(d_front.streams().data(), n_rx, first).data(), n_rx, last - first));
    if (weights.size() == 0 && d_front.directions.weights().size() == 0)
        return usual;
    word_finder::outcome other = look_through(weights);
    other.advance = std::min(other.advance, usual.advance);
    return other;
}

void segment_tracker::search()
{
    const auto [word, advance, is_mirrored] = look();
    if (word) {
        if ((d_mirror_on_trial = is_mirrored))
            d_front.mirror();
        d_state = state::found;
        d_clock.time = d_search_from + word->time;
        d_offset = word->offset;
        d_searches = 0;
        discard(d_clock.time);
        return;
    }
    d_search_from += std::max(advance, 1);
    // After a lost segment much is still to be searched, and moving it at every step would cost.
    if (2 * d_search_from > d_front.size())
        discard(d_search_from);
}

/// Measures a word through `weights`, which may be empty.
std::optional<word_reading> segment_tracker::measure(const MatrixXcf& weights,
                                                     word_estimate expected, bool closing,
                                                     bool locked)
{
    const int n_readings = locked ? std::max(d_offset_readings, 1) : 0;
    if (weights.size() == 0)
        return d_meter.measure(d_front.streams().data(), d_front.dc().data(), expected, closing,
                               n_readings);
    const stream_set streams =
        d_front.mixed(weights, expected.time - 2 * d_meter.reach(),
                      expected.time + d_format.word_samples() + 2 * d_meter.reach());
    const VectorXcf dc = weights.lazyProduct(d_front.dc());
    return d_meter.measure(streams.data(), dc.data(), expected, closing, n_readings);
}

MatrixXcf segment_tracker::inversion_at(double time)
{
    const auto word = advanced(d_front.streams().data(), d_settings.n_rx, time);
    return power_inversion(covariance_of(word.data(), d_settings.n_rx, d_format.word_samples()));
}

/// Measures a word that the finder has found: each round removes more of the offset.
bool segment_tracker::confirm()
{
    constexpr int n_rounds = 3;
    for (const bool weighed : {false, true}) {
        const MatrixXcf weights = weighed ? inversion_at(d_clock.time) : d_found_through;
        std::optional<word_reading> word = word_reading{{d_clock.time, d_offset}, 0, 0};
        for (int round = 0; round < n_rounds && word; ++round)
            word = measure(weights, *word, false, false);
        if (!word)
            continue;
        d_clock.restart(*word);
        d_offset = word->offset;
        d_offset_readings = 1;
        d_follows = false;
        return true;
    }
    return false;
}

/// Looks where the next word should be: first as things stood, then for a new tone or interferer.
std::optional<word_reading> segment_tracker::find_next(bool& closed)
{
    const word_estimate expected{d_clock.next_time(), d_offset};
    const auto through = [&](const MatrixXcf& weights) {
        std::optional<word_reading> next = measure(weights, expected, false, true);
        closed = !next && (next = measure(weights, expected, true, true));
        return next;
    };
    std::optional<word_reading> next = through(d_front.directions.weights());
    if (!next && d_front.find_strong_tones(expected.time))
        next = through(d_front.directions.weights());
    if (!next)
        if (const MatrixXcf weights = inversion_at(expected.time); weights.size())
            next = through(weights);
    return next;
}

/// Times a segment by its words, and learns the interference from them. Returns nothing if a new
/// word proves false.
std::optional<segment_tracker::outcome> segment_tracker::measure_segment(bool is_new)
{
    if (is_new && !confirm())
        return {};
    outcome found{d_clock.time, d_clock.next_time(), {}};
    found.next = find_next(found.is_closed);
    // A closing word looks like a mirrored opening one, but has no word a segment later.
    if (d_mirror_on_trial && !found.next)
        return {};
    found.is_continuous = found.next && d_clock.advance(*found.next);
    if (found.is_continuous)
        found.end = d_clock.time;
    else if (found.next)
        d_clock.restart(*found.next);
    // An offset that has jumped is taken whole, but only from the next segment on.
    found.is_steady =
        found.next &&
        std::abs(found.next->offset - d_offset) * d_format.chirp_samples < offset_jump;
    if (found.is_steady)
        d_offset += (found.next->offset - d_offset) / std::min(++d_offset_readings, offset_memory);
    place(found.start, found.end);

    if (!d_follows)
        d_front.directions.forget();
    if (!d_follows || !found.is_continuous)
        found.is_reweighed = learn_interference(opening_symbol(), false, d_context.opening);
    if (found.is_continuous)
        found.is_reweighed |=
            learn_interference(closing_symbol(), found.is_closed, d_context.closing);
    return found;
}

const segment_context* segment_tracker::follow()
{
    const int word_samples = d_format.word_samples(), half_chirp = d_format.chirp_samples / 2;
    const bool is_new = d_state == state::found;
    d_front.age_tones();
    d_front.clean(0, needed(), d_front.size() - d_padding);
    if (is_new)
        d_front.find_strong_tones(d_clock.time);
    d_front.measure_dc(d_clock.time, d_clock.next_time(), is_new);

    std::swap(d_last_closing, d_context.closing);
    const auto before = std::tuple(d_clock, d_offset, d_offset_readings, d_placement);
    std::optional<outcome> found = measure_segment(is_new);
    const bool is_reweighed = found && found->is_reweighed;
    if (is_reweighed && d_front.directions.weights().size()) { // the interferer misled the meter
        std::tie(d_clock, d_offset, d_offset_readings, d_placement) = before;
        d_found_through = d_front.directions.weights();
        found = measure_segment(is_new);
    }
    const bool was_on_trial = std::exchange(d_mirror_on_trial, false);
    if (!found) {
        if (was_on_trial)
            d_front.mirror();
        d_state = state::searching;
        d_search_from = std::get<word_clock>(before).time +
                        (was_on_trial ? word_samples - half_chirp : half_chirp);
        return {};
    }

    d_context.follows = d_follows && !d_has_jumped && !is_reweighed && !found->is_reweighed;
    if (!d_settings.common_offset)
        d_context.opening.taps.clear();
    else if (d_context.follows && d_front.found().tones == 0)
        carry_sounding_over(std::get<symbol_resampler::placement>(before).offset);
    else
        sound(opening_symbol(), false, true, d_context.opening);
    if (!d_settings.common_offset || !found->is_continuous)
        d_context.closing.taps.clear();
    else if (d_front.directions.weights().size())
        sound(closing_symbol(), found->is_closed, true, d_context.closing);

    d_follows = found->is_continuous;
    d_has_jumped = found->next && !found->is_steady && d_settings.common_offset;
    if (found->next && !found->is_steady) {
        d_offset = found->next->offset;
        d_offset_readings = 0;
    }
    d_position = d_origin + found->start;
    d_stats = {d_stats.segments + 1, d_stats.acquisitions + is_new, d_stats.losses + !d_follows,
               d_clock.error, d_front.found()};
    d_state = found->next && !found->is_closed ? state::locked : state::searching;
    // Lost samples bring the next word early, so a miss sends the search back over this segment.
    d_search_from =
        found->is_closed ? found->end + word_samples - half_chirp : found->start + word_samples / 2;
    d_spent = d_state == state::locked ? d_clock.time : d_search_from;
    return &d_context;
}

double segment_tracker::opening_symbol() const
{
    return -double(d_format.word_samples()) / d_format.samples_per_symbol - d_format.guard_symbols;
}

double segment_tracker::closing_symbol() const
{
    return d_format.data_symbols + d_format.guard_symbols;
}

/// Sets where the frames lie between words at `start` and `end`.
void segment_tracker::place(double start, double end)
{
    const int rate = d_format.samples_per_symbol, word_samples = d_format.word_samples();
    const double stretch = (end - start) / d_format.segment_samples();
    const double gap = word_samples + 2.0 * d_format.guard_symbols * rate;
    const double first =
        start +
        (word_samples + (d_format.guard_symbols - d_settings.lead_symbols) * rate) * stretch;
    // The oscillator runs on through the word, so that the channel's phase does too.
    const double elapsed = d_format.data_symbols * d_placement.period + gap * stretch;
    d_placement = {first, rate * stretch, d_offset,
                   std::fmod(d_placement.phase + d_placement.offset * elapsed, 2 * pi)};
    static_cast<frame_context&>(d_context) = {true, gap / rate, d_offset * rate, true, true};
}

/// Sounds the word that begins at `first_symbol`.
void segment_tracker::sound(double first_symbol, bool closing, bool whitened, sounding& out)
{
    d_resampler.run(d_front, d_placement, first_symbol + d_sounder.first(), d_word.received.rows(),
                    columns_of(d_word.received).data(), whitened);
    d_sounder.measure(d_word.received, closing, out);
    out.time += first_symbol;
}

/// The word that closed the segment before opens this one, as seen through the new offset.
void segment_tracker::carry_sounding_over(double earlier_offset)
{
    sounding& opening = d_context.opening;
    std::swap(opening, d_last_closing);
    opening.time += opening_symbol() - closing_symbol();
    const cfloat rotation(
        phasor((earlier_offset - d_placement.offset) * opening.time * d_placement.period));
    for (cfloat& tap : opening.taps)
        tap *= rotation;
}

/// Sounds a word without the antennas' weights, and shows the front end what its links leave
/// unexplained. Returns whether the weights have changed.
bool segment_tracker::learn_interference(double first_symbol, bool closing, sounding& out)
{
    d_word.offset = d_placement.offset * d_placement.period;
    d_word.phase = d_placement.phase + d_word.offset * (first_symbol + d_sounder.first());
    sound(first_symbol, closing, false, out);
    if (d_follows && d_stats.segments > settling_words && d_stats.segments % probe_interval != 0 &&
        out.noise_var < noisier * d_word_noise && d_front.directions.weights().size() == 0)
        return false;
    for (size_t rounds = 0;; sound(first_symbol, closing, false, out)) {
        d_sounder.subtract(d_word.received, closing, out, d_word.left);
        if (rounds++ == tone_canceller::most_tones || !d_front.learn_faults(d_word))
            break;
    }
    d_word_noise = out.noise_var;
    const int n = d_word.left.rows();
    const double signal =
        std::max(d_word.received.squaredNorm() - d_word.left.squaredNorm(), 0.0f) / n;
    return d_front.directions.learn(
        covariance_of(columns_of(d_word.left).data(), d_settings.n_rx, n), d_word.freedom,
        (d_settings.common_offset ? word_misfit : shifted_word_misfit) * signal);
}

void segment_tracker::extract(cfloat* const* streams)
{
    d_resampler.run(d_front, d_placement, 0, d_format.data_symbols, streams, true);
    discard(d_spent);
}

} // namespace gr::ostbc_blind
