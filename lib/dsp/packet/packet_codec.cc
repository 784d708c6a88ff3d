#include "core/numeric.h"
#include "kernels/kernels.h"

#include <boost/crc.hpp>
#include <gnuradio/fec/cc_decoder.h>
#include <gnuradio/fec/cc_encoder.h>
#include <gnuradio/ostbc_blind/packet.h>

#include <numeric>

namespace gr::ostbc_blind {

namespace {

constexpr int header_bytes = 8;
constexpr int crc_bytes = 4;
constexpr int constraint_length = 7;
const std::vector<int> polynomials = {109, 79};

void put(uint8_t* bytes, int count, uint32_t value)
{
    for (int i = 0; i < count; ++i)
        bytes[i] = value >> (8 * (count - 1 - i));
}

uint32_t get(const uint8_t* bytes, int count)
{
    uint32_t value = 0;
    for (int i = 0; i < count; ++i)
        value = value << 8 | bytes[i];
    return value;
}

/// The sequence of x^23 + x^18 + 1.
std::vector<uint8_t> scrambling_bytes(size_t count)
{
    std::vector<uint8_t> bytes(count);
    uint32_t state = 0x5a3c69;
    for (uint8_t& byte : bytes)
        for (int bit = 0; bit < 8; ++bit) {
            state = state << 1 | ((state >> 22 ^ state >> 17) & 1);
            byte = byte << 1 | (state & 1);
        }
    return bytes;
}

} // namespace

long packet_codec::capacity_for(long n_bits, bool fec)
{
    return (fec ? n_bits / 2 - (constraint_length - 1) : n_bits) / 8 - header_bytes - crc_bytes;
}

packet_codec::packet_codec(alphabet points, int n_symbols, bool fec)
    : d_points(std::move(points)), d_n_symbols(n_symbols)
{
    const long capacity = capacity_for(long(n_symbols) * d_points.bits(), fec);
    require_between("the payload bytes of a packet", capacity, 1, 1 << 22);
    d_capacity = capacity;
    d_bytes.resize(header_bytes + d_capacity + crc_bytes);
    // Bits left over at the end of the packet keep the scrambler's values.
    d_wire = d_scrambler = scrambling_bytes(ceil_div(n_llrs(), 8) + 1);
    if (!fec)
        return;
    const int n_plain = 8 * d_bytes.size();
    d_encoder =
        fec::code::cc_encoder::make(n_plain, constraint_length, 2, polynomials, 0, CC_TERMINATED);
    d_decoder = fec::code::cc_decoder::make(n_plain, constraint_length, 2, polynomials, 0, -1,
                                            CC_TERMINATED);
    d_plain_bits.resize(n_plain + 8 * constraint_length);
    d_interleaver.resize(2 * (n_plain + constraint_length - 1));
    d_coded_bits.resize(d_interleaver.size() + 16 * constraint_length);
    std::iota(d_interleaver.begin(), d_interleaver.end(), 0);
    std::mt19937 random(1); // not std::shuffle, which differs between libraries
    for (size_t i = d_interleaver.size() - 1; i > 0; --i)
        std::swap(d_interleaver[i], d_interleaver[random() % (i + 1)]);
}

const uint8_t* packet_codec::payload() const { return &d_bytes[header_bytes]; }

void packet_codec::scramble()
{
    std::transform(d_bytes.begin(), d_bytes.end(), d_scrambler.begin(), d_bytes.begin(),
                   std::bit_xor<>());
}

uint32_t packet_codec::checksum() const
{
    boost::crc_32_type crc;
    crc.process_bytes(d_bytes.data(), header_bytes + d_capacity);
    return crc.checksum();
}

void packet_codec::encode(const packet_header& header, const uint8_t* payload, cfloat* symbols)
{
    require(header.length <= uint32_t(d_capacity), "the payload does not fit in a packet");
    put(&d_bytes[0], 4, header.sequence);
    put(&d_bytes[4], 1, header.flags);
    put(&d_bytes[5], 3, header.length);
    std::fill(std::copy_n(payload, header.length, &d_bytes[header_bytes]),
              &d_bytes[header_bytes + d_capacity], 0);
    put(&d_bytes[header_bytes + d_capacity], crc_bytes, checksum());
    scramble();
    if (d_encoder)
        add_fec();
    else
        std::copy(d_bytes.begin(), d_bytes.end(), d_wire.begin());

    const int bits = d_points.bits(), mask = d_points.size() - 1, count = d_n_symbols;
    const cfloat* points = d_points.points().data();
    const uint8_t* wire = d_wire.data();
    for (int i = 0, at = 0; i < count; ++i, at += bits) {
        const unsigned pair = wire[at >> 3] << 8 | wire[(at >> 3) + 1];
        symbols[i] = points[pair >> (16 - bits - (at & 7)) & mask];
    }
}

void packet_codec::add_fec()
{
    for (size_t i = 0; i < 8 * d_bytes.size(); ++i)
        d_plain_bits[i] = d_bytes[i / 8] >> (7 - i % 8) & 1;
    d_encoder->generic_work(d_plain_bits.data(), d_coded_bits.data());
    for (size_t i = 0; i < d_interleaver.size(); ++i) {
        const int shift = 7 - i % 8;
        d_wire[i / 8] = (d_wire[i / 8] & ~(1 << shift)) | (d_coded_bits[d_interleaver[i]] & 1)
                                                              << shift;
    }
}

void packet_codec::remove_fec(const float* llr)
{
    // The decoder takes bytes in which 128 means no knowledge.
    const Eigen::Map<const Eigen::ArrayXf> values(llr, d_interleaver.size());
    const float scale = 64 / values.abs().mean();
    for (size_t i = 0; i < d_interleaver.size(); ++i) {
        const float value = llr[i] * scale;
        d_coded_bits[d_interleaver[i]] =
            std::isnan(value) ? 128 : 128 + std::clamp(value, -128.0f, 127.0f);
    }
    d_decoder->generic_work(d_coded_bits.data(), d_plain_bits.data());
    for (size_t i = 0; i < 8 * d_bytes.size(); ++i)
        d_bytes[i / 8] = d_bytes[i / 8] << 1 | (d_plain_bits[i] & 1);
}

bool packet_codec::decode(const float* llr, packet_header& header)
{
    if (d_decoder)
        remove_fec(llr);
    else
        kernels().pack_signs(llr, d_bytes.data(), d_bytes.size());
    scramble();
    header = {get(&d_bytes[0], 4), get(&d_bytes[5], 3), d_bytes[4]};
    return get(&d_bytes[header_bytes + d_capacity], crc_bytes) == checksum() &&
           header.length <= uint32_t(d_capacity);
}

} // namespace gr::ostbc_blind
