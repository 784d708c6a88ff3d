#include "buffered_block.h"
#include "tags.h"

#include <gnuradio/ostbc_blind/blocks.h>

#include <mutex>
#include <utility>

namespace gr::ostbc_blind {

namespace {

constexpr size_t most_runs = 1000000;

class packet_decoder_impl : public packet_decoder, public frame_block
{
public:
    packet_decoder_impl(const alphabet& points, int packet_symbols, bool fec, bool keep_bad)
        : gr::block("packet_decoder", ports(1, sizeof(float)), ports(1, 1)),
          frame_block(packet_symbols * points.bits(), false), d_codec(points, packet_symbols, fec),
          d_keep_bad(keep_bad)
    {
        message_port_register_out(pdus_port);
    }

    std::map<std::string, int64_t> status() const override
    {
        const std::lock_guard lock(d_mutex);
        return {{"good", d_run.good},
                {"bad", d_run.bad},
                {"missed", d_run.missed},
                {"broken_pdus", d_run.broken_pdus},
                {"total_bytes", d_run.total_bytes}};
    }

    std::vector<run> runs() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_run.runs;
    }

private:
    void restart() override
    {
        frame_block::restart();
        const std::lock_guard lock(d_mutex);
        d_run = {};
    }

    void process(const void* const* frame, int) override
    {
        packet_header header;
        const bool sound = d_codec.decode(static_cast<const float*>(frame[0]), header);
        const std::lock_guard lock(d_mutex);
        if (!sound) {
            ++d_run.bad;
            if (d_keep_bad && d_run.total_bytes < 0) {
                add_item_tag(0, output_offset(0), d_bad_key, pmt::PMT_T);
                output((d_run.expected + d_run.bad_since) * d_codec.capacity(), d_codec.capacity());
            }
            ++d_run.bad_since;
            return;
        }

        // Sequence numbers wrap; one that goes back is a transmitter that has started again.
        const int32_t skipped = header.sequence - uint32_t(d_run.expected);
        const uint64_t sequence = skipped >= 0 ? d_run.expected + skipped : header.sequence;
        d_run.missed += std::max<int64_t>(skipped - int64_t(std::exchange(d_run.bad_since, 0)), 0);
        if (skipped != 0)
            abandon_pdu();
        d_run.expected = sequence;
        if (header.flags & packet_header::filler)
            return;
        ++d_run.expected;
        ++d_run.good;
        const uint64_t offset = sequence * d_codec.capacity();
        d_run.total_bytes = header.flags & packet_header::ends_stream ? offset + header.length : -1;
        record(offset, header.length);
        output(offset, header.length);
        reassemble(header);
    }

    void record(uint64_t offset, uint64_t length)
    {
        auto& runs = d_run.runs;
        const uint64_t position = output_offset(0);
        if (!runs.empty() && runs.back().offset + runs.back().length == offset &&
            runs.back().position + runs.back().length == position)
            runs.back().length += length;
        else if (length > 0 && runs.size() < most_runs)
            runs.push_back({offset, position, length});
    }

    void output(uint64_t offset, size_t length)
    {
        if (offset != d_run.next_offset && length > 0)
            add_item_tag(0, output_offset(0), byte_offset_key, pmt::from_uint64(offset));
        d_run.next_offset = offset + d_codec.capacity();
        std::copy_n(d_codec.payload(), length, append<uint8_t>(0, length));
    }

    void abandon_pdu()
    {
        d_run.broken_pdus += std::exchange(d_run.in_pdu, false);
        d_run.pdu.clear();
    }

    void reassemble(const packet_header& header)
    {
        if (header.flags & packet_header::opens_pdu) {
            abandon_pdu();
            d_run.in_pdu = true;
        }
        if (d_run.pdu.size() + header.length > max_pdu_bytes)
            abandon_pdu();
        if (!d_run.in_pdu)
            return;
        d_run.pdu.insert(d_run.pdu.end(), d_codec.payload(), d_codec.payload() + header.length);
        if (header.flags & packet_header::closes_pdu) {
            const pmt::pmt_t meta =
                with(pmt::make_dict(), "sequence", pmt::from_uint64(header.sequence));
            message_port_pub(
                pdus_port, pmt::cons(meta, pmt::init_u8vector(d_run.pdu.size(), d_run.pdu.data())));
            d_run.in_pdu = false;
            d_run.pdu.clear();
        }
    }

    packet_codec d_codec;
    const bool d_keep_bad;
    const pmt::pmt_t d_bad_key = pmt::intern("bad_packet");
    mutable std::mutex d_mutex;
    struct progress {
        int64_t good = 0, bad = 0, missed = 0, broken_pdus = 0, total_bytes = -1;
        uint64_t expected = 0, bad_since = 0, next_offset = 0;
        std::vector<run> runs;
        std::vector<uint8_t> pdu;
        bool in_pdu = false;
    } d_run;
};

} // namespace

packet_decoder::sptr packet_decoder::make(const alphabet& points, int packet_symbols, bool fec,
                                          bool keep_bad)
{
    return gnuradio::make_block_sptr<packet_decoder_impl>(points, packet_symbols, fec, keep_bad);
}

} // namespace gr::ostbc_blind
