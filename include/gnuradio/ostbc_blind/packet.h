#pragma once

#include <gnuradio/ostbc_blind/alphabet.h>

#include <cstdint>
#include <memory>

namespace gr::fec {
class generic_encoder;
class generic_decoder;
} // namespace gr::fec

namespace gr::ostbc_blind {

constexpr int max_pdu_bytes = 1 << 24;

struct packet_header {
    enum flag : uint8_t { opens_pdu = 1, closes_pdu = 2, ends_stream = 4, filler = 8 };

    uint32_t sequence = 0;
    uint32_t length = 0;
    uint8_t flags = 0;
};

/// Packets of a fixed number of symbols: header, payload, CRC; scrambled; then optionally
/// convolutionally coded and interleaved. docs/formats.md has the layout.
class OSTBC_BLIND_API packet_codec
{
public:
    packet_codec(alphabet points, int n_symbols, bool fec);

    /// The most payload bytes in a packet of `n_bits`; zero or less if it is too short.
    static long capacity_for(long n_bits, bool fec);

    int n_symbols() const { return d_n_symbols; }
    int n_llrs() const { return d_n_symbols * d_points.bits(); }
    int capacity() const { return d_capacity; }

    void encode(const packet_header& header, const uint8_t* payload, cfloat* symbols);
    /// Returns whether the packet is sound. Either way payload() then holds capacity() bytes.
    bool decode(const float* llr, packet_header& header);
    const uint8_t* payload() const;

private:
    void scramble();
    uint32_t checksum() const;
    void add_fec();
    void remove_fec(const float* llr);

    alphabet d_points;
    int d_n_symbols, d_capacity;
    std::vector<uint8_t> d_bytes, d_scrambler, d_wire, d_plain_bits, d_coded_bits;
    std::vector<int> d_interleaver;
    std::shared_ptr<fec::generic_encoder> d_encoder;
    std::shared_ptr<fec::generic_decoder> d_decoder;
};

} // namespace gr::ostbc_blind
