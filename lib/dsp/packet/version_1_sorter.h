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
    /// Whether a filler, which is nobody's for sure, may count for the present transmission.
    bool adopt_filler(packet_header& header) const;

private:
    struct sender {
        uint32_t identity = 0, next = 0;
        bool is_open = false;

        bool may_own(uint32_t sequence) const { return is_open && int32_t(sequence - next) >= 0; }
    };

    bool is_only_owner(const sender& s, uint32_t sequence) const;
    void replace_present(sender with);

    sender d_present, d_echo;    ///< an echo has so far only repeated what was heard
    std::set<uint32_t> d_rivals; ///< the next packet of each that broke off
    uint32_t d_n_identities = 0;
    std::unordered_map<uint64_t, uint64_t> d_positions; ///< by sequence number and CRC
};

} // namespace gr::ostbc_blind
