#include "survivor_search.h"

#include "carrier_guesses.h"

#include <array>

namespace gr::ostbc_blind {

namespace {

/// Survivors this many nats behind the best are dropped.
constexpr double beam_width = 24;

/// Fingerprints of the decisions at the last few positions. Survivors that agree in all of them
/// differ only in old symbol errors, and the worse one would just take up room.
using history = std::array<double, 5>;

struct survivor {
    MatrixXcd coefficients; ///< [link][basis vector]
    double cost;
    history recent;
};

struct extension {
    size_t parent;
    double cost;
    VectorXd innovation;
    history recent;
};

class search
{
public:
    search(const block_grid& grid, const std::vector<MatrixXcd>& rotations,
           const survivor_plan& plan)
        : d_grid(grid), d_rotations(rotations), d_plan(plan),
          d_covariance((plan.basis.values * plan.link_power).cast<cdouble>().asDiagonal()),
          d_survivors{{MatrixXcd::Zero(grid.n_links(), d_covariance.rows()), 0, {}}}
    {
        std::mt19937 random(1);
        d_probe = gaussian_matrix(2 * grid.n_links(), 1, random) / std::sqrt(plan.link_power);
    }

    survivor_result run()
    {
        for (int position = 0; position < d_grid.n_positions(); ++position)
            if (has_pilot_block(position)) {
                const carrier_guesses guesses(d_grid, position, d_plan.blocks, d_plan.cfo);
                predict(position);
                propose(0, prediction_of(d_survivors[0]), guesses.known());
                advance(guesses.known().energy);
            }
        for (const int position : d_plan.route) {
            const carrier_guesses guesses(d_grid, position, d_plan.blocks, d_plan.cfo);
            if (!guesses.has_data())
                continue;
            predict(position);
            for (size_t parent = 0; parent < d_survivors.size(); ++parent)
                branch(parent, guesses);
            advance(guesses.mean_data_energy());
        }
        return {d_plan.basis.vectors * d_survivors[0].coefficients.transpose(),
                d_survivors[0].cost};
    }

private:
    bool has_pilot_block(int position) const
    {
        for (int group = d_plan.blocks.first; group < d_plan.blocks.last; ++group)
            if (d_grid.pilots_in(group * d_grid.n_positions() + position) ==
                d_grid.block_code().n_symbols())
                return true;
        return false;
    }

    void predict(int position)
    {
        d_row = d_plan.basis.vectors.row(position).transpose();
        d_gain = d_covariance * d_row.conjugate();
        d_variance = std::max(d_row.conjugate().dot(d_gain).real(), 1e-9 * d_plan.link_power);
        d_extensions.clear();
    }

    VectorXd prediction_of(const survivor& s) const
    {
        return as_real(s.coefficients.lazyProduct(d_row));
    }

    void branch(size_t parent, const carrier_guesses& guesses)
    {
        const VectorXd predicted = prediction_of(d_survivors[parent]);
        const bool few_blocks = d_plan.blocks.last - d_plan.blocks.first <= 2;
        d_guesses.clear();
        if (predicted.isZero(0)) {
            const double norm = std::sqrt(d_plan.link_power * d_grid.n_links());
            guesses.around(guesses.principal_direction() * norm, d_variance, d_plan.noise_var, 64,
                           d_guesses);
        } else {
            const size_t most =
                (few_blocks ? 12 : 4) * (d_grid.layout().points().size() > 4 ? 3 : 1);
            guesses.around(predicted, d_variance, d_plan.noise_var, most, d_guesses);
        }
        size_t best = 0;
        const size_t first = d_extensions.size();
        for (size_t i = 0; i < d_guesses.size(); ++i) {
            propose(parent, predicted, d_guesses[i]);
            if (d_extensions.back().cost < d_extensions[first + best].cost)
                best = i;
        }
        // The data fit a rotation of the channel just as well; only the prediction objects.
        if (guesses.is_rotatable() && !d_guesses.empty())
            for (const MatrixXcd& rotation : d_rotations) {
                const VectorXcd turned = rotated(rotation, as_complex(d_guesses[best].correlation));
                propose(parent, predicted, {as_real(turned), d_guesses[best].energy});
            }
    }

    /// The likelihood of a guess, with the channel's error integrated out.
    void propose(size_t parent, const VectorXd& predicted, const carrier_guesses::guess& g)
    {
        const double noise = d_plan.noise_var, spread = d_variance * g.energy + noise;
        const double explained = d_variance / noise * g.correlation.squaredNorm() +
                                 2 * predicted.dot(g.correlation) -
                                 g.energy * predicted.squaredNorm();
        const survivor& from = d_survivors[parent];
        extension e{parent,
                    from.cost - explained / spread + d_grid.n_links() * std::log(spread / noise),
                    (g.correlation - g.energy * predicted) / spread,
                    {d_probe.dot(g.correlation)}};
        std::copy(from.recent.begin(), from.recent.end() - 1, e.recent.begin() + 1);
        if (!std::isfinite(e.cost))
            e.cost = std::numeric_limits<double>::max();
        d_extensions.push_back(std::move(e));
    }

    void advance(double energy)
    {
        if (d_extensions.empty())
            return;
        std::sort(d_extensions.begin(), d_extensions.end(),
                  [](const extension& a, const extension& b) { return a.cost < b.cost; });
        std::vector<survivor> next;
        for (const extension& e : d_extensions) {
            if (next.size() == d_plan.n_survivors || e.cost > d_extensions[0].cost + beam_width)
                break;
            const auto same = [&](const survivor& s) {
                return std::equal(s.recent.begin(), s.recent.end(), e.recent.begin(),
                                  [](double a, double b) { return std::abs(a - b) < 1e-5; });
            };
            if (std::none_of(next.begin(), next.end(), same))
                next.push_back({d_survivors[e.parent].coefficients +
                                    as_complex(e.innovation).lazyProduct(d_gain.transpose()),
                                e.cost, e.recent});
        }
        d_survivors = std::move(next);
        const VectorXcd scaled = d_gain * (energy / (d_variance * energy + d_plan.noise_var));
        d_covariance.noalias() -= scaled * d_gain.adjoint();
    }

    const block_grid& d_grid;
    const std::vector<MatrixXcd>& d_rotations;
    const survivor_plan& d_plan;
    MatrixXcd d_covariance;
    std::vector<survivor> d_survivors;
    VectorXd d_probe;

    VectorXcd d_row, d_gain;
    double d_variance = 0;
    std::vector<carrier_guesses::guess> d_guesses;
    std::vector<extension> d_extensions;
};

} // namespace

survivor_result search_survivors(const block_grid& grid, const std::vector<MatrixXcd>& rotations,
                                 const survivor_plan& plan)
{
    return search(grid, rotations, plan).run();
}

} // namespace gr::ostbc_blind
