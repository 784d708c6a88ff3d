#include "grid_demodulator.h"

namespace gr::ostbc_blind {

grid_demodulator::grid_demodulator(const ostbc_format& format, int n_rx, std::string method,
                                   const std::vector<double>& carrier_times)
    : guarded_demodulator(shape_of(format, n_rx),
                          format.n_carriers() * format.block_code.n_tx() * n_rx, 1),
      d_grid(format, n_rx, carrier_times), d_method(std::move(method))
{
    require(format.differential == (d_method == "differential"),
            "method 'differential' and a link with differential=True go together");
}

void grid_demodulator::inform(const channel_truth& truth)
{
    const int n_rows = d_grid.is_flat() ? 1 : d_grid.n_positions();
    require(int(truth.taps.size()) == n_rows * d_grid.n_links() && !truth.offsets.empty(),
            "the true channel needs one value for each carrier and link, and an offset");
    const Eigen::Map<const row_major> response(truth.taps.data(), n_rows, d_grid.n_links());
    d_truth = channel_state{d_grid.to_field(response.cast<cdouble>()), {}, truth.offsets[0]};
}

void grid_demodulator::estimate(const cfloat* const* streams, float power,
                                const frame_context& context, frame_result& result)
{
    d_grid.load(streams);
    if (d_method == "differential")
        return detect_differentially(context, result);
    if (is_informed()) {
        require(d_truth.has_value(), "the informed receiver has not been given the true channel");
        d_truth->noise_var = power / 10;
        d_current = assess(d_grid, *d_truth);
    } else {
        d_current = search(power);
    }
    d_grid.pass(d_current.state, d_grid.whole());
    report(context, result);
}

void grid_demodulator::report(const frame_context& context, frame_result& result)
{
    const channel_state& state = d_current.state;
    d_grid.demap(d_grid.whole(), context.want_symbols, result);
    // The drift is left out: this is the frame's mean channel, turned back to its first sample.
    const cfloat turn(phasor(-state.cfo * state.centre));
    const int n_links = d_grid.n_links();
    for (size_t position = 0; position < result.channel.size() / n_links; ++position)
        for (int link = 0; link < n_links; ++link) {
            const clanes& value = state.level[position / n_lanes * n_links + link];
            result.channel[position * n_links + link] =
                turn * cfloat(value.re[position % n_lanes], value.im[position % n_lanes]);
        }
    result.offsets[0] = state.cfo;
    result.noise_var = state.noise_var;
    result.snr = link_power(d_grid, state) / state.noise_var;
    result.iterations = take_iterations();
    result.trusted = d_current.quality.trusted();
}

/// The block before, scaled to the channel's norm, stands in for the channel.
void grid_demodulator::detect_differentially(const frame_context& context, frame_result& result)
{
    const code& c = d_grid.block_code();
    const alphabet& points = d_grid.layout().points();
    const int n_symbols = c.n_symbols(), lag = d_grid.is_flat() ? 1 : d_grid.n_positions();
    VectorXcf soft = VectorXcf::Zero(d_grid.layout().n_symbols());
    VectorXf gains = VectorXf::Zero(soft.size());
    double error = 0;
    for (int block = lag; block < d_grid.n_blocks(); ++block) {
        const VectorXcd channel =
            d_grid.block(block - lag).transpose().reshaped() / std::sqrt(n_symbols);
        const double gain = channel.squaredNorm();
        const VectorXd dims =
            product(d_grid.snapshots(block).adjoint(), channel).real() / (gain + 1e-200);
        for (int k = 0, at = block * n_symbols; k < n_symbols; ++k, ++at) {
            soft[at] = cfloat(dims[k], c.is_real() ? 0 : dims[n_symbols + k]);
            gains[at] = gain;
            error += gain * std::norm(soft[at] - points.points()[points.nearest(soft[at])]);
        }
    }
    // Both blocks bring noise, so the error is twice that of a coherent receiver.
    const float link_power =
        gains.sum() / ((d_grid.n_blocks() - lag) * n_symbols * d_grid.n_links());
    result.noise_var =
        std::max<float>(error / ((d_grid.n_blocks() - lag) * c.n_dims()), noise_floor * link_power);
    gains /= 2 * result.noise_var;
    kernels().demap(view_of(points), soft.data(), gains.data(), soft.size(),
                    {result.llr.data(), context.want_symbols ? result.soft.data() : nullptr,
                     result.decisions.data()});
    std::fill(result.channel.begin(), result.channel.end(), 0);
    result.offsets[0] = 0;
    result.snr = link_power / result.noise_var;
    result.trusted = gains.mean() * points.min_distance() * points.min_distance() > 16;
}

blind_searches searches_for(const ostbc_format& format, int n_blocks,
                            std::function<demodulator::sptr(const ostbc_format&)> make_search)
{
    blind_searches searches{make_search(format)};
    if (format.n_blocks() < 2 * n_blocks)
        return searches;
    const frame_layout& layout = format.layout;
    const int per_block = layout.n_symbols() / format.n_blocks(),
              n_slots = format.block_code.n_slots();
    int pilot = 0;
    while (pilot < layout.n_symbols() && !layout.is_pilot(pilot))
        ++pilot;
    const int first =
        std::min(pilot % layout.n_symbols() / per_block, format.n_blocks() - n_blocks);
    const auto begin = layout.pilots().begin() + first * per_block;
    const ostbc_format excerpt{
        format.block_code, {layout.points(), {begin, begin + n_blocks * per_block}}, format.powers};
    searches.make_excerpt = [=] { return make_search(excerpt); };
    searches.first_sample = long(first) * n_slots * format.n_carriers();
    searches.first_time = first * n_slots;
    searches.last_time = (first + n_blocks) * n_slots - 1;
    return searches;
}

} // namespace gr::ostbc_blind
