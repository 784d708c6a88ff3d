#include "guarded_demodulator.h"

#include "core/numeric.h"
#include "core/samples.h"
#include "kernels/kernels.h"

namespace gr::ostbc_blind {

namespace {

template <class T>
void clear(std::vector<T>& values)
{
    std::fill(values.begin(), values.end(), T{});
}

bool is_finite(const frame_result& result)
{
    const Eigen::Map<const VectorXd> offsets(result.offsets.data(), result.offsets.size());
    const Eigen::Map<const VectorXf> llr(result.llr.data(), result.llr.size());
    // Only a frame that fits badly, as a singular channel does, can have overflowed its LLRs.
    return std::isfinite(result.noise_var + result.snr + offsets.sum() +
                         (result.trusted ? 0 : llr.sum()) +
                         kernels().energy(result.channel.data(), result.channel.size()));
}

} // namespace

guarded_demodulator::guarded_demodulator(frame_shape shape, int n_channel_values, int n_offsets)
    : demodulator(std::move(shape)), d_n_channel_values(n_channel_values), d_n_offsets(n_offsets)
{
}

void guarded_demodulator::demodulate(const cfloat* const* streams, const frame_context& context,
                                     frame_result& result)
{
    const auto& [layout, n_rx, n_samples] = shape();
    result.decisions.resize(layout.n_symbols());
    result.soft.resize(layout.n_symbols());
    result.llr.resize(size_t(layout.n_symbols()) * layout.points().bits());
    result.channel.resize(d_n_channel_values);
    result.offsets.resize(d_n_offsets);

    const cfloat* usable[max_rx];
    bool sound = true;
    float power = 0;
    for (int rx = 0; rx < n_rx; ++rx) {
        usable[rx] = streams[rx];
        float energy = kernels().energy(streams[rx], n_samples);
        if (!(energy < loudest)) {
            d_cleaned.resize(size_t(n_rx) * n_samples);
            cfloat* cleaned = &d_cleaned[size_t(rx) * n_samples];
            sound = copy_usable_samples(streams[rx], cleaned, n_samples) && sound;
            usable[rx] = cleaned;
            energy = kernels().energy(cleaned, n_samples);
        }
        power += energy / (float(n_rx) * n_samples);
    }

    frame_context checked = context;
    checked.follows = context.follows && d_previous_usable;
    result.iterations = 0;
    result.searched = true;
    if (power > quietest)
        estimate(usable, power, checked, result);
    d_previous_usable = power > quietest && is_finite(result);
    if (!d_previous_usable) {
        clear(result.decisions);
        clear(result.soft);
        clear(result.llr);
        clear(result.channel);
        clear(result.offsets);
        result.noise_var = result.snr = 0;
    }
    result.trusted = result.trusted && sound && d_previous_usable;
    for (double& offset : result.offsets)
        offset += context.removed_offset;
}

} // namespace gr::ostbc_blind
