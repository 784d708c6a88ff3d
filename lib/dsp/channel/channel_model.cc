#include "channel_model.h"

#include "kernels/kernels.h"

namespace gr::ostbc_blind {

channel_model::channel_model(const fading_settings& fading, const impairments& effects,
                             int64_t truth_interval)
    : d_n_tx(fading.n_tx), d_n_rx(fading.n_rx), d_truth_interval(truth_interval), d_fader(fading),
      d_random(2 * fading.seed + 1), d_history(std::max(d_fader.delays().back(), 0)),
      d_input(d_n_tx, std::vector<cfloat>(d_history)), d_start(d_history), d_end(d_history),
      d_phases(d_n_tx * d_n_rx), d_noise(MatrixXcf::Zero(longest_chunk, d_n_rx)),
      d_links(longest_chunk, d_n_tx + 1), d_output(longest_chunk, d_n_rx), d_jitter(longest_chunk),
      d_ramp(Eigen::ArrayXf::LinSpaced(2 * longest_chunk, 0.25f, longest_chunk - 0.25f).floor()),
      d_sources(d_fader.delays().size())
{
    require(truth_interval >= 0, "truth_interval must not be negative");
    set_impairments(effects);
}

void channel_model::set_impairments(const impairments& effects)
{
    require(effects.offsets.size() == d_phases.size(), "offsets needs one value for each link");
    require(effects.noise_var >= 0 && effects.phase_noise >= 0, "noise must not be negative");
    require(std::abs(effects.clock_error) <= 1e-3, "clock_ppm must be from -1000 to 1000");
    d_next_effects = effects;
}

void channel_model::push(const cfloat* const* streams, int count)
{
    const int spent = d_start - d_history;
    for (int tx = 0; tx < d_n_tx; ++tx) {
        auto& input = d_input[tx];
        std::copy(input.begin() + spent, input.begin() + d_end, input.begin());
        input.resize(
            std::max<size_t>(input.size(), d_end - spent + count + longest_chunk + lookahead()));
        std::copy_n(streams[tx], count, &input[d_end - spent]);
    }
    d_start -= spent;
    d_end += count - spent;
}

void channel_model::begin_chunk()
{
    d_effects = d_next_effects;
    d_length = std::min<int64_t>(longest_chunk, d_fader.stride());
    if (d_truth_interval)
        d_length = std::min<int64_t>(d_length, d_truth_interval - d_time % d_truth_interval);
    if (d_effects.phase_noise > 0) {
        d_random.fill(d_jitter.data(), d_length);
        for (int i = 0; i < d_length; ++i) {
            d_wander += d_jitter[i].real() * std::sqrt(2 * d_effects.phase_noise);
            d_jitter[i] = cfloat(phasor(d_wander));
        }
    }
    if (d_effects.noise_var > 0)
        for (int rx = 0; rx < d_n_rx; ++rx)
            d_random.fill(&d_noise(0, rx), d_length);
}

void channel_model::compute_chunk()
{
    const MatrixXcf taps = d_fader.taps();
    const auto& delays = d_fader.delays();
    const cfloat* shares[max_tx + 1];
    float weights[max_tx + 1];
    for (int rx = 0; rx < d_n_rx; ++rx) {
        for (int tx = 0; tx < d_n_tx; ++tx) {
            const int link = tx * d_n_rx + rx;
            cfloat* share = &d_links(0, tx);
            for (size_t i = 0; i < delays.size(); ++i)
                d_sources[i] = &d_input[tx][d_start - delays[i]];
            kernels().combine(d_sources.data(), &taps(0, link), delays.size(), share, d_length);
            if (d_fader.is_moving()) {
                kernels().combine(d_sources.data(), &d_fader.slopes()(0, link), delays.size(),
                                  &d_links(0, d_n_tx), d_length);
                const auto parts = [&](int column) {
                    return Eigen::Map<Eigen::ArrayXf>(reinterpret_cast<float*>(&d_links(0, column)),
                                                      2 * d_length);
                };
                parts(tx) += parts(d_n_tx) * d_ramp.head(2 * d_length);
            }
            if (d_effects.offsets[link] != 0 || d_phases[link] != 0)
                kernels().mix(share, 0, d_phases[link], d_effects.offsets[link], share, d_length);
            shares[tx] = share;
            weights[tx] = 1;
        }
        shares[d_n_tx] = &d_noise(0, rx);
        weights[d_n_tx] = std::sqrt(d_effects.noise_var);
        kernels().combine_real(shares, weights, d_n_tx + 1, &d_output(0, rx), d_length);

        auto out = d_output.col(rx).head(d_length).array();
        if (d_effects.phase_noise > 0)
            out *= d_jitter.head(d_length).array();
        if (d_effects.image != 0.0 || d_effects.dc != 0.0)
            out += cfloat(d_effects.image) * out.conjugate() + cfloat(d_effects.dc);
    }
}

channel_truth channel_model::truth() const
{
    const MatrixXcf taps = d_fader.taps();
    const auto& delays = d_fader.delays();
    const int n_links = d_phases.size();
    channel_truth now{std::vector<cfloat>((delays.back() - delays.front() + 1) * n_links),
                      delays.front(), d_effects.offsets};
    const double wander = d_effects.phase_noise > 0 ? std::arg(d_jitter[0]) : 0;
    for (size_t i = 0; i < delays.size(); ++i)
        for (int link = 0; link < n_links; ++link)
            now.taps[(delays[i] - delays.front()) * n_links + link] =
                taps(i, link) * cfloat(phasor(d_phases[link] + wander));
    return now;
}

channel_model::piece channel_model::pull()
{
    piece out{{}, 0, {}};
    const int ready = d_end - lookahead() - d_start;
    if (ready <= d_done)
        return out;
    if (d_done == 0) {
        begin_chunk();
        if (d_truth_interval && d_time % d_truth_interval == 0)
            out.truth = truth();
    }
    compute_chunk();
    for (int rx = 0; rx < d_n_rx; ++rx)
        out.streams[rx] = &d_output(d_done, rx);
    out.count = std::min(ready, d_length) - d_done;
    d_done += out.count;
    if (d_done == d_length) {
        for (size_t link = 0; link < d_phases.size(); ++link)
            d_phases[link] = std::fmod(d_phases[link] + d_effects.offsets[link] * d_length, 2 * pi);
        d_fader.advance(d_length);
        d_time += d_length;
        d_start += d_length;
        d_done = 0;
    }
    return out;
}

clock_skew::clock_skew(int n_streams)
    : d_interpolator(sinc_pulse(0.9), 1),
      d_input(n_streams, std::vector<cfloat>(d_interpolator.reach() + 1)),
      d_time(d_input[0].size()), d_output(chunk, n_streams)
{
}

void clock_skew::push(const cfloat* const* streams, int count)
{
    for (size_t i = 0; i < d_input.size(); ++i)
        d_input[i].insert(d_input[i].end(), streams[i], streams[i] + count);
}

const MatrixXcf* clock_skew::pull(double clock_error)
{
    if (d_time + lookahead() > d_input[0].size())
        return nullptr;
    const double period = 1 / (1 + clock_error);
    for (size_t i = 0; i < d_input.size(); ++i)
        d_interpolator.run(d_input[i].data(), d_time + (chunk - 1) / 2.0 * (period - 1),
                           &d_output(0, i), chunk);
    d_time += chunk * period;
    constexpr int spent = 8192;
    if (d_time > spent + lookahead()) {
        for (auto& input : d_input)
            input.erase(input.begin(), input.begin() + spent);
        d_time -= spent;
    }
    return &d_output;
}

} // namespace gr::ostbc_blind
