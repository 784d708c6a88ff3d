#include "subcarriers.h"

#include <numeric>

namespace gr::ostbc_blind {

MatrixXcd steering(const ofdm_settings& settings, const VectorXd& delays)
{
    MatrixXcd columns(settings.carriers.size(), delays.size());
    for (int j = 0; j < columns.cols(); ++j)
        for (int i = 0; i < columns.rows(); ++i)
            columns(i, j) = phasor(-2 * pi * settings.carriers[i] * delays[j] / settings.fft_size);
    return columns;
}

MatrixXcd tap_basis(const ofdm_settings& settings)
{
    const double first = std::floor(settings.delay_range.low);
    const double last = std::ceil(settings.delay_range.high);
    require_between("the taps in delay_range", last - first + 1, 1, max_solver_size / 2);
    const VectorXd delays = VectorXd::LinSpaced(last - first + 1, first, last);
    return principal_columns(steering(settings, delays), 1e-10).vectors;
}

std::vector<int> by_frequency(const ofdm_settings& settings)
{
    std::vector<int> order(settings.carriers.size());
    std::iota(order.begin(), order.end(), 0);
    const auto key = [&](int i) {
        return std::pair(settings.carriers[i], settings.times.empty() ? 0 : settings.times[i]);
    };
    std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return key(a) < key(b); });
    return order;
}

} // namespace gr::ostbc_blind
