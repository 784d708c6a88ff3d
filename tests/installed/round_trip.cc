// A program of a user's: one frame of a real 2x2 code through the installed library.
#include <gnuradio/ostbc_blind/flat.h>

#include <iostream>
#include <random>

using namespace gr::ostbc_blind;

int main()
{
    const alphabet bpsk({-1, 1});
    const code real_code({Eigen::Matrix2cd{{1, 0}, {0, 1}}, Eigen::Matrix2cd{{0, 1}, {-1, 0}}},
                         true);
    std::mt19937 generator(1);
    std::vector<cfloat> sent(200), pilots(sent.size(), NAN);
    for (cfloat& symbol : sent)
        symbol = bpsk.points()[generator() % 2];
    std::copy_n(sent.begin(), 4, pilots.begin());
    const ostbc_format format{real_code, {bpsk, pilots}, Eigen::MatrixXd::Ones(1, 2)};

    Eigen::MatrixXcf x(sent.size(), 2);
    cfloat* const antennas[] = {x.col(0).data(), x.col(1).data()};
    make_ostbc_modulator(format)->modulate(sent.data(), antennas);
    const Eigen::VectorXcf y = x * Eigen::Vector2cf(cfloat(0.3, -0.8), cfloat(-0.5, 0.1));

    const cfloat* const received[] = {y.data()};
    frame_result result;
    make_flat_demodulator(format, {})->demodulate(received, {}, result);
    int errors = 0;
    for (size_t i = 0; i < sent.size(); ++i)
        errors += bpsk.points()[result.decisions[i]] != sent[i];
    std::cout << errors << " errors in " << sent.size() << " symbols\n";
    return errors > 0;
}
