#include "tracker.h"

namespace gr::ostbc_blind {

namespace {

/// Guesses at the natural frequency, in radians a unit. The slow one covers the error of a sync
/// word's offset. The fast one is about the most that decisions can follow, and comes with phase
/// noise of this variance a unit.
constexpr double slow_guess = 0.04, fast_guess = 0.25, phase_noise_guess = 0x1p-6;
/// Soundings that correlate by more than this, across a whole segment, show a slow channel.
constexpr double coherent = 0.7;
/// The motion is learnt from at least so many observations, which fix it to about half an octave,
/// and from at most so many, to bound the cost. Once settled, it is learnt less often.
constexpr int learning_window = 32, longest_window = 128, settled_interval = 256;
/// Times that a failed packet's soft output comes back, after the smoother's first try.
constexpr int feedback_rounds = 3;
/// Once second tries have failed so many segments in a row, only one in as many gets one.
constexpr int retry_interval = 3;
/// Runs over which the channel's power and the reported Doppler are averaged.
constexpr double run_memory = 4;
/// A blind estimate is the mean over a frame: this is its error where the channel has moved as
/// far as the search tolerates.
constexpr float blind_distortion = 0.02f;
/// A frame's own noise estimate is drawn towards the run's, as if by this many samples.
constexpr float noise_prior_weight = 256;
/// Some subcarrier has slipped when the worst one's misfit is, over a frame, so many times what
/// noise allows, besides the share of the signal that the basis may miss.
constexpr float slipped = 1.2f, basis_error = 0.005f;

} // namespace

tracker::tracker(scheme_model& model, interval offset_range)
    : d_model(model), d_offset_range(offset_range), d_unit_time(model.shape().unit_time),
      d_learner(d_unit_time), d_passes{forward_pass(model), forward_pass(model)}
{
}

void tracker::begin(const cfloat* const* streams, const segment_context& context)
{
    // The synchroniser's oscillator runs on at its old rate until these frames begin.
    d_time += d_duration + context.gap;
    d_removed_phase += d_removed_offset * (d_duration + context.gap);
    d_duration = context.n_frames * d_model.shape().frame_time;
    d_removed_offset = context.removed_offset;
    d_segment = &context;
    d_pass->log.drop_run();
    if (!context.follows || (d_kept.is_lost && !context.opening.taps.empty()))
        forget();
    d_model.begin(streams, context);
    if (d_model.adapt(context.opening, context.closing, context.n_frames))
        for (observation& seen : d_pass->log)
            d_model.convert(seen.value);
}

void tracker::forget()
{
    d_pass->log.clear();
    d_kept.is_lost = true;
}

motion tracker::first_guess()
{
    motion guess = d_kept.how;
    if (d_pass->log.has_past())
        return guess;
    guess.offsets.assign(d_model.shape().n_offsets, d_removed_offset);
    if (guess.frequency == 0)
        guess = {fast_guess / d_unit_time, phase_noise_guess / d_unit_time, guess.offsets};
    guess.frequency = std::max(guess.frequency, slow_guess / d_unit_time);
    if (d_segment->closing.taps.empty() || !d_model.from_sounding(d_segment->opening, d_opening) ||
        !d_model.from_sounding(d_segment->closing, d_closing))
        return guess;
    cfloat product = 0;
    for (size_t i = 0; i < d_opening.value.size(); ++i)
        product += sum(add_conj_product(clanes{}, d_opening.value[i], d_closing.value[i]));
    const auto size = [](const known_channel& k) { return std::sqrt(energy_of(k.value)); };
    if (std::abs(product) > coherent * size(d_opening) * size(d_closing))
        guess.frequency = slow_guess / d_unit_time;
    return guess;
}

void tracker::track(frame_result* results) { run(nullptr, first_guess(), results); }

void tracker::track_from(const frame_result& blind, double time, frame_result& result)
{
    forget();
    motion guess = first_guess();
    d_blind.taps = blind.channel;
    d_blind.time = time;
    d_blind.noise_var = blind.noise_var;
    d_blind.energy = d_model.shape().unit_energy;
    for (size_t i = 0; i < d_blind.taps.size(); ++i)
        d_blind.taps[i] *= cfloat(phasor(blind.offsets[i % blind.offsets.size()] * time));
    for (size_t i = 0; i < guess.offsets.size(); ++i)
        guess.offsets[i] += blind.offsets[i];
    d_model.adapt(d_blind, {}, 0);
    d_model.from_sounding(d_blind, d_opening);
    d_opening.distortion = blind_distortion;
    run(&d_opening, guess, &result);
}

/// If the track fails, it is tried again with another guess at the motion and none at the noise.
void tracker::walk(const run_context& run, const motion& guess, bool cold)
{
    const noise_estimate noise = cold ? noise_estimate{} : d_kept.noise;
    forward_pass* other = d_passes + (d_pass == d_passes);
    d_pass->walk(run, guess, noise, d_kept.power);
    if (d_segment->decoder && !d_segment->closing.taps.empty() && other->rescue(run, *d_pass))
        d_pass->walk(run, guess, noise, d_kept.power);
    if (d_pass->faults == 0 || (d_n_failed >= retry_interval && d_n_failed % retry_interval != 0))
        return;
    if (d_segment->opening.taps.empty())
        other->log = d_pass->log;
    else
        other->log.clear(); // the past may be what misled it
    const bool was_fast = guess.frequency * d_unit_time > fast_guess / 2 &&
                          (guess.phase_noise > 0 || d_segment->decoder);
    const double frequency = was_fast ? std::sqrt(slow_guess * fast_guess) : fast_guess;
    other->walk(run,
                {frequency / d_unit_time, was_fast ? 0 : phase_noise_guess / d_unit_time,
                 d_pass->how.offsets},
                {d_pass->noise.variance, 0}, d_kept.power);
    if (other->faults < d_pass->faults)
        d_pass = other;
    else
        for (step_note& note : d_pass->notes)
            note.is_written = false;
    d_latest.is_settled = false;
    d_latest.unlearnt = learning_window;
}

void tracker::smooth() { d_smoother.run(d_pass->past, d_pass->log.run(), d_pass->log.end()); }

/// Moves the mean rotation of the smoothed track into the offsets, and measures the Doppler.
void tracker::correct_offsets()
{
    std::vector<double>& offsets = d_latest.how.offsets = d_pass->how.offsets;
    d_rotations.assign(offsets.size(), 0);
    d_weights.assign(offsets.size(), 1e-200);
    double phase = 0, slope_power = 0, power = 0;
    int n_steps = 0;
    for (size_t i = 0; i < d_pass->notes.size(); ++i) {
        phase += d_smoother.phase_step(i);
        if (!d_pass->notes[i].is_data || d_pass->notes[i].is_outlier)
            continue;
        d_smoother.read(i, d_estimate);
        ++n_steps;
        power += d_estimate.power;
        slope_power += energy_of(d_estimate.slope);
        for (size_t v = 0; v < d_estimate.value.size(); ++v) {
            const lanes rotation =
                add_conj_product(clanes{}, d_estimate.value[v], d_estimate.slope[v]).im;
            if (offsets.size() == 1)
                d_rotations[0] += sum(rotation);
            else
                for (size_t k = v * n_lanes; k < std::min((v + 1) * n_lanes, offsets.size()); ++k) {
                    d_rotations[k] += rotation[k % n_lanes];
                    d_weights[k] += std::norm(coefficient(d_estimate.value, k));
                }
        }
    }
    if (!(power > 0))
        return;
    if (offsets.size() == 1)
        d_weights[0] = power;
    for (size_t k = 0; k < offsets.size(); ++k) {
        const double step = d_rotations[k] / d_weights[k];
        slope_power -= step * d_rotations[k];
        offsets[k] += step + phase / d_duration;
        if (d_segment->opening.taps.empty())
            offsets[k] = d_removed_offset + clamp_to(offsets[k] - d_removed_offset, d_offset_range);
    }
    const double kept = d_kept.is_lost ? 0 : 1 - 1 / run_memory;
    d_latest.power = kept * d_kept.power + (1 - kept) * power / n_steps;
    d_latest.doppler_power = kept * d_kept.doppler_power + std::max(slope_power, 0.0);
    d_latest.doppler_weight = kept * d_kept.doppler_weight + power;
}

/// Detects through the smoothed channel. That gives better observations, and at last the LLRs.
void tracker::detect(const run_context& run, bool is_last)
{
    std::vector<step_note>& notes = d_pass->notes;
    noise_estimate usual;
    for (const step_note& note : notes)
        if (note.is_data && !note.is_outlier)
            usual.add(note.noise_var, note.freedom, INFINITY);
    d_frame_noise.assign(d_segment->n_frames,
                         {usual.variance, std::min(usual.weight, noise_prior_weight)});
    for (const step_note& note : notes)
        if (note.is_data && !note.is_outlier)
            d_frame_noise[note.place.frame].add(note.noise_var, note.freedom, INFINITY);

    offsets_left(d_pass->how, d_removed_offset, d_offsets);
    d_fitted_dims = 0;
    for (size_t i = 0; i < notes.size(); ++i) {
        step_note& note = notes[i];
        if (!note.is_data || note.is_written || (note.is_outlier && !is_last))
            continue;
        observation& seen = d_pass->log.run()[i];
        d_smoother.read(i, d_estimate);
        const float usual_here = d_frame_noise[note.place.frame].variance;
        const float noise_var =
            (note.is_outlier || note.noise_var > clearly_noisier * usual_here ? note.noise_var
                                                                              : usual_here) +
            d_model.shape().load * d_estimate.error;
        const soft_symbols* symbols =
            d_segment->decoder ? d_segment->decoder->symbols(note.place.frame) : nullptr;
        d_model.observe(note.place,
                        {d_estimate, d_offsets, noise_var, d_pass->how.phase_noise, symbols, true},
                        d_found);
        if (is_last)
            d_model.write(note.place, run.results[note.place.frame]);
        if (note.is_outlier)
            continue;
        const float fitted = d_estimate.error / seen.variance;
        d_fitted_dims += fitted;
        d_pass->interpret(d_estimate, d_found, noise_var, seen, note);
        note.freedom = std::max(d_found.n_samples - fitted, d_found.n_samples / 4.0f);
        note.noise_var = std::max(d_found.residual / note.freedom,
                                  noise_floor * d_pass->power * d_model.shape().load);
    }
    ++d_rounds;
}

/// Tries the packets that have failed again. Returns whether another round could help.
bool tracker::decode_again(const run_context& run)
{
    feedback_decoder& decoder = *d_segment->decoder;
    bool has_failed = false, has_news = false;
    for (int frame = 0; frame < d_segment->n_frames; frame += decoder.frames_per_packet())
        if (!decoder.has_passed(frame)) {
            decoder.decode(frame, run.results);
            has_failed = has_failed || !decoder.has_passed(frame);
            has_news = has_news || decoder.has_passed(frame) || decoder.symbols(frame);
        }
    return has_failed && has_news;
}

void tracker::report(const run_context& run)
{
    const std::vector<step_note>& notes = d_pass->notes;
    const double doppler =
        std::sqrt(2 * d_latest.doppler_power / (d_latest.doppler_weight + 1e-200));
    for (size_t i = 0; i < notes.size();) {
        const int frame = notes[i].place.frame;
        frame_result& result = run.results[frame];
        noise_estimate noise, power, misfit, of_pilots;
        result.trusted = true;
        result.searched = frame == 0 && d_pass->began_afresh;
        for (; i < notes.size() && notes[i].place.frame == frame; ++i) {
            const step_note& note = notes[i];
            // A restart after data means that the track had slipped somewhere before it.
            if (i + 1 < notes.size() && note.is_data && d_pass->log.run()[i + 1].restarts)
                result.trusted = false;
            result.trusted = result.trusted && !note.is_outlier;
            if (!note.is_data) {
                of_pilots.add(note.noise_var, 1, INFINITY);
                continue;
            }
            d_smoother.read(i, d_estimate);
            misfit.add(note.misfit, 1, INFINITY);
            noise.add(note.noise_var, note.freedom, INFINITY);
            power.add(d_estimate.power, 1, INFINITY);
            if (note.place.first > 0 || (frame > 0 && !d_segment->want_each_channel))
                continue;
            const double back = -note.place.time;
            kernels().add_scaled(d_estimate.value.data(), d_estimate.slope.data(), back, 1,
                                 d_estimate.value.data(), d_estimate.value.size());
            d_model.to_channel(d_estimate.value, result.channel);
            for (size_t k = 0; k < d_offsets.size(); ++k) {
                const cfloat rotation(phasor(d_offsets[k] * back));
                for (size_t at = k; at < result.channel.size(); at += d_offsets.size())
                    result.channel[at] *= rotation;
            }
        }
        offsets_left(d_latest.how, d_removed_offset, result.offsets);
        result.noise_var = noise.variance;
        if (misfit.variance >
            slipped * noise.variance + basis_error * power.variance * d_model.shape().load)
            result.trusted = false;
        if (is_outlier(of_pilots.variance, noise.variance, power.variance * d_model.shape().load))
            result.trusted = false;
        result.snr = power.variance / (d_model.shape().n_gains * noise.variance);
        result.doppler = doppler;
        result.iterations = d_rounds;
    }
}

void tracker::run(const known_channel* start, motion guess, frame_result* results)
{
    const run_context run{d_segment, results, d_time, d_removed_phase, start};
    const bool cold = !d_pass->log.has_past();
    d_latest = d_kept;
    d_rounds = 1;
    walk(run, guess, cold);
    smooth();
    correct_offsets();

    observation_log& log = d_pass->log;
    d_latest.unlearnt += log.run_size();
    if (cold || d_latest.unlearnt >= (d_latest.is_settled ? settled_interval : learning_window)) {
        d_pass->how.offsets = d_latest.how.offsets;
        const observation* first =
            std::max(log.recent_past(std::max(learning_window - log.run_size(), 0)),
                     log.end() - std::min<long>(longest_window, log.end() - log.begin()));
        d_latest.is_settled = !d_learner.learn(d_pass->priors, first, log.end(), d_pass->how);
        d_latest.unlearnt = 0;
        d_pass->filter_past();
        smooth();
    }

    const std::vector<step_note>& notes = d_pass->notes;
    const bool is_open = std::any_of(notes.begin(), notes.end(),
                                     [](const step_note& n) { return n.is_data && !n.is_written; });
    const float doubt = mean_doubt(notes.data(), notes.data() + notes.size());
    const bool is_hopeless =
        doubt > hopeless_doubt ||
        (d_pass->faults > 0 && d_n_failed >= retry_interval && !d_segment->decoder);
    bool repeats = start || (doubt > worth_repeating && !is_hopeless);
    for (int round = 0; is_open; ++round, repeats = true) {
        if (repeats) {
            detect(run, false);
            smooth();
        }
        detect(run, true);
        if (!d_segment->decoder || !decode_again(run) || round == feedback_rounds)
            break;
    }
    report(run);
}

void tracker::commit()
{
    d_latest.how.frequency = d_pass->how.frequency;
    d_latest.how.phase_noise = d_pass->how.phase_noise;
    d_latest.noise = d_pass->noise;
    d_latest.is_lost = d_pass->faults > 0;
    d_kept = d_latest;
    d_n_failed = d_kept.is_lost && d_segment->synchronised ? d_n_failed + 1 : 0;
    // The closing sync word will come again, as the next run's opening.
    const auto& notes = d_pass->notes;
    d_pass->log.close_run(learning_window, [&](size_t i) {
        return !notes[i].is_outlier && (notes[i].is_data || i + 1 < notes.size());
    });
}

} // namespace gr::ostbc_blind
