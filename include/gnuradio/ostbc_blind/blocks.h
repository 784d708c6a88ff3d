// The GNU Radio blocks. None needs a buffer size set, and none depends on how its input is cut.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/ostbc_blind/air.h>
#include <gnuradio/ostbc_blind/channel.h>
#include <gnuradio/ostbc_blind/frame.h>
#include <gnuradio/ostbc_blind/packet.h>

#include <map>
#include <string>

namespace gr::ostbc_blind {

/// Bytes in, or PDUs on the message port "pdus"; the data symbols of packets out.
///
/// Filler packets complete the last group of `packets_per_segment`. With PDUs they also keep the
/// stream going while there is nothing to send, unless `burst` is set.
class OSTBC_BLIND_API packet_encoder : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<packet_encoder>;
    static sptr make(const alphabet& points, int packet_symbols, bool fec, int packets_per_segment,
                     bool pdus, bool burst);

    /// PDUs that were malformed, too long, or arrived at a full queue.
    virtual uint64_t dropped_pdus() const = 0;
};

/// Data symbols in; one stream for each transmit antenna out. Inserts the pilots, and completes
/// the last frame with pseudo-random symbols.
class OSTBC_BLIND_API frame_encoder : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<frame_encoder>;
    static sptr make(modulator::sptr scheme, float amplitude);
};

/// Frames in; shaped segments with their sync words out. With `burst`, every segment is a
/// transmission of its own, tagged "tx_sob", "tx_eob" and "packet_len".
class OSTBC_BLIND_API segment_shaper : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<segment_shaper>;
    static sptr make(const air_format& format, bool burst);
};

/// Samples from all receive antennas in; whole segments of aligned frames out, each tagged "sync"
/// and "soundings".
/// Input tags are dropped: gaps are found from the signal.
class OSTBC_BLIND_API synchroniser : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<synchroniser>;
    static sptr make(const air_format& format, const sync_settings& settings);

    /// "segments", "acquisitions", "losses" and "clock_ppm".
    virtual std::map<std::string, double> status() const = 0;
};

/// Aligned frames in, one stream for each receive antenna. Out come, for the data symbols and in
/// the order of `outputs`, any of "decisions" (bytes), "soft" (complex) and "llr" (floats).
///
/// Each frame's "channel", "offset" and "doppler" (hertz), "snr" (dB), "trusted" and "quality" go
/// out as a dictionary on the message port "estimates" and, with `tag_frames`, as tags on its first
/// items.
class OSTBC_BLIND_API frame_receiver : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<frame_receiver>;
    static sptr make(demodulator::sptr scheme, double symbol_rate,
                     const std::vector<std::string>& outputs, bool tag_frames);

    /// Counts of "frames", "untrusted" frames and "searches".
    virtual std::map<std::string, int64_t> status() const = 0;
    /// The estimates of the latest trusted frame, or before there is one of the latest frame.
    /// Its offsets are in hertz, and its symbol arrays are empty.
    virtual frame_result latest() const = 0;
};

/// LLRs in; the payload of sound packets out, as bytes and as PDUs on the message port "pdus".
/// The first byte after a loss is tagged "byte_offset". With `keep_bad` the bytes of packets that
/// fail their CRC come out too, tagged "bad_packet", for counting errors.
class OSTBC_BLIND_API packet_decoder : virtual public gr::block
{
public:
    /// Bytes that arrived sound: where they belong in the payload, and where they were output.
    struct run {
        uint64_t offset;
        uint64_t position;
        uint64_t length;
    };

    using sptr = std::shared_ptr<packet_decoder>;
    static sptr make(const alphabet& points, int packet_symbols, bool fec, bool keep_bad);

    /// Packets "good", "bad" and "missed"; "broken_pdus"; and "total_bytes" of the payload,
    /// which is -1 until its last packet has arrived.
    virtual std::map<std::string, int64_t> status() const = 0;
    /// The first million runs.
    virtual std::vector<run> runs() const = 0;
};

/// N streams in, M out, of the same length unless the clock is off or samples are dropped.
/// Every `truth_interval` samples (0: never) the true channel goes out as a "true_channel" tag
/// and on the message port of that name.
class OSTBC_BLIND_API mimo_channel : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<mimo_channel>;
    static sptr make(const fading_settings& fading, const impairments& effects,
                     int64_t truth_interval);

    virtual void set_impairments(const impairments& effects) = 0;
    virtual void set_doppler(double cycles_per_sample) = 0;
    /// Loses the next `count` output samples, as an overflow would.
    virtual void drop(int64_t count) = 0;
};

/// Compares the low `bits_per_item` bits of its input with a reference that it holds itself, and
/// outputs the error rate of each `window` items. It follows "byte_offset" tags.
class OSTBC_BLIND_API error_counter : virtual public gr::block
{
public:
    using sptr = std::shared_ptr<error_counter>;
    static sptr make(std::vector<uint8_t> reference, bool repeat, int bits_per_item, int window);

    virtual uint64_t bits() const = 0;
    virtual uint64_t errors() const = 0;
    virtual void reset() = 0;
};

} // namespace gr::ostbc_blind
