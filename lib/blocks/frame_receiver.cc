#include "buffered_block.h"
#include "core/numeric.h"
#include "packet/segment_decoder.h"
#include "tags.h"

#include <gnuradio/ostbc_blind/blocks.h>

#include <mutex>
#include <utility>

namespace gr::ostbc_blind {

namespace {

io_signature::sptr signature_of(const std::vector<std::string>& outputs)
{
    const std::map<std::string, size_t> sizes = {
        {"decisions", 1}, {"soft", sizeof(cfloat)}, {"llr", sizeof(float)}};
    require(!outputs.empty(), "outputs must name at least one of decisions, soft and llr");
    std::vector<int> items;
    for (const std::string& name : outputs) {
        require(sizes.count(name), "outputs may be decisions, soft and llr, not '" + name + "'");
        items.push_back(sizes.at(name));
    }
    return io_signature::makev(items.size(), items.size(), items);
}

/// Whether a frame held a signal: one that a code of rate 1/2 could decode.
bool is_credible(const frame_result& result) { return result.trusted || result.quality > 0.5f; }

class frame_receiver_impl : public frame_receiver, public frame_block
{
public:
    frame_receiver_impl(demodulator::sptr scheme, double symbol_rate,
                        const std::vector<std::string>& outputs, bool tag_frames,
                        const std::optional<packet_format>& feedback)
        : gr::block("frame_receiver", ports(scheme->shape().n_streams, sizeof(cfloat)),
                    signature_of(outputs)),
          frame_block(scheme->shape().n_samples, true), d_scheme(std::move(scheme)),
          d_hertz(symbol_rate / (2 * pi)), d_outputs(outputs), d_tag_frames(tag_frames)
    {
        message_port_register_out(d_port);
        double_buffers();
        if (feedback && d_scheme->is_tracking())
            d_decoder.emplace(*feedback, d_scheme->shape().layout);
        restart();
    }

    std::map<std::string, int64_t> status() const override
    {
        const std::lock_guard lock(d_mutex);
        return {{"frames", d_frames}, {"untrusted", d_untrusted}, {"searches", d_searches}};
    }

    frame_result latest() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_latest;
    }

private:
    void resume() override
    {
        frame_block::restart();
        d_context = {};
        d_context.follows = false;
        d_context.want_symbols = std::any_of(d_outputs.begin(), d_outputs.end(),
                                             [](const auto& name) { return name != "llr"; });
        d_truth = {};
        d_sample = 0;
    }

    void restart() override
    {
        resume();
        const std::lock_guard lock(d_mutex);
        d_frames = d_untrusted = d_searches = 0;
        d_latest = {};
    }

    /// A tracker takes a synchroniser's segment whole.
    int next_size() override
    {
        for (const tag_t& tag : tags_ahead(0, 1))
            if (const long length = segment_length_of(tag);
                d_scheme->is_tracking() && length > 0 && length <= max_frame_samples &&
                length % d_scheme->shape().n_samples == 0)
                return length;
        return 0;
    }

    void process(const void* const* frames, int valid) override
    {
        const int length = d_scheme->shape().n_samples;
        d_context.n_frames = frame_size() / length;
        d_is_listened_to = !pmt::is_null(message_subscribers(d_port));
        d_context.want_each_channel = d_tag_frames || d_is_listened_to;
        d_results.resize(std::max<size_t>(d_results.size(), d_context.n_frames));
        try {
            const bool is_segment = read_tags();
            d_follows = d_context.follows;
            const bool decodes =
                d_decoder && is_segment && d_context.n_frames % d_decoder->frames_per_packet() == 0;
            d_context.decoder = decodes ? &*d_decoder : nullptr;
            if (decodes)
                d_decoder->begin(d_context.n_frames);
            d_scheme->demodulate_segment(reinterpret_cast<const cfloat* const*>(frames), d_context,
                                         d_results.data());
            d_context.follows = true;
        } catch (const std::exception& error) {
            give_up(error.what());
        }
        d_context.gap = 0;
        tag_packets();
        for (int frame = 0; frame < d_context.n_frames; ++frame) {
            d_results[frame].trusted &= valid >= (frame + 1) * length;
            output(d_results[frame]);
        }
    }

