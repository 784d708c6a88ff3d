#include "interferer.h"

#include "kernels/kernels.h"

namespace gr::ostbc_blind {

interferer::interferer(int n_rx, uint64_t seed) : d_random(~seed), d_direction(n_rx)
{
    for (cfloat& gain : d_direction)
        gain = cfloat(phasor(2 * pi * d_random.uniform()));
}

void interferer::add_to(MatrixXcf& out, int count, const impairments& effects)
{
    d_wave.setOnes(count);
    if (effects.interference_band > 0)
        d_random.fill(d_wave.data(), count);
    if (effects.interference_band > 0 && effects.interference_band < 1) {
        // Four equal poles, placed so that the cascade is 3 dB down at the band's edges.
        const double corner = pi * effects.interference_band / std::sqrt(std::pow(2, 0.25) - 1);
        const double pole = std::exp(-corner), q = pole * pole;
        const double gain = std::sqrt(std::pow(1 - q, 7) / (1 + q * (9 + q * (9 + q))));
        for (cfloat& value : d_wave) {
            cdouble passed = gain * cdouble(value);
            for (cdouble& state : d_filter)
                passed = state = pole * state + passed;
            value = cfloat(passed);
        }
    }
    kernels().mix(d_wave.data(), 0, d_phase, effects.interference_frequency, d_wave.data(), count);
    d_phase = std::fmod(d_phase + effects.interference_frequency * count, 2 * pi);
    for (int rx = 0; rx < d_direction.size(); ++rx)
        out.col(rx).head(count) +=
            d_wave * (d_direction[rx] * float(std::sqrt(effects.interference_var)));
}

} // namespace gr::ostbc_blind
