#pragma once

#include "fader.h"

#include <array>

namespace gr::ostbc_blind {

/// A tone, or band-limited Gaussian noise, that arrives from one random direction.
class interferer
{
public:
    interferer(int n_rx, uint64_t seed);

    /// Adds the next samples to every column of `out`.
    void add_to(MatrixXcf& out, int count, const impairments& effects);

private:
    static constexpr int n_poles = 4;

    gaussian_source d_random;
    VectorXcf d_direction, d_wave;
    std::array<cdouble, n_poles> d_filter{};
    double d_phase = 0;
};

} // namespace gr::ostbc_blind
