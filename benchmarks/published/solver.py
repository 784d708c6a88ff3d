"""The native solver of Chang's relaxation against cvxpy with SCS, on the same problems.

Usage: python -m benchmarks.published.solver
"""

import time

import gr_ostbc_blind as ob
import numpy as np
from gr_ostbc_blind.schemes import convex
from gr_ostbc_blind.support.checks import Real
from gr_ostbc_blind.support.native import native

N_CARRIERS, N_TAPS, N_PROBLEMS, SNR_DB = 32, 4, 10, 8


def problem(random: np.random.Generator) -> Real:
    """The factor W for one Alamouti 2x2 block, with the first carrier a pilot."""
    code = ob.get_code("alamouti")
    sent = random.choice(ob.get_constellation("qpsk").points, (N_CARRIERS, 2))
    basis = np.fft.fft(np.eye(N_CARRIERS))[:, :N_TAPS]
    channel = np.tensordot(basis, random.standard_normal((N_TAPS, 2, 4)).view(complex), axes=1)
    noise = random.standard_normal((N_CARRIERS, 2, 4)).view(complex) * 10 ** (-SNR_DB / 20)
    y = code.encode(sent) @ channel / np.sqrt(N_TAPS) + noise
    rows = np.einsum("cl,ktn,ctm->cklnm", basis.conj(), code.basis.conj(), y).reshape(
        N_CARRIERS, 4, -1
    )
    pilot = np.sign([*sent[0].real, *sent[0].imag]) @ rows[0]
    return np.vstack([pilot, *rows[1:]]).view(float)


def main() -> None:
    random, gaps, seconds = np.random.default_rng(0), [], np.zeros(2)
    convex.load_cvxpy()
    for _ in range(N_PROBLEMS):
        factor, objectives = problem(random), []
        for i, solve in enumerate(
            (native.solve_boolean_relaxation, convex.solve_boolean_relaxation)
        ):
            start = time.perf_counter()
            solution = solve(factor)
            seconds[i] += (time.perf_counter() - start) / N_PROBLEMS
            objectives.append(np.sum((solution @ factor) ** 2))
        gaps.append(abs(objectives[0] / objectives[1] - 1))
    print(
        f"native {seconds[0] * 1e3:.1f} ms, cvxpy {seconds[1] * 1e3:.0f} ms: "
        f"{seconds[1] / seconds[0]:.0f} times faster"
    )
    print(f"the objectives differ by at most {max(gaps):.4%}")


if __name__ == "__main__":
    main()
