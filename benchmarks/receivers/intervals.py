"""How often a sweep's 95 % interval holds the closed-form BER of QPSK in Rayleigh fading.

Usage: python -m benchmarks.receivers.intervals
"""

from concurrent.futures import ProcessPoolExecutor
from math import comb, sqrt
from typing import Any

import gr_ostbc_blind as ob
from gr_ostbc_blind.simulation import Sweep, run_sweep

POINTS = [
    ({"preset": "flat-2x2"}, 12, 200),
    ({"preset": "flat-2x2"}, 4, 50),
    ({"preset": "flat-2x2", "n_rx": 1}, 20, 100),
]


def closed_form(branches: int, snr_db: float) -> float:
    per_bit = 10 ** (snr_db / 10) / 2
    p = (1 - sqrt(per_bit / (1 + per_bit))) / 2
    return p**branches * sum(comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


def coverage(link: dict[str, Any], snr_db: float, frames: int, seeds: int = 200) -> float:
    made = ob.link_from_dict(link)
    truth, held = closed_form(made.n_tx * made.n_rx, snr_db), 0
    for seed in range(seeds):
        sweep = Sweep(link, methods=["informed"], values=[snr_db], frames=frames, seed=seed)
        (row,) = run_sweep(sweep, jobs=1).rows()
        held += row["ber_low"] <= truth <= row["ber_high"]
    return held / seeds


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for point, share in zip(
            POINTS, pool.map(coverage, *zip(*POINTS, strict=True)), strict=True
        ):
            print(*point, f"{share:.1%}")
