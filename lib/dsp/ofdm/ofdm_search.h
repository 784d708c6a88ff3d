#pragma once

#include "delay_prior.h"

namespace gr::ostbc_blind {

/// The search of `auto`: survivor searches from several places and under several guesses at the
/// delay profile, each refined and weighed by its evidence, until they agree.
class ofdm_search
{
public:
    ofdm_search(block_grid& grid, const ofdm_settings& settings);

    /// An estimate, with the basis learnt from it.
    struct solution {
        candidate estimate;
        channel_basis basis;
    };
    solution run(float power);

private:
    std::vector<int> route(int attempt) const;
    double probe_offsets(double link_power, double noise_var) const;
    solution polish(const MatrixXcd& channel, const channel_basis& basis, double cfo,
                    double noise_var);
    bool same_solution(const candidate& a, const candidate& b) const;

    block_grid& d_grid;
    interval d_cfo_range;
    delay_prior d_prior;
    std::vector<MatrixXcd> d_rotations;
    std::vector<int> d_by_frequency;
    std::vector<int> d_starts; ///< indices into d_by_frequency
    span d_blocks;             ///< those that the survivors see
};

} // namespace gr::ostbc_blind
