"""Which link a recording carries, at what rate and frequency."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..links import Link
from ..support.checks import Complex
from .levels import Band
from .trial import Trial, moved, presets, try_link, variants
from .words import SEARCHED_SAMPLES, WordFinder, Words, WordShape

SCALE_STEP = 1.03
"""A chirp still compresses when its scale is wrong by half of this."""
CONVINCING = 0.6
"""A score that no word of a wrong shape reaches."""
TRIED_SEGMENTS = 4


@dataclass(frozen=True)
class Identity:
    options: str
    """That name the link; empty if it is the one that was given."""
    link: Link
    scale: float
    """The recording's samples for each of the link's."""
    words: Words
    trial: Trial | None = None


def _scales(link: Link, band: Band | None) -> list[float]:
    """Fading and the pulse's skirts move the edges of a band by up to a fifth."""
    if band is None:
        return []
    guess = WordShape.of(link).band / band.width * (1.15 if link.waveform.oversampling > 1 else 1)
    return [guess * SCALE_STEP**i for i in sorted(range(-7, 8), key=abs)]


def find_words(
    finder: WordFinder, links: list[tuple[Link, float]], band: Band | None
) -> Words | None:
    """The best of each link's word at its expected scale, and then at those that the band
    implies."""

    def places() -> Iterator[list[tuple[WordShape, float]]]:
        centre = band.centre if band else 0.0
        shapes = list(dict.fromkeys(WordShape.of(*pair) for pair in links))
        yield [(shapes[0], 0.0), (shapes[0], centre)]
        yield [(shape, centre) for shape in shapes[1:]]
        kinds = {
            (link.n_tx, round(WordShape.of(link).band * WordShape.of(link).length / 8)): link
            for link, _ in reversed(links)
        }
        for link in reversed(kinds.values()):
            yield [(WordShape.of(link, scale), centre) for scale in _scales(link, band)]
        yield [(shapes[0], c) for c in np.arange(-0.5, 0.5, max(shapes[0].band / 4, 0.05))]

    best = None
    for group in places():
        for found in (finder.find(*place) for place in group):
            if found and not (best and best.score >= found.score):
                best = found
        if best and best.score > CONVINCING:
            break
    again = best and finder.find(best.shape, best.centre)
    return again if again and best and again.score > 0.9 * best.score else best


def _scales_for(link: Link, words: Words, expected: float) -> list[tuple[float, float]]:
    """Scales at which `link` could have sent these words, each with how unlikely it is."""
    air, period = link.air_format(), words.period()
    rough = words.shape.length / air.chirp_samples
    near = 2 * math.log(SCALE_STEP)
    scales = [
        period / samples
        for samples in (air.segment_samples, air.segment_samples + air.closing_samples)
        if period
    ]
    exact = [s for s in scales if abs(math.log(s / rough)) < 2 * near]
    if any(abs(s / expected - 1) < 1e-3 for s in exact):
        return [(0, expected), *((0.5, s) for s in exact if abs(s / expected - 1) < 1e-3)]
    found = [(1 + i + abs(math.log(s / rough)), s) for i, s in enumerate(exact)]
    return [*found, (1.5, expected)] if abs(math.log(expected / rough)) < near else found


def identify(
    y: Complex, rate: float | None, link: Link | None, band: Band | None
) -> tuple[WordFinder, Words | None, Identity | None]:
    """Tries the link that was given, then the presets, then their other constellations and codes.
    If none decodes, the likeliest stands."""
    links = ({"": link} if link else {}) | presets()
    expected = {name: (rate or each.sample_rate) / each.sample_rate for name, each in links.items()}
    if link:  # the presets run at its rate
        expected = dict.fromkeys(links, expected[""])
    narrow = 1 << min(max(int(math.log2(0.4 / band.width)), 0), 3) if band else 1
    finder = WordFinder(y, SEARCHED_SAMPLES * narrow)
    words = find_words(finder, [(links[name], expected[name]) for name in links], band)
    if words is None:
        return finder, None, None
    ranked = sorted(
        (doubt + 0.01 * place, scale, name)
        for place, (name, each) in enumerate(links.items())
        if each.n_tx == words.shape.n_tx or not name
        for doubt, scale in _scales_for(each, words, expected[name])
    )
    candidates = [Identity(name, links[name], scale, words) for _, scale, name in ranked]
    first = max(int(words.starts[0] - 4 * words.shape.n_tx * words.shape.length), 0)
    excerpts: dict[tuple[float, int], Complex] = {}

    def tried(candidate: Identity) -> Identity:
        count = TRIED_SEGMENTS * candidate.link.air_format().segment_samples
        if (key := (candidate.scale, count)) not in excerpts:
            excerpts[key] = moved(y[first:], candidate.scale, words.centre, count)
        return replace(candidate, trial=try_link(excerpts[key], candidate.link))

    failed = []
    for candidate in map(tried, candidates):
        if candidate.trial and candidate.trial.status["good"]:
            return finder, words, candidate
        failed.append(candidate)
    if not failed:
        return finder, words, None
    likeliest = failed[0]
    for options, other in variants(likeliest.options, likeliest.link).items():
        candidate = tried(replace(likeliest, options=options, link=other))
        if candidate.trial and candidate.trial.status["good"]:
            return finder, words, candidate
    return finder, words, likeliest
