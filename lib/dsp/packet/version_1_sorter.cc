#include "version_1_sorter.h"

namespace gr::ostbc_blind {

/// A packet that follows directly has only to fear a rival that broke off at that very place.
bool version_1_sorter::is_only_owner(const sender& s, uint32_t sequence) const
{
    if (!s.may_own(sequence))
        return false;
    return sequence == s.next ? !d_rivals.count(sequence)
                              : d_rivals.empty() || *d_rivals.begin() > sequence;
}

void version_1_sorter::replace_present(sender with)
{
    if (d_present.is_open && d_rivals.size() < most_remembered)
        d_rivals.insert(d_present.next);
    d_present = with;
}

bool version_1_sorter::adopt_filler(packet_header& header) const
{
    header.identity = d_present.identity;
    return d_n_identities == 0 || is_only_owner(d_present, header.sequence);
}

std::optional<uint64_t> version_1_sorter::sort(packet_header& header, uint32_t checksum,
                                               uint64_t position)
{
    if (d_positions.size() == most_remembered)
        d_positions.clear();
    const uint32_t sequence = header.sequence;
    const auto [known, is_new] = d_positions.emplace(uint64_t(sequence) << 32 | checksum, position);
    const bool follows = sequence == d_present.next;
    sender* owner = &d_present;
    if (is_only_owner(d_present, sequence) && (follows || (is_new && !d_echo.is_open))) {
        d_echo = {};
    } else if (!is_new) {
        if (!d_echo.may_own(sequence))
            d_echo = {d_n_identities++};
        owner = &d_echo;
    } else {
        const bool is_echo = is_only_owner(d_echo, sequence) && !d_present.may_own(sequence);
        replace_present(is_echo ? d_echo : sender{d_n_identities++});
        d_echo = {};
    }
    header.identity = owner->identity;
    owner->next = sequence + 1;
    owner->is_open = !(header.flags & packet_header::ends_stream);
    return is_new ? std::nullopt : std::optional(known->second);
}

} // namespace gr::ostbc_blind
