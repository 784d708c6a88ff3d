#pragma once

#include "core/pulses.h"
#include "frontend/front_end.h"

#include <volk/volk_alloc.hh>

#include <array>

namespace gr::ostbc_blind {

inline std::array<cfloat*, max_rx> columns_of(MatrixXcf& matrix)
{
    std::array<cfloat*, max_rx> columns{};
    for (int rx = 0; rx < matrix.cols(); ++rx)
        columns[rx] = &matrix(0, rx);
    return columns;
}

/// Takes the DC and the offset out of the front end's samples, and brings them to the symbol rate.
class symbol_resampler
{
public:
    struct placement {
        double start, period; ///< of the frames' symbols, in samples
        double offset, phase; ///< of the oscillator, at `start`
    };

    symbol_resampler(const air_format& format, int n_rx)
        : d_interpolator(pulse_of(format), format.samples_per_symbol),
          d_rate(format.samples_per_symbol), d_n_rx(n_rx)
    {
    }

    /// Symbols count from the first of the segment's frames. Samples that are not held count as
    /// zeros.
    void run(front_end& front, const placement& where, double first_symbol, int n_symbols,
             cfloat* const* streams, bool whitened);

private:
    interpolator d_interpolator;
    const int d_rate, d_n_rx;
    volk::vector<cfloat> d_mixed;
    MatrixXcf d_resampled;
};

} // namespace gr::ostbc_blind
