#include "delay.h"

namespace gr::ostbc_blind {

frame_shape shape_of(const delay_format& format, int n_streams)
{
    require_between("n_tx", format.n_tx, 2, 4);
    require_between("order", format.order, 0, 64);
    require_between("symbols_per_block", format.symbols_per_block, 1, 256);
    require(format.orders.empty() || int(format.orders.size()) == format.n_tx,
            "orders needs one value for each transmit antenna");
    for (const int order : format.orders)
        require_between("each of orders", order, 0, format.order);
    require(format.layout.n_symbols() %
                    (format.n_tx * format.symbols_per_block * format.n_parts()) ==
                0,
            "the blocks must form " + std::to_string(format.n_parts()) + " equal parts");
    const long n_samples = long(format.n_blocks()) * format.block_length();
    require_between("the samples in a frame", n_samples, 1, max_frame_samples);
    return {format.layout, n_streams, int(n_samples)};
}

namespace {

class delay_modulator : public modulator
{
public:
    explicit delay_modulator(const delay_format& format)
        : modulator(shape_of(format, format.n_tx)), d_format(format)
    {
    }

    void modulate(const cfloat* symbols, cfloat* const* streams) override
    {
        const int length = d_format.block_length();
        for (int tx = 0; tx < d_format.n_tx; ++tx)
            std::fill_n(streams[tx], shape().n_samples, 0);
        for_each_symbol(d_format, [&](int index, int tx, int row, int block) {
            streams[tx][block * length + row] = symbols[index];
        });
    }

private:
    delay_format d_format;
};

} // namespace

modulator::sptr make_delay_modulator(const delay_format& format)
{
    return std::make_shared<delay_modulator>(format);
}

} // namespace gr::ostbc_blind
