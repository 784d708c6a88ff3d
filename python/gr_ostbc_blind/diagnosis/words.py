"""Finds a link's sync words at any scale and frequency, and measures each link's strength and
delay in them. It is slower than the Synchroniser, and assumes less.

Times here are in the recording's samples, and frequencies in cycles for each.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..links import Link
from ..support.checks import Complex, Real

SEARCHED_SAMPLES = 1 << 17
SIGNIFICANT = 7
"""Standard deviations above noise, in both halves of a word: millions of places are tried."""
OFFSET_REACH = 0.25
"""Of the chirps' band."""


@dataclass(frozen=True)
class WordShape:
    n_tx: int
    length: float
    """Of a chirp."""
    band: float
    window: float
    """Within which its echoes arrive."""

    @classmethod
    def of(cls, link: Link, scale: float = 1) -> "WordShape":
        """With `scale` samples of the recording for each of the link's."""
        wave = link.waveform
        spread = min(wave.spread, 8 / wave.band) + 3 / wave.band
        rate = wave.oversampling * scale
        return cls(
            link.n_tx, link.air_format().chirp_samples * scale, wave.band / rate, spread * rate
        )

    def chirp(self, centre: float, up: bool) -> Complex:
        t = np.arange(round(self.length)) - (self.length - 1) / 2
        return np.exp(
            1j * np.pi * t * (2 * centre + (1 if up else -1) * self.band * t / self.length)
        )


