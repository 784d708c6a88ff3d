// The tags that one of our blocks writes and another reads.
#pragma once

#include <gnuradio/ostbc_blind/frame.h>
#include <pmt/pmt.h>

namespace gr::ostbc_blind {

inline const pmt::pmt_t sync_key = pmt::intern("sync");
inline const pmt::pmt_t truth_key = pmt::intern("true_channel");
inline const pmt::pmt_t byte_offset_key = pmt::intern("byte_offset");
inline const pmt::pmt_t pdus_port = pmt::intern("pdus");

inline pmt::pmt_t with(const pmt::pmt_t& dict, const char* key, const pmt::pmt_t& value)
{
    return pmt::dict_add(dict, pmt::intern(key), value);
}

inline pmt::pmt_t to_pmt(const frame_context& context)
{
    return pmt::init_f64vector(3, {double(context.follows), context.gap, context.removed_offset});
}

/// A tag of the same name from elsewhere leaves `context` as it is.
inline void read(const pmt::pmt_t& value, frame_context& context)
{
    if (!pmt::is_f64vector(value) || pmt::length(value) != 3)
        return;
    const auto fields = pmt::f64vector_elements(value);
    context.follows = fields[0] != 0;
    context.gap = fields[1];
    context.removed_offset = fields[2];
}

inline pmt::pmt_t to_pmt(const channel_truth& truth)
{
    pmt::pmt_t dict =
        with(pmt::make_dict(), "taps", pmt::init_c32vector(truth.taps.size(), truth.taps));
    dict = with(dict, "first_delay", pmt::from_long(truth.first_delay));
    return with(dict, "offsets", pmt::init_f64vector(truth.offsets.size(), truth.offsets));
}

inline void read(const pmt::pmt_t& dict, channel_truth& truth)
{
    const auto field = [&](const char* key) {
        return pmt::dict_ref(dict, pmt::intern(key), pmt::PMT_NIL);
    };
    truth = {pmt::c32vector_elements(field("taps")), int(pmt::to_long(field("first_delay"))),
             pmt::f64vector_elements(field("offsets"))};
}

} // namespace gr::ostbc_blind
