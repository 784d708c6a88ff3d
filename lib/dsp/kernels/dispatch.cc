#include "kernels.h"

#include <gnuradio/ostbc_blind/alphabet.h>

#include <array>
#include <cstdlib>
#include <string_view>

namespace gr::ostbc_blind {

extern const kernel_table portable_kernels, avx2_kernels, avx512_kernels;

namespace {

std::array<const kernel_table*, 4> find_usable()
{
    std::array<const kernel_table*, 4> usable{&portable_kernels};
#ifdef OSTBC_BLIND_X86
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        usable[1] = &avx2_kernels;
    if (usable[1] && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq"))
        usable[2] = &avx512_kernels;
#endif
    return usable;
}

const kernel_table& choose()
{
    const char* wanted = std::getenv("OSTBC_BLIND_KERNELS");
    const kernel_table* const* table = usable_kernels();
    while (table[1] && !(wanted && std::string_view(wanted) == table[0]->name))
        ++table;
    return **table;
}

} // namespace

const kernel_table* const* usable_kernels()
{
    static const auto usable = find_usable();
    return usable.data();
}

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
