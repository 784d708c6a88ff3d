// The FFT and the cyclic prefix, around any modulator or demodulator of carriers.
#include "core/numeric.h"
#include "kernels/kernels.h"

#include <gnuradio/fft/fft.h>
#include <gnuradio/ostbc_blind/ofdm.h>

namespace gr::ostbc_blind {

namespace {

/// A frame's carriers on every antenna, and where they lie in the FFT.
class carrier_buffers
{
public:
    struct run {
        int carrier, bin, count;
    };

    carrier_buffers(const frame_shape& inner, const ofdm_waveform& waveform)
        : size(waveform.fft_size), prefix(waveform.cyclic_prefix),
          n_carriers(waveform.carriers.size()), n_symbols(inner.n_samples / n_carriers),
          scale(1 / std::sqrt(float(size))), d_cells(size_t(inner.n_streams) * inner.n_samples)
    {
        for (int stream = 0; stream < inner.n_streams; ++stream)
            streams.push_back(&d_cells[size_t(stream) * inner.n_samples]);
        for (int carrier = 0; carrier < n_carriers; ++carrier) {
            const int bin = (waveform.carriers[carrier] % size + size) % size;
            if (runs.empty() || runs.back().bin + runs.back().count != bin)
                runs.push_back({carrier, bin, 0});
            ++runs.back().count;
        }
    }

    void scale_cells()
    {
        cfloat* all = d_cells.data();
        kernels().combine_real(&all, &scale, 1, all, d_cells.size());
    }

    const int size, prefix, n_carriers, n_symbols;
    const float scale;
    std::vector<run> runs;
    std::vector<cfloat*> streams;

private:
    std::vector<cfloat> d_cells;
};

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

class ofdm_demodulator : public demodulator
{
public:
    ofdm_demodulator(sptr inner, const ofdm_waveform& waveform)
        : demodulator(with_prefixes(inner->shape(), waveform)), d_inner(std::move(inner)),
          d_carriers(waveform.carriers), d_cells(d_inner->shape(), waveform),
          d_fft(waveform.fft_size)
    {
    }

    void demodulate(const cfloat* const* streams, const frame_context& context,
                    frame_result& result) override
    {
        const int period = d_cells.size + d_cells.prefix;
        for (int rx = 0; rx < shape().n_streams; ++rx)
            for (int symbol = 0; symbol < d_cells.n_symbols; ++symbol) {
                std::copy_n(streams[rx] + symbol * period + d_cells.prefix, d_cells.size,
                            d_fft.get_inbuf());
                d_fft.execute();
                cfloat* cells = d_cells.streams[rx] + symbol * d_cells.n_carriers;
                for (const auto& run : d_cells.runs)
                    std::copy_n(d_fft.get_outbuf() + run.bin, run.count, cells + run.carrier);
            }
        d_cells.scale_cells();
        frame_context in_symbols = context;
        in_symbols.gap /= period;
        in_symbols.removed_offset *= period;
        d_inner->demodulate(d_cells.streams.data(), in_symbols, result);
        for (double& offset : result.offsets)
            offset /= period;
    }

    bool is_informed() const override { return d_inner->is_informed(); }

    /// Turns taps into the response that the first OFDM symbol sees.
    void inform(const channel_truth& truth) override
    {
        const int n_links = truth.offsets.size();
        require(n_links > 0, "the true channel needs an offset for each link");
        const double middle = d_cells.prefix + (d_cells.size - 1) / 2.0;
        channel_truth response{std::vector<cfloat>(d_carriers.size() * n_links),
                               0,
                               {truth.offsets[0] * (d_cells.size + d_cells.prefix)}};
        for (size_t c = 0; c < d_carriers.size(); ++c)
            for (int tap = 0; tap < int(truth.taps.size()) / n_links; ++tap) {
                const double delay = tap + truth.first_delay;
                const cfloat turn(phasor(truth.offsets[0] * middle -
                                         2 * pi * d_carriers[c] * delay / d_cells.size));
                for (int link = 0; link < n_links; ++link)
                    response.taps[c * n_links + link] += turn * truth.taps[tap * n_links + link];
            }
        d_inner->inform(response);
    }

private:
    sptr d_inner;
    std::vector<int> d_carriers;
    carrier_buffers d_cells;
    fft::fft_complex_fwd d_fft;
};

} // namespace

modulator::sptr add_ofdm(modulator::sptr carriers, const ofdm_waveform& waveform)
{
    return std::make_shared<ofdm_modulator>(std::move(carriers), waveform);
}

demodulator::sptr add_ofdm(demodulator::sptr carriers, const ofdm_waveform& waveform)
{
    return std::make_shared<ofdm_demodulator>(std::move(carriers), waveform);
}

} // namespace gr::ostbc_blind
