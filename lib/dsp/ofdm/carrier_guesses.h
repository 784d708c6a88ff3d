#pragma once

#include "../ostbc/block_grid.h"

namespace gr::ostbc_blind {

/// The blocks at one position, and the ways of deciding them that are worth following up.
class carrier_guesses
{
public:
    /// All that a choice of symbols means for the channel.
    struct guess {
        VectorXd correlation; ///< X^H Y, as real numbers
        double energy;        ///< of the symbols
    };

    /// Takes the blocks of `s` at `position`, with the offset `cfo` removed.
    carrier_guesses(const block_grid& grid, int position, span s, double cfo);

    /// The blocks that are pilots throughout.
    const guess& known() const { return d_known; }
    bool has_data() const { return !d_blocks.empty(); }
    double mean_data_energy() const { return d_blocks.size() * d_block_energy; }
    /// Whether every rotation of a guess is a guess too.
    bool is_rotatable() const { return d_rotatable; }

    /// Guesses for a channel that is `predicted`, with an error of `variance` on each link:
    /// the likeliest few choices for the first block, each followed greedily through the rest.
    void around(const VectorXd& predicted, double variance, double noise_var, size_t most,
                std::vector<guess>& out) const;
    /// The blind estimate of the channel's direction from this position alone.
    VectorXd principal_direction() const;

private:
    struct block {
        int index;
        MatrixXd snapshots;
    };
    struct choice {
        double cost;
        VectorXd dims;
    };

    cfloat soft_symbol(const VectorXd& matched, int k) const;
    void set_symbol(VectorXd& dims, int k, cfloat point) const;
    void decide(const block& b, const VectorXd& channel, VectorXd& dims) const;
    std::vector<choice> first_choices(const VectorXd& predicted, double variance, double noise_var,
                                      size_t most) const;

    const block_grid& d_grid;
    const int d_n_symbols;
    VectorXd d_amplitudes;
    double d_block_energy;
    bool d_rotatable;
    guess d_known;
    std::vector<block> d_blocks;
    mutable VectorXd d_matched;
};

} // namespace gr::ostbc_blind
