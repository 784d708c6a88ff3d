#include "buffered_block.h"
#include "kernels/kernels.h"
#include "stream_clock.h"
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
        double_buffers();
        prefer_units_of(format.data_symbols);
    }

    std::map<std::string, double> status() const override
    {
        const std::lock_guard lock(d_mutex);
        return {{"segments", d_stats.segments},
                {"acquisitions", d_stats.acquisitions},
                {"losses", d_stats.losses},
                {"clock_ppm", d_stats.clock_error * 1e6},
                {"gaps", d_gaps},
                {"lost_samples", d_lost_samples},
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
        for (const tag_t& tag : tags_ahead(0, count))
            if (tag.offset > input_offset())
                count = std::min<int>(count, tag.offset - input_offset());
            else if (!d_has_read_tags)
                read_time(tag);
        if ((d_has_read_tags = d_padding > 0))
            return 0;
        const auto* streams = reinterpret_cast<const cfloat* const*>(inputs);
        push(streams, count);
        if (d_stats.segments == 0 && !d_has_logged)
            listen(streams[0], count);
        return count;
    }

    void push(const cfloat* const* streams, int count)
    {
        d_tracker->push(streams, count);
        d_position += count;
    }

    /// Zeros stand in for lost samples, so that the frames after them keep their places. Whole
    /// segments need none.
    void read_time(const tag_t& tag)
    {
        const int64_t period = d_format.segment_samples();
        const auto padding = [&](int64_t lost) { return std::min(lost, period + lost % period); };
        const int64_t lost = d_clock.read(tag, d_position + d_padding, padding);
        d_padding += padding(lost);
        const std::lock_guard lock(d_mutex);
        d_gaps += lost > 0;
        d_lost_samples += lost;
    }

    /// Says once why a signal gives no sync word, as far as its autocorrelation shows.
    void listen(const cfloat* samples, int count)
    {
        constexpr double enough = 1 << 20; // samples
        constexpr double not_white = 0.1;  // a signal that fills 90 % of the band has as much
        cfloat total;
        kernels().add_up(samples, count, total);
        const float energy = kernels().energy(samples, count);
        if (count < 2 || !std::isfinite(energy))
            return;
        const double of_mean = std::norm(total) / count;
        d_correlation += inner(samples, samples + 1, count - 1) - of_mean * (count - 1) / count;
        d_energy += energy - of_mean;
        if (d_position < enough || !(std::abs(d_correlation) > not_white * d_energy))
            return;
        d_has_logged = true;
        const double centre = std::arg(d_correlation);
        const std::string cause =
            std::abs(centre) > d_settings.max_offset
                ? "it is centred about " + std::to_string(std::lround(100 * centre / (2 * pi))) +
                      " % of the sample rate off, beyond max_offset_hz"
                : "the two ends may differ in their link or their sample rate";
        d_logger->warn("there is a signal, but no sync word of this link: " + cause +
                       ". `ostbc-blind inspect` on a recording says more");
    }

    bool proceed() override
    {
        if (const int count = std::min<int64_t>(d_tracker->wanted(), d_padding); count > 0) {
            const std::vector<cfloat> zeros(count);
            push(std::vector<const cfloat*>(d_settings.n_rx, zeros.data()).data(), count);
            d_padding -= count;
        }
        if (d_tracker->wanted() > 0)
            return false;
        if (const segment_context* context = d_tracker->step()) {
            add_item_tag(0, output_offset(0), sync_key, to_pmt(*context));
            add_item_tag(0, output_offset(0), soundings_key,
                         soundings_of(*context, d_format.data_symbols));
            const double rate = d_format.samples_per_symbol;
            const double place[] = {d_tracker->position() + d_format.word_samples() +
                                        d_format.guard_symbols * rate,
                                    rate};
            add_item_tag(0, output_offset(0), place_key, pmt::init_f64vector(2, place));
            if (const auto time = d_clock.time_at(d_tracker->position()))
                add_item_tag(0, output_offset(0), rx_time_key, to_pmt(*time));
            cfloat* streams[max_rx];
            for (int rx = 0; rx < d_settings.n_rx; ++rx)
                streams[rx] = append<cfloat>(rx, d_format.data_symbols);
            d_tracker->extract(streams);
            const std::lock_guard lock(d_mutex);
            d_stats = d_tracker->stats();
            d_stats.segments += d_earlier.segments;
            d_stats.acquisitions += d_earlier.acquisitions;
            d_stats.losses += d_earlier.losses;
        }
        return true;
    }

    bool flush() override { return d_tracker->pad(); }

    void resume() override
    {
        if (std::exchange(d_position, 0) > 0)
            d_tracker.emplace(d_format, d_settings);
        d_clock = stream_clock(d_settings.sample_rate);
        d_padding = 0;
        d_has_read_tags = false;
        const std::lock_guard lock(d_mutex);
        d_stats.losses += d_stats.segments > 0;
        d_earlier = d_stats;
    }

    void restart() override
    {
        resume();
        d_has_logged = false;
        d_correlation = d_energy = 0;
        const std::lock_guard lock(d_mutex);
        d_stats = d_earlier = {};
        d_gaps = d_lost_samples = 0;
    }

    const air_format d_format;
    const sync_settings d_settings;
    std::optional<segment_tracker> d_tracker;
    stream_clock d_clock{d_settings.sample_rate};
    uint64_t d_position = 0; ///< samples given to the tracker
    int64_t d_padding = 0;
    bool d_has_read_tags = false, d_has_logged = false;
    cdouble d_correlation = 0;
    double d_energy = 0;

    mutable std::mutex d_mutex;
    segment_tracker::statistics d_stats, d_earlier; ///< before the flowgraph was last locked
    double d_gaps = 0, d_lost_samples = 0;
};

} // namespace

synchroniser::sptr synchroniser::make(const air_format& format, const sync_settings& settings)
{
    require_between("n_rx", settings.n_rx, 1, max_rx);
    return gnuradio::make_block_sptr<synchroniser_impl>(format, settings);
}

} // namespace gr::ostbc_blind
