#include "buffered_block.h"
#include "sync/segment_tracker.h"
#include "tags.h"

#include <gnuradio/ostbc_blind/blocks.h>

#include <mutex>
#include <utility>

namespace gr::ostbc_blind {

namespace {

class synchroniser_impl : public synchroniser, public buffered_block
{
public:
    synchroniser_impl(const air_format& format, const sync_settings& settings)
        : gr::block("synchroniser", ports(settings.n_rx, sizeof(cfloat)),
                    ports(settings.n_rx, sizeof(cfloat))),
          d_format(format), d_settings(settings), d_tracker(std::in_place, format, settings)
    {
    }

    std::map<std::string, double> status() const override
    {
        const std::lock_guard lock(d_mutex);
        return {{"segments", d_stats.segments},
                {"acquisitions", d_stats.acquisitions},
                {"losses", d_stats.losses},
                {"clock_ppm", d_stats.clock_error * 1e6},
                {"mirrored", d_stats.faults.is_mirrored},
                {"blanked", d_stats.faults.blanked},
                {"tones", d_stats.faults.tones},
                {"null_db", 10 * std::log10(d_stats.faults.suppression)},
                {"image", std::sqrt(d_stats.faults.image)}};
    }

private:
    int absorb(const void* const* inputs, int count) override
    {
        count = std::min(count, d_tracker->wanted());
        d_tracker->push(reinterpret_cast<const cfloat* const*>(inputs), count);
        d_used = true;
        return count;
    }

    bool proceed() override
    {
        if (d_tracker->wanted() > 0)
            return false;
        if (const segment_context* context = d_tracker->step()) {
            add_item_tag(0, output_offset(0), sync_key, to_pmt(*context));
            add_item_tag(0, output_offset(0), soundings_key,
                         soundings_of(*context, d_format.data_symbols));
            cfloat* streams[max_rx];
            for (int rx = 0; rx < d_settings.n_rx; ++rx)
                streams[rx] = append<cfloat>(rx, d_format.data_symbols);
            d_tracker->extract(streams);
            const std::lock_guard lock(d_mutex);
            d_stats = d_tracker->stats();
        }
        return true;
    }

    bool flush() override { return d_tracker->pad(); }

    void restart() override
    {
        if (std::exchange(d_used, false))
            d_tracker.emplace(d_format, d_settings);
        const std::lock_guard lock(d_mutex);
        d_stats = {};
    }

    const air_format d_format;
    const sync_settings d_settings;
    std::optional<segment_tracker> d_tracker;
    bool d_used = false;
    mutable std::mutex d_mutex;
    segment_tracker::statistics d_stats;
};

} // namespace

synchroniser::sptr synchroniser::make(const air_format& format, const sync_settings& settings)
{
    require_between("n_rx", settings.n_rx, 1, max_rx);
    return gnuradio::make_block_sptr<synchroniser_impl>(format, settings);
}

} // namespace gr::ostbc_blind
