#pragma once

#include <condition_variable>
#include <mutex>

namespace gr::ostbc_blind {

/// A block that tells the packet encoder upstream when the next segment is due.
class pacer
{
public:
    virtual ~pacer() = default;

    /// A segment's time on the air, in seconds; 0 if this does not pace.
    double segment_time() const { return d_segment_time; }

    /// Waits a little for the turn of the segment after `n_made`. Returns whether it has come.
    bool wait_for_turn(uint64_t n_made, std::chrono::microseconds patience)
    {
        std::unique_lock lock(d_mutex);
        return d_changed.wait_for(lock, patience, [&] { return n_made <= d_n_sent + d_allowance; });
    }

    void set_segments_sent(uint64_t count)
    {
        {
            const std::lock_guard lock(d_mutex);
            d_n_sent = count;
        }
        d_changed.notify_all();
    }

protected:
    double d_segment_time = 0;
    uint64_t d_allowance = 0; ///< segments that may be on their way

private:
    std::mutex d_mutex;
    std::condition_variable d_changed;
    uint64_t d_n_sent = 0;
};

} // namespace gr::ostbc_blind
