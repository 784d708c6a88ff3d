#include "guarded_demodulator.h"

#include "core/numeric.h"
#include "core/samples.h"
#include "kernels/kernels.h"

namespace gr::ostbc_blind {

namespace {

constexpr float unjudged = -1;

template <class T>
void clear(std::vector<T>& values)
{
    std::fill(values.begin(), values.end(), T{});
}

void clear(frame_result& result)
{
    clear(result.decisions);
    clear(result.soft);
    clear(result.llr);
    clear(result.channel);
    clear(result.offsets);
    result.noise_var = result.snr = result.quality = result.doppler = 0;
    result.trusted = false;
}

bool is_finite(const frame_result& result)
{
    const Eigen::Map<const VectorXd> offsets(result.offsets.data(), result.offsets.size());
    const Eigen::Map<const VectorXf> llr(result.llr.data(), result.llr.size());
    // Only a frame that fits badly, as a singular channel does, can have overflowed its LLRs.
    return std::isfinite(result.noise_var + result.snr + result.doppler + offsets.sum() +
                         (result.trusted ? 0 : llr.sum()) +
                         kernels().energy(result.channel.data(), result.channel.size()));
}

} // namespace

guarded_demodulator::guarded_demodulator(frame_shape shape, int n_channel_values, int n_offsets)
    : demodulator(std::move(shape)), d_n_channel_values(n_channel_values), d_n_offsets(n_offsets),
      d_judge(this->shape().layout)
{
}

void guarded_demodulator::size(frame_result& result) const
{
    const frame_layout& layout = shape().layout;
    result.decisions.resize(layout.n_symbols());
    result.soft.resize(layout.n_symbols());
    result.llr.resize(size_t(layout.n_symbols()) * layout.points().bits());
    result.channel.resize(d_n_channel_values);
    result.offsets.resize(d_n_offsets);
    result.iterations = 0;
    result.doppler = 0;
    result.quality = unjudged;
    result.searched = true;
}

verdict guarded_demodulator::judge(frame_result& result) const
{
    const verdict found = d_judge(result.llr);
    result.quality = found.pilots_agree ? found.information : 0;
    return found;
}

std::array<const cfloat*, max_rx> guarded_demodulator::clean(const cfloat* const* streams,
                                                             int n_frames)
{
    const size_t n_rx = shape().n_streams, length = shape().n_samples, total = n_frames * length;
    auto usable = advanced(streams, n_rx, 0);
    d_levels.assign(n_frames, {0, true});
    for (size_t rx = 0; rx < n_rx; ++rx)
        for (int frame = 0; frame < n_frames; ++frame) {
            const cfloat* samples = streams[rx] + frame * length;
            float energy = kernels().energy(samples, length);
            if (!(energy < loudest)) {
                d_cleaned.resize(n_rx * total);
                if (usable[rx] == streams[rx])
                    usable[rx] = std::copy_n(streams[rx], total, &d_cleaned[rx * total]) - total;
                cfloat* cleaned = &d_cleaned[rx * total + frame * length];
                d_levels[frame].is_clean &= copy_usable_samples(samples, cleaned, length);
                energy = kernels().energy(cleaned, length);
            }
            d_levels[frame].power += energy / (n_rx * length);
        }
    return usable;
}

void guarded_demodulator::demodulate(const cfloat* const* streams, const frame_context& context,
                                     frame_result& result)
{
    demodulate_segment(streams, {context}, &result);
}

void guarded_demodulator::demodulate_segment(const cfloat* const* streams,
                                             const segment_context& context, frame_result* results)
{
    const auto usable = clean(streams, context.n_frames);
    for (int frame = 0; frame < context.n_frames; ++frame)
        size(results[frame]);
    const bool whole = estimate_segment(usable.data(), context, results);

    frame_context each = context;
    for (int frame = 0; frame < context.n_frames; ++frame) {
        frame_result& result = results[frame];
        const auto [power, is_clean] = d_levels[frame];
        const auto samples =
            advanced(usable.data(), shape().n_streams, long(frame) * shape().n_samples);
        each.follows = each.follows && d_was_finite;
        if (!whole && power > quietest)
            estimate(samples.data(), power, each, result);
        else if (!whole)
            skip(samples.data(), each);
        each.follows = true;
        each.gap = 0;

        d_was_finite = !(power > quietest) || is_finite(result);
        if (!(power > quietest && d_was_finite))
            clear(result);
        if (result.quality == unjudged)
            judge(result);
        result.trusted = result.trusted && is_clean;
        for (double& offset : result.offsets)
            offset += context.removed_offset;
    }
}

} // namespace gr::ostbc_blind