    /// Tells a packet decoder what it would not know, or would have to work out again.
    void tag_packets()
    {
        const int port = std::find(d_outputs.begin(), d_outputs.end(), "llr") - d_outputs.begin();
        if (port == int(d_outputs.size()))
            return;
        const frame_layout& layout = d_scheme->shape().layout;
        double snr = 0, offset = 0;
        for (int frame = 0; frame < d_context.n_frames; ++frame) {
            const frame_result& r = d_results[frame];
            snr += r.snr / d_context.n_frames;
            for (const double each : r.offsets)
                offset += each * d_hertz / (r.offsets.size() * d_context.n_frames);
            if (d_context.decoder && frame % d_decoder->frames_per_packet() == 0 &&
                d_decoder->has_tried(frame))
                add_item_tag(
                    port,
                    output_offset(port) +
                        uint64_t(frame) * layout.n_data() * layout.points().bits(),
                    decoded_key,
                    pmt::init_u8vector(d_decoder->bytes(frame).size(), d_decoder->bytes(frame)));
        }
        const double means[] = {10 * std::log10(std::max(snr, 1e-10)), offset, 1.0 * d_follows};
        add_item_tag(port, output_offset(port), reception_key, pmt::init_f64vector(3, means));
    }

    void output(frame_result& result)
    {
        for (double& offset : result.offsets)
            offset *= d_hertz;
        result.doppler *= d_hertz;
        publish(result);
        d_sample += d_scheme->shape().n_samples * d_samples_per_symbol;
        for (size_t port = 0; port < d_outputs.size(); ++port)
            if (d_outputs[port] == "llr")
                copy_data(port, result.llr, d_scheme->shape().layout.points().bits());
            else if (d_outputs[port] == "soft")
                copy_data(port, result.soft, 1);
            else
                copy_data(port, result.decisions, 1);
    }

    /// A user's estimator has failed, or an informed receiver has no channel: the frame is lost.
    void give_up(const std::string& reason)
    {
        if (std::exchange(d_last_failure, reason) != reason)
            d_logger->error("frame lost: " + reason);
        const frame_layout& layout = d_scheme->shape().layout;
        std::fill(
            d_results.begin(), d_results.end(),
            frame_result{std::vector<uint8_t>(layout.n_symbols()),
                         std::vector<cfloat>(layout.n_symbols()),
                         std::vector<float>(size_t(layout.n_symbols()) * layout.points().bits()),
                         {},
                         {0}});
        d_context.follows = false;
        d_context.decoder = nullptr;
    }

    /// Only an informed receiver looks at the true channel. Returns whether the frames are a whole
    /// segment.
    bool read_tags()
    {
        bool is_segment = false;
        const auto ours =
            std::stable_partition(d_frame_tags.begin(), d_frame_tags.end(), [](const tag_t& tag) {
                return tag.key != sync_key && tag.key != soundings_key && tag.key != truth_key &&
                       tag.key != place_key;
            });
        const std::vector<tag_t> tags(ours, d_frame_tags.end());
        d_frame_tags.erase(ours, d_frame_tags.end());
        d_context.opening.taps.clear();
        d_context.closing.taps.clear();
        for (const tag_t& tag : tags)
            if (tag.key == sync_key) {
                read(tag.value, d_context);
            } else if (tag.key == place_key) {
                if (pmt::is_f64vector(tag.value) && pmt::length(tag.value) == 2) {
                    d_sample = pmt::f64vector_ref(tag.value, 0);
                    d_samples_per_symbol = pmt::f64vector_ref(tag.value, 1);
                }
            } else if (tag.key == soundings_key) {
                if (tag.offset == 0 && segment_length_of(tag) == frame_size()) {
                    is_segment = true;
                    read(pmt::tuple_ref(tag.value, 1), d_context.opening);
                    read(pmt::tuple_ref(tag.value, 2), d_context.closing);
                }
            } else if (d_scheme->is_informed() && (tag.offset == 0 || d_truth.taps.empty())) {
                read(tag.value, d_truth);
                turn_truth(-double(tag.offset));
            }
        if (!d_truth.taps.empty()) {
            d_scheme->inform(d_truth);
            turn_truth(d_scheme->shape().n_samples);
        }
        return is_segment;
    }

