"""Each link's strength, and which antennas are dead or late."""

from dataclasses import dataclass

import numpy as np

from ..links import Link
from ..support.checks import Real
from .words import WordFinder, Words

DEAD = 0.015
"""Of the best antenna's power: -18 dB. Two Rayleigh links fade so far once in a thousand draws."""
HEARS_NOTHING = 0.03
"""The share of its own power that words explain, on an antenna with only noise."""


@dataclass(frozen=True)
class Antennas:
    strengths: Real
    """[tx, rx] powers."""
    dead_tx: list[int]
    dead_rx: list[int]
    tx_delays: Real
    rx_delays: Real
    """After the earliest live antenna, in the recording's samples."""


def _from_earliest(delays: Real, dead: list[int]) -> Real:
    live = ~np.isin(np.arange(len(delays)), dead)
    return np.where(live, delays - delays[live].min(), 0)


def measure_antennas(finder: WordFinder, words: Words, n_rx: int) -> Antennas:
    """Each receive antenna is timed by its own words, since it may be far from the others."""
    own = [
        finder.find(words.shape, words.centre, [rx]) if n_rx > 1 else words for rx in range(n_rx)
    ]
    strengths, shares, delays = finder.links(words)
    period = words.period()
    for rx, found in enumerate(own):
        if found is None or found.is_mirrored != words.is_mirrored:
            continue
        apart = np.subtract.outer(found.starts, words.starts)
        late = float(np.median(apart[np.arange(len(apart)), np.argmin(abs(apart), axis=1)]))
        late = (late + period / 2) % period - period / 2 if period else late
        if abs(late) > words.shape.length / 4:
            alone = finder.links(found)
            strengths[:, rx], shares[:, rx], delays[:, rx] = (each[:, rx] for each in alone)
            delays[:, rx] += late
    by_rx, explained = strengths.sum(axis=0), shares.sum(axis=0)
    is_deaf = (by_rx < DEAD * by_rx.max()) & (explained < explained.max() / 4)
    is_deaf |= explained < HEARS_NOTHING * explained.max()
    dead_rx = np.flatnonzero(is_deaf).tolist()
    weights = np.where(is_deaf, 0, shares) + 1e-12
    by_tx = weights.sum(axis=1)
    dead_tx = np.flatnonzero(by_tx < DEAD * by_tx.max()).tolist()
    rx_delays = np.average(delays, axis=0, weights=weights**2)
    tx_delays = np.average(delays - rx_delays, axis=1, weights=weights**2)
    rx_delays = np.average(delays - tx_delays[:, None], axis=0, weights=weights**2)
    return Antennas(
        strengths,
        dead_tx,
        dead_rx,
        _from_earliest(tx_delays, dead_tx),
        _from_earliest(rx_delays, dead_rx),
    )


def tolerated_skew(link: Link) -> float:
    """In the link's samples. Beyond half the echoes that it allows, the true echoes may not fit; a
    link that allows none suffers from a third of a symbol."""
    wave = link.waveform
    return wave.oversampling * (0.6 * wave.spread if wave.lead else 0.35)
