#include "buffered_block.h"
#include "waveforms/segment_writer.h"

#include <gnuradio/ostbc_blind/blocks.h>

namespace gr::ostbc_blind {

namespace {

class segment_shaper_impl : public segment_shaper, public frame_block
{
public:
    segment_shaper_impl(const air_format& format, bool burst)
        : gr::block("segment_shaper", ports(format.n_tx, sizeof(cfloat)),
                    ports(format.n_tx, sizeof(cfloat))),
          frame_block(format.data_symbols, true), d_format(format), d_burst(burst), d_writer(format)
    {
    }

private:
    void process(const void* const* frame, int) override
    {
        const int length = d_format.segment_samples() + d_format.closing_samples();
        for (int tx = 0; tx < d_format.n_tx; ++tx) {
            if (const uint64_t start = output_offset(tx); d_burst) {
                add_item_tag(tx, start, pmt::intern("tx_sob"), pmt::PMT_T);
                add_item_tag(tx, start, pmt::intern("packet_len"), pmt::from_long(length));
                add_item_tag(tx, start + length - 1, pmt::intern("tx_eob"), pmt::PMT_T);
            }
            d_writer.write_segment(tx, static_cast<const cfloat*>(frame[tx]),
                                   append<cfloat>(tx, d_format.segment_samples()));
        }
        d_open = true;
        if (d_burst)
            close();
    }

    void close()
    {
        for (int tx = 0; d_open && tx < d_format.n_tx; ++tx)
            d_writer.write_closing(tx, append<cfloat>(tx, d_format.closing_samples()));
        d_open = false;
    }

    bool flush() override
    {
        frame_block::flush();
        close();
        return false;
    }

    void restart() override
    {
        frame_block::restart();
        d_open = false;
    }

    const air_format d_format;
    const bool d_burst;
    segment_writer d_writer;
    bool d_open = false;
};

} // namespace

segment_shaper::sptr segment_shaper::make(const air_format& format, bool burst)
{
    return gnuradio::make_block_sptr<segment_shaper_impl>(checked(format), burst);
}

} // namespace gr::ostbc_blind
