#include "distributed.h"

namespace gr::ostbc_blind {

frame_shape shape_of(const distributed_format& format, int n_streams)
{
    const code& c = format.block_code;
    require(format.training.cols() == c.n_tx() && format.training.allFinite(),
            "training needs a finite column for each of the code's antennas");
    require(
        format.training.rows() >= 2 * c.n_tx() && format.training.colwise().norm().minCoeff() > 0,
        "training needs at least two symbols for each transmit antenna, and none may be silent");
    require(format.layout.n_symbols() % c.n_symbols() == 0 && format.layout.n_pilots() == 0,
            "the data must form whole blocks, without pilots");
    require_between("the samples in a frame", format.n_samples(), 1, max_frame_samples);
    return {format.layout, n_streams, int(format.n_samples())};
}

namespace {

class distributed_modulator : public modulator
{
public:
    explicit distributed_modulator(const distributed_format& format)
        : modulator(shape_of(format, format.block_code.n_tx())), d_format(format)
    {
    }

    void modulate(const cfloat* symbols, cfloat* const* streams) override
    {
        for (int tx = 0; tx < shape().n_streams; ++tx)
            std::copy_n(&d_format.training(0, tx), d_format.training.rows(), streams[tx]);
        encode(
            d_format, 0, d_format.n_blocks(), [&](int i) { return symbols[i]; }, streams);
    }

private:
    distributed_format d_format;
};

} // namespace

modulator::sptr make_distributed_modulator(const distributed_format& format)
{
    return std::make_shared<distributed_modulator>(format);
}

} // namespace gr::ostbc_blind
