#include "buffered_block.h"
#include "core/require.h"
#include "tags.h"

#include <gnuradio/ostbc_blind/blocks.h>

#include <atomic>
#include <deque>

namespace gr::ostbc_blind {

namespace {

constexpr size_t most_bytes_queued = 4 * max_pdu_bytes;
/// What an empty PDU is taken to occupy in the queue.
constexpr size_t pdu_overhead = 64;

class packet_encoder_impl : public packet_encoder, public buffered_block
{
public:
    packet_encoder_impl(const alphabet& points, int packet_symbols, bool fec,
                        int packets_per_segment, bool pdus, bool burst)
        : gr::block("packet_encoder", ports(pdus ? 0 : 1, 1), ports(1, sizeof(cfloat))),
          d_codec(points, packet_symbols, fec), d_per_segment(packets_per_segment), d_pdus(pdus),
          d_burst(burst)
    {
        require_between("packets_per_segment", packets_per_segment, 1, 1 << 20);
        if (pdus) {
            message_port_register_in(pdus_port);
            set_msg_handler(pdus_port, [this](const pmt::pmt_t& pdu) { enqueue(pdu); });
        }
    }

    uint64_t dropped_pdus() const override { return d_dropped; }

private:
    void enqueue(const pmt::pmt_t& pdu)
    {
        const bool sound = pmt::is_pair(pdu) && pmt::is_u8vector(pmt::cdr(pdu));
        const size_t length = sound ? pmt::length(pmt::cdr(pdu)) : 0;
        if (!sound || length > max_pdu_bytes || d_bytes_queued + length > most_bytes_queued) {
            if (d_dropped++ == 0)
                d_logger->warn(
                    "dropped a PDU: not bytes, over 16 MiB, or sent faster than the link carries");
            return;
        }
        d_queue.push_back(pmt::u8vector_elements(pmt::cdr(pdu)));
        d_bytes_queued += length + pdu_overhead;
    }

    void send(const uint8_t* payload, size_t length, uint8_t flags)
    {
        d_codec.encode({d_sequence, uint32_t(length), flags}, payload,
                       append<cfloat>(0, d_codec.n_symbols()));
        d_sequence += !(flags & packet_header::filler);
        d_in_segment = (d_in_segment + 1) % d_per_segment;
    }

    int absorb(const void* const* inputs, int count) override
    {
        const auto* bytes = static_cast<const uint8_t*>(inputs[0]);
        count = std::min<int>(count, d_codec.capacity() - d_partial.size());
        d_partial.insert(d_partial.end(), bytes, bytes + count);
        if (int(d_partial.size()) == d_codec.capacity()) {
            send(d_partial.data(), d_partial.size(), 0);
            d_partial.clear();
        }
        return count;
    }

    bool proceed() override
    {
        if (d_queue.empty()) {
            const bool idle = d_pdus && !d_burst && !input_has_ended();
            if (!idle && (d_in_segment == 0 || !(d_pdus || d_ended)))
                return false;
            send(nullptr, 0, packet_header::filler);
            return true;
        }
        const std::vector<uint8_t>& pdu = d_queue.front();
        const size_t length = std::min<size_t>(pdu.size() - d_sent, d_codec.capacity());
        const bool last = d_sent + length == pdu.size();
        send(pdu.data() + d_sent, length,
             (d_sent == 0 ? packet_header::opens_pdu : 0) | (last ? packet_header::closes_pdu : 0));
        d_sent = last ? 0 : d_sent + length;
        if (last) {
            d_bytes_queued -= pdu.size() + pdu_overhead;
            d_queue.pop_front();
        }
        return true;
    }

    bool input_has_ended() override
    {
        return d_pdus ? finished() && empty_p(pdus_port) : buffered_block::input_has_ended();
    }

    bool flush() override
    {
        if (!d_pdus)
            send(d_partial.data(), d_partial.size(), packet_header::ends_stream);
        d_partial.clear();
        d_ended = true;
        return false;
    }

    void restart() override
    {
        d_partial.clear();
        d_sent = d_sequence = d_in_segment = 0;
        d_ended = false;
    }

    packet_codec d_codec;
    const int d_per_segment;
    const bool d_pdus, d_burst;
    std::vector<uint8_t> d_partial;
    std::deque<std::vector<uint8_t>> d_queue;
    size_t d_bytes_queued = 0, d_sent = 0;
    uint32_t d_sequence = 0;
    int d_in_segment = 0;
    bool d_ended = false;
    std::atomic<uint64_t> d_dropped = 0;
};

} // namespace

packet_encoder::sptr packet_encoder::make(const alphabet& points, int packet_symbols, bool fec,
                                          int packets_per_segment, bool pdus, bool burst)
{
    return gnuradio::make_block_sptr<packet_encoder_impl>(points, packet_symbols, fec,
                                                          packets_per_segment, pdus, burst);
}

} // namespace gr::ostbc_blind