@dataclass(frozen=True)
class Words:
    shape: WordShape
    score: float
    """How far the best stands above noise, from 0 to 1."""
    starts: Real
    """Of those in the order that most have."""
    is_mirrored: bool
    centre: float

    def period(self) -> float | None:
        """Between neighbours, if they keep one."""
        if len(self.starts) < 2:
            return None
        gaps = np.diff(self.starts)
        usual = np.sort(gaps)[(len(gaps) - 1) // 2]
        return float(np.mean(gaps[abs(gaps - usual) < self.shape.window]))


def _sums(values: Real, width: int) -> Real:
    """Over the `width` values from each on."""
    total = np.cumsum(np.pad(values, (1, width - 1)))
    return total[width:] - total[:-width]


class WordFinder:
    """Holds the spectra of an excerpt, in which each antenna has unit power and no spur."""

    def __init__(self, y: Complex, n_samples: int = SEARCHED_SAMPLES) -> None:
        y = y[:n_samples] - y[:n_samples].mean(axis=0)
        self.size = 1 << max(len(y) + 1024, 8192).bit_length() if len(y) < n_samples else n_samples
        spectra = np.fft.fft(y.T, self.size)
        coarse = np.mean(abs(spectra.reshape(len(spectra), 512, -1)) ** 2, axis=2)
        beside = sliding_window_view(np.pad(coarse, ((0, 0), (12, 12)), "wrap"), 25, axis=1)
        gains = np.minimum(4 * np.median(beside, axis=2) / (coarse + 1e-300), 1)
        spectra *= np.repeat(np.sqrt(gains), self.size // 512, axis=1)
        self._powers = np.mean(abs(spectra) ** 2, axis=1)
        self._spectra = spectra / np.sqrt(self._powers + 1e-300)[:, None]

    def _correlations(
        self, shape: WordShape, centre: float, antennas: list[int]
    ) -> tuple[Real, Real, int]:
        """[up or down, antenna, time] powers; the power in the band; and the samples that each time
        stands for."""
        step = 1 << max(int(math.log2(1 / (1.2 * shape.band))), 0)
        n_bins = self.size // step
        bins = (
            round(centre * self.size) + np.fft.fftfreq(n_bins, 1 / n_bins).astype(int)
        ) % self.size
        inside = abs(np.fft.fftfreq(n_bins)) < 0.6 * shape.band * step
        spectra = self._spectra[antennas][:, bins] * inside
        small = WordShape(shape.n_tx, shape.length / step, shape.band * step, 0)
        filters = np.fft.fft([small.chirp(0, up) for up in (True, False)], n_bins).conj()
        filters *= math.sqrt(small.band / small.length)
        return (
            abs(np.fft.ifft(spectra * filters[:, None])) ** 2,
            abs(np.fft.ifft(spectra)) ** 2,
            step,
        )

    def find(
        self, shape: WordShape, centre: float, antennas: list[int] | None = None
    ) -> Words | None:
        antennas = antennas or list(range(len(self._spectra)))
        if shape.band > 1.05 or 8 * shape.n_tx * shape.length > self.size:
            return None
        powers, power, step = self._correlations(shape, centre, antennas)
        length, window = shape.length / step, math.ceil(shape.window / step)
        half = round(shape.n_tx * length)
        energy = _sums(power.sum(axis=0), half + window)
        energy += 1e-6 * energy.max() + 1e-300
        gathered = [_sums(each.sum(axis=0), window) for each in powers]
        up, down = (
            sum(np.roll(g, -round(tx * length)) for tx in range(shape.n_tx)) / energy
            for g in gathered
        )
        by_chance = window / length
        spread = by_chance / math.sqrt(window * shape.band * step * shape.n_tx * len(antennas))
        least = min(by_chance + SIGNIFICANT * spread, (1 + by_chance) / 2.2)
        reach = round(2 * OFFSET_REACH * length)
        found: dict[bool, list[tuple[float, float, float]]] = {False: [], True: []}
        # The strongest first, since one antenna's chirp in another's place passes too.
        free = np.ones(len(up), bool)
        candidates = np.flatnonzero(up > least)
        for at in candidates[np.argsort(-(up * energy)[candidates])][:20_000]:
            if not free[at]:
                continue
            places = at + np.add.outer([half, -half], np.arange(-reach, reach + 1)).ravel()
            partner = places[np.argmax(down[places % len(down)] * energy[places % len(down)])]
            free[max(at - window, 0) : at + window] = False
            if (score := min(up[at], down[partner % len(down)])) > least:
                free[max(at - 2 * half, 0) : at + 2 * half] = False
                early, late = min(at, partner), max(at, partner) - half
                parted = (late - early) * (1 if partner > at else -1)
                found[partner < at].append(((early + late + window - 1) / 2, parted, score))
        first = {kind: min(words, default=(math.inf,))[0] for kind, words in found.items()}
        # A closing word looks mirrored, but never comes before an opening one, nor more often.
        is_mirrored = (len(found[True]), -first[True]) > (len(found[False]), -first[False])
        if not found[is_mirrored]:
            return None
        starts, parted, scores = np.transpose(sorted(found[is_mirrored]))
        offset = float(np.median(parted)) * shape.band / (2 * length)
        score = (np.median(scores) - by_chance) / (1 - by_chance)
        return Words(shape, float(score), starts * step, bool(is_mirrored), centre + offset)

    def links(self, words: Words) -> tuple[Real, Real, Real]:
        """[tx, rx]: each link's power in a word, the share of its antenna's power that it explains,
        and its delay."""
        shape, n_rx = words.shape, len(self._spectra)
        powers, power, step = self._correlations(shape, words.centre, list(range(n_rx)))
        length, window = shape.length / step, math.ceil(shape.window / step)
        lags = np.arange(-round(0.45 * length), round(0.45 * length) + 1)
        strengths, delays = np.zeros((2, 2, shape.n_tx, n_rx))
        for half, tx in np.ndindex(2, shape.n_tx):
            slot = 2 * shape.n_tx - 1 - tx if half else tx
            starts = np.round(words.starts / step + slot * length).astype(int)
            places = np.add.outer(starts, lags) % power.shape[1]
            for rx, profile in enumerate(powers[half ^ words.is_mirrored][:, places].mean(axis=1)):
                above = np.maximum(profile - np.median(profile), 0)
                best = int(np.argmax(_sums(above, window)))
                peak = slice(best, best + window)
                strengths[half, tx, rx] = np.sum(profile[peak] - np.median(profile)) / length
                delays[half, tx, rx] = step * np.average(
                    lags[peak], weights=above[peak] ** 2 + 1e-300
                )
        explained = np.maximum(strengths.mean(axis=0), 0)
        shares = explained / (power.mean(axis=1) + 1e-300)
        return explained * self._powers / (self.size * step**2), shares, delays.mean(axis=0)
