"""Scores a trial against the truth.

Where a link has no pilots, the score removes what no blind receiver could know: the sign or
rotation, or in the delay scheme each antenna's complex factor. The receiver never sees this.
"""

from typing import Any

import numpy as np

from ..codes import ambiguity
from ..links import DelayLink, DistributedLink, FlatLink, OfdmLink
from ..schemes import distributed
from ..support.checks import Complex, Real
from .description import Case
from .trials import Trial


def removes_ambiguity(case: Case) -> bool:
    blind = np.isnan(case.link.pilot_symbols).all() and not isinstance(case.link, DistributedLink)
    return bool(blind and case.method != "informed")


def _aligned(case: Case, trial: Trial) -> tuple[Complex, Complex]:
    link, symbols, channel = case.link, trial.result.symbols, trial.result.channel
    if not removes_ambiguity(case):
        return symbols, channel
    if isinstance(link, DelayLink):
        factors = np.sum(channel.conj() * trial.channel, axis=(0, 2)) / (
            np.sum(np.abs(channel) ** 2, axis=(0, 2)) + 1e-300
        )
        return trial.result.soft / (factors[:, None] + 1e-300), channel * factors[:, None]
    assert isinstance(link, (FlatLink, OfdmLink))
    if case.method == "per_carrier":  # each carrier has a sign of its own
        signs = np.where(np.sum(channel.conj() * trial.channel, axis=(1, 2)).real < 0, -1, 1)
        return symbols * signs[:, None], channel * signs[:, None, None]
    others = ambiguity.symmetries(link.code, link.constellation, link.frame.powers)
    q: Any = min(
        [np.eye(link.n_tx), *(q for _, q in others)],
        key=lambda q: float(np.linalg.norm(q @ channel - trial.channel)),
    )
    return link.code.decode(link.code.encode(symbols) @ q.conj().T), q @ channel


def bit_errors_between(first: Any, second: Any) -> int:
    """Of two arrays of bytes."""
    return int(np.unpackbits(first ^ second).sum())


def _directions(channel: Complex, axes: tuple[int, ...] | None) -> Complex:
    return channel / (np.sqrt(np.sum(np.abs(channel) ** 2, axis=axes, keepdims=True)) + 1e-300)


def score(case: Case, trial: Trial) -> tuple[dict[str, float], Real]:
    """This frame's value of each metric, and its error of direction, from which the bias comes."""
    link, points, result = case.link, case.link.constellation, trial.result
    symbols, channel = _aligned(case, trial)
    data = np.isnan(link.pilot_symbols[: len(symbols)])
    wrong = points.nearest(symbols[data]) ^ points.nearest(trial.symbols[: len(symbols)][data])
    errors = np.abs(channel - trial.channel) ** 2
    powers = np.abs(trial.channel) ** 2
    # Ling and Li average the error of each link; the others take the channel as a whole.
    nmse = (
        np.mean(errors.sum(axis=0) / powers.sum(axis=0))
        if isinstance(link, DelayLink)
        else errors.sum() / powers.sum()
    )
    axes = (1, 2) if isinstance(link, OfdmLink) else None
    stray = (_directions(channel, axes) - _directions(trial.channel, axes)).reshape(
        len(channel) if axes else 1, -1
    )
    cfo_errors = np.angle(np.exp(1j * (result.cfo - trial.cfo))) ** 2
    values = {
        "ber": points.bits_of(wrong).sum() / max(wrong.size * points.bits, 1),
        "per": wrong.any(),
        "ser": np.count_nonzero(wrong) / max(wrong.size, 1),
        "nmse": nmse,
        "direction_mse": np.sum(np.abs(stray) ** 2) / len(stray),
        "offset_mse": np.mean(cfo_errors),
        "untrusted": not result.trusted,
        "iterations": result.iterations,
    }
    if isinstance(link, DistributedLink):
        bound = distributed.cramer_rao_bound(
            link.training_symbols, trial.channel, trial.cfo, trial.noise_var
        )
        values["offset_over_bound"] = np.mean(cfo_errors / bound.cfo)
        values["channel_over_bound"] = np.mean(errors / bound.channel)
    return {name: float(value) for name, value in values.items()}, np.hstack(
        [stray.real, stray.imag]
    )
