#pragma once

#include "kernels/kernels.h"

#include <gnuradio/ostbc_blind/code.h>

#include <algorithm>

namespace gr::ostbc_blind {

/// A code's terms as the kernels take them.
struct code_terms {
    code_terms(const code& c, int n_rx) : ends(c.n_symbols())
    {
        for (const code_term& t : c.terms()) {
            terms.push_back({t.slot * n_rx,
                             t.tx * n_rx,
                             {t.of_real.real(), t.of_real.imag()},
                             {t.of_imag.real(), t.of_imag.imag()}});
            std::fill(ends.begin() + t.symbol, ends.end(), int(terms.size()));
        }
    }

    std::vector<kernel_term> terms;
    std::vector<int> ends; ///< of each symbol's terms
};

} // namespace gr::ostbc_blind
