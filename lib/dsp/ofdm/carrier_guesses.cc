#include "carrier_guesses.h"

namespace gr::ostbc_blind {

namespace {
/// Choices for the first block that are this many nats behind the best are not followed.
constexpr double hopeless = 9;
} // namespace

carrier_guesses::carrier_guesses(const block_grid& grid, int position, span s, double cfo)
    : d_grid(grid), d_n_symbols(grid.block_code().n_symbols()),
      d_amplitudes(grid.amplitudes(position)), d_block_energy(grid.powers(position).sum()),
      d_rotatable(d_amplitudes.isConstant(d_amplitudes[0])), d_known{
                                                                 VectorXd::Zero(2 * grid.n_links()),
                                                                 0}
{
    const double centre = grid.centre_of(s);
    for (int group = s.first; group < s.last; ++group) {
        const int index = group * grid.n_positions() + position;
        const MatrixXcd complex = grid.snapshots(index, cfo, centre);
        const Eigen::Map<const MatrixXd> snapshots(reinterpret_cast<const double*>(complex.data()),
                                                   2 * complex.rows(), complex.cols());
        if (grid.pilots_in(index) == d_n_symbols) {
            const VectorXd dims = grid.pilot_dims(index);
            d_known.correlation += snapshots * dims;
            d_known.energy += dims.squaredNorm();
        } else {
            d_rotatable = d_rotatable && grid.pilots_in(index) == 0;
            d_blocks.push_back({index, snapshots});
        }
    }
}

cfloat carrier_guesses::soft_symbol(const VectorXd& matched, int k) const
{
    const int imag = d_n_symbols + k;
    return cfloat(matched[k] / d_amplitudes[k],
                  imag < matched.size() ? matched[imag] / d_amplitudes[imag] : 0);
}

void carrier_guesses::set_symbol(VectorXd& dims, int k, cfloat point) const
{
    dims[k] = point.real() * d_amplitudes[k];
    if (const int imag = d_n_symbols + k; imag < dims.size())
        dims[imag] = point.imag() * d_amplitudes[imag];
}

void carrier_guesses::decide(const block& b, const VectorXd& channel, VectorXd& dims) const
{
    const frame_layout& layout = d_grid.layout();
    const alphabet& points = layout.points();
    d_matched = b.snapshots.transpose().lazyProduct(channel) / (channel.squaredNorm() + 1e-200);
    for (int k = 0, at = b.index * d_n_symbols; k < d_n_symbols; ++k, ++at)
        set_symbol(dims, k,
                   layout.is_pilot(at)
                       ? layout.pilots()[at]
                       : points.points()[points.nearest(soft_symbol(d_matched, k))]);
}

std::vector<carrier_guesses::choice> carrier_guesses::first_choices(const VectorXd& predicted,
                                                                    double variance,
                                                                    double noise_var,
                                                                    size_t most) const
{
    const frame_layout& layout = d_grid.layout();
    const block& first = d_blocks[0];
    const double gain = predicted.squaredNorm() + 1e-200;
    const double precision = gain / (noise_var + variance * d_block_energy);
    const VectorXd matched = first.snapshots.transpose().lazyProduct(predicted) / gain;
    const auto cheaper = [](const auto& a, const auto& b) { return a.cost < b.cost; };

    struct option {
        double cost;
        cfloat point;
    };
    std::vector<choice> choices{{0, VectorXd::Zero(matched.size())}}, longer;
    std::vector<option> options;
    for (int k = 0, at = first.index * d_n_symbols; k < d_n_symbols; ++k, ++at) {
        options.clear();
        const cdouble soft = soft_symbol(matched, k);
        const double scale = precision * d_amplitudes[k] * d_amplitudes[k];
        if (layout.is_pilot(at))
            options.push_back({0, layout.pilots()[at]});
        else
            for (const cfloat point : layout.points().points())
                options.push_back({scale * std::norm(soft - cdouble(point)), point});
        std::stable_sort(options.begin(), options.end(), cheaper);
        options.resize(std::min(options.size(), most));
        longer.clear();
        for (const choice& start : choices)
            for (const option& o : options) {
                const double cost = start.cost + (o.cost - options[0].cost);
                if (cost > hopeless)
                    break;
                longer.push_back({cost, start.dims});
                set_symbol(longer.back().dims, k, o.point);
            }
        std::stable_sort(longer.begin(), longer.end(), cheaper);
        longer.resize(std::min(longer.size(), most));
        choices.swap(longer);
    }
    return choices;
}

void carrier_guesses::around(const VectorXd& predicted, double variance, double noise_var,
                             size_t most, std::vector<guess>& out) const
{
    const double trust = noise_var / variance; // the prediction's worth, in symbol energy
    std::vector<VectorXd> dims(d_blocks.size(), VectorXd(d_amplitudes.size()));
    VectorXd channel;
    bool likeliest = true;
    for (const choice& first : first_choices(predicted, variance, noise_var, most)) {
        guess g{VectorXd::Zero(predicted.size()), 0};
        const auto count = [&](size_t i, double sign) {
            g.correlation.noalias() += sign * d_blocks[i].snapshots.lazyProduct(dims[i]);
            g.energy += sign * dims[i].squaredNorm();
        };
        const auto redecide = [&](size_t i, double weight) {
            channel = (g.correlation + weight * predicted) / (g.energy + weight);
            decide(d_blocks[i], channel, dims[i]);
            count(i, 1);
        };
        dims[0] = first.dims;
        count(0, 1);
        // A rival choice is followed almost without the prediction, which would only undo it.
        const double weight = likeliest ? trust : std::min(trust, 0.2 * d_block_energy);
        for (size_t i = 1; i < d_blocks.size(); ++i)
            redecide(i, weight);
        if (d_blocks.size() > 2)
            for (size_t i = 0; i < d_blocks.size(); ++i) {
                count(i, -1);
                redecide(i, trust);
            }
        out.push_back(std::move(g));
        likeliest = false;
    }
}

VectorXd carrier_guesses::principal_direction() const
{
    MatrixXd form = MatrixXd::Zero(d_known.correlation.size(), d_known.correlation.size());
    for (const block& b : d_blocks)
        form += b.snapshots * b.snapshots.transpose();
    return eigen_symmetric(form).vectors.col(0);
}

} // namespace gr::ostbc_blind
