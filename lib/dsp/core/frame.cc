#include "require.h"
#include "samples.h"

#include <gnuradio/ostbc_blind/frame.h>

namespace gr::ostbc_blind {

frame_layout::frame_layout(alphabet points, std::vector<cfloat> pilots)
    : d_points(std::move(points)), d_pilots(std::move(pilots))
{
    for (int symbol = 0; symbol < n_symbols(); ++symbol) {
        if (is_pilot(symbol)) {
            require(std::abs(d_pilots[symbol]) < 1e3f, "pilots must be NaN or of moderate size");
            continue;
        }
        if (symbol == 0 || is_pilot(symbol - 1))
            d_runs.push_back({symbol, 0});
        ++d_runs.back().count;
        ++d_n_data;
    }
}

modulator::modulator(frame_shape shape) : d_shape(std::move(shape))
{
    require_between("n_tx", d_shape.n_streams, 1, max_tx);
    require_between("the samples in a frame", d_shape.n_samples, 1, max_frame_samples);
}

demodulator::demodulator(frame_shape shape) : d_shape(std::move(shape))
{
    require_between("n_rx", d_shape.n_streams, 1, max_rx);
    require_between("the samples in a frame", d_shape.n_samples, 1, max_frame_samples);
}

void demodulator::demodulate_segment(const cfloat* const* streams, const segment_context& context,
                                     frame_result* results)
{
    frame_context each = context;
    for (int frame = 0; frame < context.n_frames; ++frame) {
        demodulate(advanced(streams, d_shape.n_streams, long(frame) * d_shape.n_samples).data(),
                   each, results[frame]);
        each.follows = true;
        each.gap = 0;
    }
}

} // namespace gr::ostbc_blind
