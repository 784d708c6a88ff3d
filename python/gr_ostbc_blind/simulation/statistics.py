"""Sums over frames, and the estimates and confidence intervals that follow from them."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .description import Sweep
from .scoring import score
from .trials import run_trial

METRICS = {
    "ber": "bit error rate",
    "ser": "symbol error rate",
    "nmse": "channel NMSE",
    "direction_mse": "MSE of the channel's direction",
    "bias": "bias of the channel's direction",
    "offset_mse": "offset MSE, rad²",
    "untrusted": "share of frames untrusted",
    "iterations": "iterations",
    "offset_over_bound": "offset error over the bound",
    "channel_over_bound": "channel error over the bound",
}

Tally = dict[str, Any]
"""One method at one point: "frames", "bits", "sums" and "squares" by metric, and "stray"."""


def add(total: Tally | None, more: Tally) -> Tally:
    if total is None:
        return more
    return {
        "frames": total["frames"] + more["frames"],
        "bits": total["bits"] + more["bits"],
        **{
            kind: {k: v + more[kind][k] for k, v in total[kind].items()}
            for kind in ("sums", "squares")
        },
        "stray": np.add(total["stray"], more["stray"]).tolist(),
    }


def run_batch(sweep: Sweep, point: int, first: int, last: int) -> list[Tally]:
    """Frames [first, last) for every method."""
    tallies = []
    for case in sweep.cases(point):
        scores = [score(case, run_trial(case, sweep.seed, frame)) for frame in range(first, last)]
        table = {name: np.array([values[name] for values, _ in scores]) for name in scores[0][0]}
        still = case.conditions.fixed or case.conditions.taps is not None
        tallies.append(
            {
                "frames": last - first,
                "bits": (last - first) * case.link.data_symbols * case.link.constellation.bits,
                "sums": {name: math.fsum(values) for name, values in table.items()},
                "squares": {name: math.fsum(values**2) for name, values in table.items()},
                "stray": np.sum([stray for _, stray in scores], axis=0).tolist() if still else [],
            }
        )
    return tallies


def bit_errors(tally: Tally) -> int:
    return round(tally["sums"]["ber"] * tally["bits"] / tally["frames"])


def summary(tally: Tally) -> dict[str, float]:
    """Means, with 95 % intervals from the spread between frames, since errors come in bursts."""
    n = tally["frames"]
    row: dict[str, float] = {"frames": n, "bit_errors": bit_errors(tally)}
    for name, total in tally["sums"].items():
        mean = total / n
        margin = 1.96 * math.sqrt(max(tally["squares"][name] / n - mean**2, 0) / max(n - 1, 1))
        if name in ("ber", "ser") and total == 0:
            margin = 3 / tally["bits"]  # the rule of three
        row |= {name: mean, f"{name}_low": max(mean - margin, 0), f"{name}_high": mean + margin}
    if tally["stray"]:
        row["bias"] = float(np.linalg.norm(tally["stray"], axis=1).mean() / n)
    return row


def snr_at(snrs: Sequence[float], rates: Sequence[float], level: float) -> float:
    """Where a curve last falls through `level`, on a logarithmic scale; NaN if it does not."""
    for (s0, r0), (s1, r1) in reversed(list(pairwise(zip(snrs, rates, strict=True)))):
        if r0 > level >= r1 > 0:
            return s0 + (s1 - s0) * math.log(r0 / level) / math.log(r0 / r1)
    return math.nan
