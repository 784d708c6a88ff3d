// The tags that one of our blocks writes and another reads.
#pragma once

#include <gnuradio/ostbc_blind/frame.h>
#include <gnuradio/tags.h>
#include <pmt/pmt.h>

namespace gr::ostbc_blind {

inline const pmt::pmt_t sync_key = pmt::intern("sync");
inline const pmt::pmt_t soundings_key = pmt::intern("soundings");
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
    context.synchronised = true;
}

inline pmt::pmt_t to_pmt(const sounding& s)
{
    const double fields[] = {double(s.first_delay), double(s.n_taps), s.time, s.extent,
                             s.noise_var,           s.energy};
    return pmt::cons(pmt::init_f64vector(std::size(fields), fields),
                     pmt::init_c32vector(s.taps.size(), s.taps.data()));
}

inline void read(const pmt::pmt_t& pair, sounding& s)
{
    size_t count = 0;
    const double* fields = pmt::f64vector_elements(pmt::car(pair), count);
    if (count != 6)
        throw std::invalid_argument("the tag 'soundings' is not a synchroniser's");
    const cfloat* taps = pmt::c32vector_elements(pmt::cdr(pair), count);
    s.taps.assign(taps, taps + count);
    s = {std::move(s.taps), int(fields[0]),   int(fields[1]),  fields[2],
         fields[3],         float(fields[4]), float(fields[5])};
}

/// The value of a "soundings" tag: a segment's length in symbols, and the sync words at its ends.
inline pmt::pmt_t soundings_of(const segment_context& context, long n_symbols)
{
    return pmt::make_tuple(pmt::from_long(n_symbols), to_pmt(context.opening),
                           to_pmt(context.closing));
}

/// 0 for any other tag.
inline long segment_length_of(const tag_t& tag)
{
    const bool ours = tag.key == soundings_key && pmt::is_tuple(tag.value) &&
                      pmt::length(tag.value) == 3 && pmt::is_integer(pmt::tuple_ref(tag.value, 0));
    return ours ? pmt::to_long(pmt::tuple_ref(tag.value, 0)) : 0;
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
