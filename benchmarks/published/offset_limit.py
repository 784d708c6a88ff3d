"""How near any estimator can come to the Cramér-Rao bound on a fading link's offset.

The score is the squared error over the bound, run by run, averaged. The link is Rayleigh, its
offset uniform within ±0.2π, and its training 32 symbols long. The estimator here minimises the
score's expectation, given the priors and the noise level and with no other link in the way. So
no receiver that has only the training can score lower.

Usage: python -m benchmarks.published.offset_limit
"""

import numpy as np
from numpy.typing import NDArray

LENGTH, LIMIT, BATCHES, RUNS = 32, 0.2 * np.pi, 60, 5000


def scores(random: np.random.Generator, noise_var: float) -> NDArray[np.float64]:
    def gaussian(*shape: int) -> NDArray[np.complex128]:
        return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)

    times, grid = np.arange(LENGTH), np.linspace(-LIMIT, LIMIT, 1601)
    gains, offsets = gaussian(RUNS), random.uniform(-LIMIT, LIMIT, RUNS)
    y = gains[:, None] * np.exp(1j * np.outer(offsets, times))
    y += np.sqrt(noise_var) * gaussian(RUNS, LENGTH)

    # The bound falls with the link's power, so the best estimate is the posterior mean with each
    # offset weighted by the power that the link would then be expected to have.
    periodogram, total = abs(y @ np.exp(-1j * np.outer(times, grid))) ** 2, LENGTH + noise_var
    evidence = periodogram / (noise_var * total)
    posterior = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    weights = posterior * (periodogram / total**2 + noise_var / total)
    errors = weights @ grid / weights.sum(axis=1) - offsets
    bounds = 6 * noise_var / (abs(gains) ** 2 * LENGTH * (LENGTH**2 - 1))
    return np.asarray(errors**2 / bounds)


def main() -> None:
    random = np.random.default_rng(0)
    print("| SNR, dB | least score, dB | standard error, dB |\n|---|---|---|")
    for snr_db in (10, 15, 20):
        found = np.concatenate([scores(random, 10 ** (-snr_db / 10)) for _ in range(BATCHES)])
        error = 10 * np.log10(1 + found.std() / found.mean() / np.sqrt(len(found)))
        print(f"| {snr_db} | {10 * np.log10(found.mean()):.2f} | {error:.2f} |", flush=True)


if __name__ == "__main__":
    main()