    void turn_truth(double samples)
    {
        for (size_t i = 0; i < d_truth.taps.size() && !d_truth.offsets.empty(); ++i)
            d_truth.taps[i] *=
                cfloat(phasor(d_truth.offsets[i % d_truth.offsets.size()] * samples));
    }

    template <class T>
    void copy_data(int port, const std::vector<T>& all, int per_symbol)
    {
        const frame_layout& layout = d_scheme->shape().layout;
        T* out = append<T>(port, size_t(layout.n_data()) * per_symbol);
        for (const auto& run : layout.data_runs())
            out = std::copy_n(&all[size_t(run.first) * per_symbol], run.count * per_symbol, out);
    }

    void publish(const frame_result& r)
    {
        {
            const std::lock_guard lock(d_mutex);
            ++d_frames;
            d_untrusted += !r.trusted;
            d_searches += r.searched;
            if (is_credible(r) || !is_credible(d_latest)) {
                if (d_context.want_each_channel || &r == d_results.data())
                    d_latest.channel = r.channel;
                d_latest.offsets = r.offsets;
                d_latest.noise_var = r.noise_var;
                d_latest.snr = r.snr;
                d_latest.trusted = r.trusted;
                d_latest.doppler = r.doppler;
                d_latest.quality = r.quality;
            }
        }
        if (!d_context.want_each_channel)
            return;
        const pmt::pmt_t values[] = {pmt::from_long(d_frames - 1),
                                     pmt::init_c32vector(r.channel.size(), r.channel.data()),
                                     r.offsets.size() == 1
                                         ? pmt::from_double(r.offsets[0])
                                         : pmt::init_f64vector(r.offsets.size(), r.offsets),
                                     pmt::from_double(10 * std::log10(std::max(r.snr, 1e-10f))),
                                     pmt::from_bool(r.trusted),
                                     pmt::from_double(r.doppler),
                                     pmt::from_double(r.quality),
                                     pmt::from_double(d_sample)};
        pmt::pmt_t dict = pmt::make_dict();
        for (size_t i = 0; i < std::size(values); ++i) {
            for (size_t port = 0; d_tag_frames && port < d_outputs.size(); ++port)
                add_item_tag(port, output_offset(port), d_keys[i], values[i]);
            if (d_is_listened_to)
                dict = pmt::dict_add(dict, d_keys[i], values[i]);
        }
        if (d_is_listened_to)
            message_port_pub(d_port, dict);
    }

    const demodulator::sptr d_scheme;
    const double d_hertz; ///< in a radian per sample
    const std::vector<std::string> d_outputs;
    const bool d_tag_frames;
    const pmt::pmt_t d_port = pmt::intern("estimates");
    const pmt::pmt_t d_keys[8] = {pmt::intern("frame"),   pmt::intern("channel"),
                                  pmt::intern("offset"),  pmt::intern("snr"),
                                  pmt::intern("trusted"), pmt::intern("doppler"),
                                  pmt::intern("quality"), pmt::intern("sample")};
    std::optional<segment_decoder> d_decoder;
    segment_context d_context;
    channel_truth d_truth;
    std::vector<frame_result> d_results;
    std::string d_last_failure;
    bool d_follows = false, d_is_listened_to = false;
    double d_sample = 0, d_samples_per_symbol = 1; ///< where the next frame lay

    mutable std::mutex d_mutex;
    int64_t d_frames = 0, d_untrusted = 0, d_searches = 0;
    frame_result d_latest;
};

} // namespace

frame_receiver::sptr frame_receiver::make(demodulator::sptr scheme, double symbol_rate,
                                          const std::vector<std::string>& outputs, bool tag_frames)
{
    return make(std::move(scheme), symbol_rate, outputs, tag_frames, {});
}

frame_receiver::sptr frame_receiver::make(demodulator::sptr scheme, double symbol_rate,
                                          const std::vector<std::string>& outputs, bool tag_frames,
                                          const std::optional<packet_format>& feedback)
{
    require(scheme && scheme->shape().layout.n_data() > 0,
            "a frame needs at least one data symbol");
    require(symbol_rate > 0, "the symbol rate must be positive");
    return gnuradio::make_block_sptr<frame_receiver_impl>(std::move(scheme), symbol_rate, outputs,
                                                          tag_frames, feedback);
}

} // namespace gr::ostbc_blind
