#pragma once

#include <gnuradio/ostbc_blind/packet.h>

#include <optional>
#include <set>
#include <unordered_map>

namespace gr::ostbc_blind {

/// Packets of version 1 do not say whose they are. This gives them identities, and joins one to a
/// transmission only where no other that was heard could own it.
class version_1_sorter
{
public:
    /// Packets whose content is remembered.
    static constexpr size_t most_remembered = 1 << 20;

    /// Sets the header's identity. Returns where the same packet's payload went before, if it has
    /// been heard; otherwise notes that it goes to `position`.
    std::optional<uint64_t> sort(packet_header& header, uint32_t checksum, uint64_t position);
    /// The signal has stopped and started again, so the next packet may be anyone's.
    void note_break() { d_is_after_break = true; }
    /// Whether a filler, which is nobody's for sure, may count for the present transmission.
    bool adopt_filler(packet_header& header) const;

private:
    static constexpr uint64_t nothing = UINT64_MAX;

    struct sender {
        uint32_t identity = 0, next = 0;
        bool is_open = false;
        uint64_t first_missing = nothing; ///< of its packets
        uint32_t repeated = 0;            ///< of an echo: whose packet it last repeated

        bool may_own(uint32_t sequence) const { return is_open && int32_t(sequence - next) >= 0; }
    };
    struct heard_packet {
        uint64_t position;
        uint32_t identity;
    };

    bool is_only_owner(const sender& s, uint32_t sequence) const;
    sender& owner_of_new(uint32_t sequence);
    sender& owner_of_repeat(uint32_t sequence, uint32_t original);
    sender stranger() { return {d_n_identities++, 0, false, 0}; }

    sender d_present, d_echo;    ///< an echo has so far only repeated what was heard
    std::set<uint32_t> d_rivals; ///< the next packet of each that broke off
    /// The first packet that any recent rival lacks.
    uint64_t d_first_contested = nothing;
    uint32_t d_n_identities = 0, d_expected = 0;
    uint64_t d_n_in_order = 0;
    bool d_is_after_break = false;
    std::unordered_map<uint64_t, heard_packet> d_heard; ///< by sequence number and CRC
};

} // namespace gr::ostbc_blind
