#include "buffered_block.h"
#include "core/require.h"
#include "tags.h"

#include <gnuradio/ostbc_blind/blocks.h>

#include <atomic>
#include <bitset>

namespace gr::ostbc_blind {

namespace {

class error_counter_impl : public error_counter, public buffered_block
{
public:
    error_counter_impl(std::vector<uint8_t> reference, bool repeat, int bits_per_item, int window)
        : gr::block("error_counter", ports(1, 1), ports(1, sizeof(float))),
          d_reference(std::move(reference)), d_repeat(repeat), d_bits_per_item(bits_per_item),
          d_window(window)
    {
    }

    uint64_t bits() const override { return d_bits; }
    uint64_t errors() const override { return d_errors; }
    void reset() override { d_bits = d_errors = 0; }

private:
    void restart() override
    {
        reset();
        d_position = d_in_window = d_window_errors = 0;
    }

    void resume() override {}

    int absorb(const void* const* inputs, int count) override
    {
        count = std::min(count, d_window - d_in_window);
        for (const tag_t& tag : tags_ahead(0, count))
            if (tag.key == byte_offset_key && pmt::is_uint64(tag.value)) {
                if (tag.offset == input_offset())
                    d_position = pmt::to_uint64(tag.value);
                else
                    count = std::min<int>(count, tag.offset - input_offset());
            }
        const auto* items = static_cast<const uint8_t*>(inputs[0]);
        const int mask = (1 << d_bits_per_item) - 1;
        int compared = 0, errors = 0;
        for (; compared < count; ++compared, ++d_position) {
            if (d_position >= d_reference.size()) {
                if (!d_repeat)
                    break;
                d_position %= d_reference.size();
            }
            errors += std::bitset<8>((items[compared] ^ d_reference[d_position]) & mask).count();
        }
        d_bits += uint64_t(compared) * d_bits_per_item;
        d_errors += errors;
        d_window_errors += errors;
        if ((d_in_window += compared) == d_window) {
            *append<float>(0, 1) = double(d_window_errors) / (double(d_window) * d_bits_per_item);
            d_in_window = d_window_errors = 0;
        }
        return count;
    }

    const std::vector<uint8_t> d_reference;
    const bool d_repeat;
    const int d_bits_per_item, d_window;
    uint64_t d_position = 0;
    int d_in_window = 0, d_window_errors = 0;
    std::atomic<uint64_t> d_bits = 0, d_errors = 0;
};

} // namespace

error_counter::sptr error_counter::make(std::vector<uint8_t> reference, bool repeat,
                                        int bits_per_item, int window)
{
    require(!repeat || !reference.empty(), "a reference that repeats must not be empty");
    require_between("bits_per_item", bits_per_item, 1, 8);
    require_between("window", window, 1, 1 << 27);
    return gnuradio::make_block_sptr<error_counter_impl>(std::move(reference), repeat,
                                                         bits_per_item, window);
}

} // namespace gr::ostbc_blind
