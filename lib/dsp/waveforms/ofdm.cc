// The inverse FFT and the cyclic prefix, around any modulator of subcarriers.
#include "ofdm.h"

#include <gnuradio/fft/fft.h>

namespace gr::ostbc_blind {

frame_shape with_prefixes(frame_shape shape, const ofdm_waveform& waveform)
{
    require_between("fft_size", waveform.fft_size, 16, 4096);
    require_between("cyclic_prefix", waveform.cyclic_prefix, 0, waveform.fft_size);
    const int n_carriers = waveform.carriers.size();
    require(n_carriers > 0 && shape.n_samples % n_carriers == 0,
            "the carriers do not match the frame");
    const long n_samples =
        long(shape.n_samples / n_carriers) * (waveform.fft_size + waveform.cyclic_prefix);
    require_between("the samples in a frame", n_samples, 1, max_frame_samples);
    shape.n_samples = n_samples;
    return shape;
}

namespace {

class ofdm_modulator : public modulator
{
public:
    ofdm_modulator(sptr inner, const ofdm_waveform& waveform)
        : modulator(with_prefixes(inner->shape(), waveform)), d_inner(std::move(inner)),
          d_cells(d_inner->shape(), waveform), d_fft(waveform.fft_size)
    {
        std::fill_n(d_fft.get_inbuf(), waveform.fft_size, 0);
    }

    void modulate(const cfloat* symbols, cfloat* const* streams) override
    {
        d_inner->modulate(symbols, d_cells.streams.data());
        d_cells.scale_cells();
        for (int tx = 0; tx < shape().n_streams; ++tx) {
            cfloat* out = streams[tx];
            for (int symbol = 0; symbol < d_cells.n_symbols; ++symbol) {
                const cfloat* cells = d_cells.streams[tx] + symbol * d_cells.n_carriers;
                for (const auto& run : d_cells.runs)
                    std::copy_n(cells + run.carrier, run.count, d_fft.get_inbuf() + run.bin);
                d_fft.execute();
                const cfloat* time = d_fft.get_outbuf();
                out = std::copy_n(time + d_cells.size - d_cells.prefix, d_cells.prefix, out);
                out = std::copy_n(time, d_cells.size, out);
            }
        }
    }

private:
    sptr d_inner;
    carrier_buffers d_cells;
    fft::fft_complex_rev d_fft;
};

} // namespace

modulator::sptr add_ofdm(modulator::sptr carriers, const ofdm_waveform& waveform)
{
    return std::make_shared<ofdm_modulator>(std::move(carriers), waveform);
}

} // namespace gr::ostbc_blind
