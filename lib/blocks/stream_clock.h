#pragma once

#include "tags.h"

#include <deque>

namespace gr::ostbc_blind {

/// The radio's time at each sample of a stream, from its "rx_time" and "rx_rate" tags.
class stream_clock
{
public:
    explicit stream_clock(double sample_rate) : d_rate(sample_rate) {}

    /// Reads a tag on the sample at `position`. Returns how many samples were lost before that one.
    /// They move it on by `padding(lost)`, which the caller inserts.
    template <class Padding>
    int64_t read(const tag_t& tag, uint64_t position, Padding padding)
    {
        if (tag.key == d_rate_key && pmt::is_real(tag.value) && pmt::to_double(tag.value) > 0 &&
            d_rate > 0)
            d_rate = pmt::to_double(tag.value);
        const auto time = tag.key == rx_time_key && d_rate > 0 ? time_of(tag.value) : std::nullopt;
        if (!time)
            return 0;
        const double late = d_marks.empty() ? 0
                                            : (*time - d_marks.back().time) * d_rate -
                                                  (position - d_marks.back().position);
        const int64_t lost = std::llround(std::clamp(late, 0.0, 1e18));
        d_marks.push_back({double(position + padding(lost)), *time});
        if (d_marks.size() > most_marks)
            d_marks.pop_front();
        return lost;
    }

    /// For positions that never go back.
    std::optional<radio_time> time_at(double position)
    {
        while (d_marks.size() > 1 && d_marks[1].position <= position + 1)
            d_marks.pop_front();
        if (d_marks.empty())
            return {};
        return d_marks[0].time + (position - d_marks[0].position) / d_rate;
    }

private:
    static constexpr size_t most_marks = 1024;
    struct mark {
        double position;
        radio_time time;
    };

    pmt::pmt_t d_rate_key = pmt::intern("rx_rate");
    double d_rate;
    std::deque<mark> d_marks;
};

} // namespace gr::ostbc_blind
