#include "samples.h"

#include "kernels/kernels.h"

#include <algorithm>

namespace gr::ostbc_blind {

bool copy_usable_samples(const cfloat* in, cfloat* out, int count)
{
    if (kernels().energy(in, count) < loudest) {
        std::copy_n(in, count, out);
        return true;
    }
    bool all = true;
    for (int i = 0; i < count; ++i) {
        const bool usable = std::norm(in[i]) < loudest;
        out[i] = usable ? in[i] : 0;
        all = all && usable;
    }
    return all;
}

} // namespace gr::ostbc_blind
