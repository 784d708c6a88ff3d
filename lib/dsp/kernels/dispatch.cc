#include "kernels.h"

#include <gnuradio/ostbc_blind/alphabet.h>

#include <cstdlib>
#include <string_view>

namespace gr::ostbc_blind {

extern const kernel_table portable_kernels;
extern const kernel_table avx2_kernels;

namespace {

const kernel_table& choose()
{
#ifdef OSTBC_BLIND_HAVE_AVX2
    const char* wanted = std::getenv("OSTBC_BLIND_KERNELS");
    if (!(wanted && std::string_view(wanted) == "portable") && __builtin_cpu_supports("avx2") &&
        __builtin_cpu_supports("fma"))
        return avx2_kernels;
#endif
    return portable_kernels;
}

} // namespace

const kernel_table& kernels()
{
    static const kernel_table& chosen = choose();
    return chosen;
}

const char* kernel_name() { return kernels().name; }

alphabet_view view_of(const alphabet& points)
{
    return {reinterpret_cast<const float*>(points.points().data()), points.size(), points.bits(),
            points.is_antipodal(), points.is_square()};
}

} // namespace gr::ostbc_blind
