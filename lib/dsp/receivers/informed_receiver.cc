#include "informed_receiver.h"

#include "guarded_demodulator.h"

namespace gr::ostbc_blind {

namespace {

/// Detections that find the noise level, from a guess of 10 dB; the last gives the LLRs.
constexpr int n_rounds = 3;

class moving_receiver : public guarded_demodulator
{
public:
    moving_receiver(const frame_shape& shape, std::unique_ptr<scheme_model> model)
        : guarded_demodulator(shape, 0, model->shape().n_offsets), d_model(std::move(model))
    {
    }

    void inform(const channel_truth& truth) override
    {
        require(truth.interval > 0 && int(truth.offsets.size()) >= d_model->shape().n_offsets,
                "a moving channel needs a positive interval, and an offset for each link");
        d_offsets.assign(truth.offsets.begin(), truth.offsets.begin() + d_model->shape().n_offsets);
        d_first_time = truth.first_time;
        d_interval = truth.interval;
        d_channels.resize(truth.n_times);
        const size_t size = truth.taps.size() / truth.n_times;
        for (int i = 0; i < truth.n_times; ++i) {
            const auto first = truth.taps.begin() + i * size;
            require(
                d_model->from_sounding({{first, first + size}, truth.first_delay}, d_channels[i]),
                "the true channel does not have this link's shape");
        }
    }

private:
    void estimate(const cfloat* const* streams, float power, const frame_context& context,
                  frame_result& result) override
    {
        const segment_context segment{context};
        d_model->begin(streams, segment);
        result.noise_var = power / 10;
        for (int round = 1; round <= n_rounds; ++round) {
            double residual = 0, n_samples = 0, gain = 0;
            for (int unit = 0; unit < d_model->shape().n_units; ++unit) {
                const step s{0, unit, unit + 1, d_model->centre_of(unit, unit + 1)};
                interpolate(s.time);
                d_model->observe(s, {d_channel, d_offsets, result.noise_var, 0}, d_found);
                residual += d_found.residual;
                n_samples += d_found.n_samples;
                gain += d_channel.power / (d_model->shape().n_units * d_model->shape().n_gains);
                if (round == n_rounds)
                    d_model->write(s, result);
            }
            result.noise_var = std::max<float>(residual / n_samples, noise_floor * power);
            result.snr = gain / result.noise_var;
        }
        result.offsets = d_offsets;
        result.trusted = judge(result).is_trusted();
    }

    void interpolate(double time)
    {
        const double place = (time - d_first_time) / d_interval;
        const int before = std::clamp<int>(place, 0, d_channels.size() - 2);
        const coefficients &early = d_channels[before].value, &late = d_channels[before + 1].value;
        d_channel.value.resize(early.size());
        d_channel.slope.resize(early.size());
        for (size_t i = 0; i < early.size(); ++i) {
            clanes rotation = splat(cfloat(phasor(d_offsets[0] * time)));
            for (size_t k = i * n_lanes;
                 d_offsets.size() > 1 && k < std::min((i + 1) * n_lanes, d_offsets.size()); ++k)
                set_lane(rotation, k, cfloat(phasor(d_offsets[k] * time)));
            const clanes change = late[i] - early[i];
            d_channel.value[i] = (early[i] + change * float(place - before)) * rotation;
            d_channel.slope[i] = change * rotation * float(1 / d_interval);
        }
        d_channel.power = energy_of(d_channel.value);
    }

    const std::unique_ptr<scheme_model> d_model;
    std::vector<known_channel> d_channels;
    std::vector<double> d_offsets;
    double d_first_time = 0, d_interval = 1;
    channel_estimate d_channel;
    correlation d_found;
};

class informed_receiver : public demodulator
{
public:
    informed_receiver(sptr still, std::function<std::unique_ptr<scheme_model>()> make_model)
        : demodulator(still->shape()), d_still(std::move(still)),
          d_make_model(std::move(make_model))
    {
    }

    bool is_informed() const override { return true; }

    void inform(const channel_truth& truth) override
    {
        if (truth.n_times > 1 && !d_moving)
            d_moving = std::make_shared<moving_receiver>(shape(), d_make_model());
        d_chosen = truth.n_times > 1 ? d_moving : d_still;
        d_chosen->inform(truth);
    }

    void demodulate(const cfloat* const* streams, const frame_context& context,
                    frame_result& result) override
    {
        d_chosen->demodulate(streams, context, result);
    }

private:
    const sptr d_still;
    const std::function<std::unique_ptr<scheme_model>()> d_make_model;
    sptr d_moving, d_chosen = d_still;
};

} // namespace

demodulator::sptr make_informed_receiver(demodulator::sptr still,
                                         std::function<std::unique_ptr<scheme_model>()> make_model)
{
    return std::make_shared<informed_receiver>(std::move(still), std::move(make_model));
}

} // namespace gr::ostbc_blind
