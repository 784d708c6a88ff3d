"""Measures a recording, and names what is wrong with it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..links import Link
from ..recordings import Recording
from ..support.checks import Complex, Real
from . import causes
from .antennas import Antennas, measure_antennas
from .causes import Finding
from .identification import Identity, identify
from .levels import Levels, decibels, excerpt_of, measure_levels
from .trial import Trial, moved, try_link
from .words import SEARCHED_SAMPLES, words_in

FEWEST_SAMPLES = 64
DEFAULT_RATE = 1e6
CLOCK_ERROR, ROUGH = 4e-5, 5e-3
"""Errors of scale: what a receiver follows by itself, and the most that a first guess has."""


@dataclass
class Inspection:
    sample_rate: float
    """As stated or assumed."""
    findings: list[Finding] = field(default_factory=list)
    first_sample: int = 0
    """Of the excerpt that was examined."""
    chunk_powers: Real = field(default_factory=lambda: np.zeros(0))
    levels: Levels | None = None
    identity: Identity | None = None
    antennas: Antennas | None = None
    trial: Trial | None = None
    corrected: Complex | None = None
    """The excerpt at the link's rate and frequency."""
    offset_hz: float | None = None
    implied_rate: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. Levels are against a full scale of 1."""
        rate = self.sample_rate
        report: dict[str, Any] = {
            "findings": [finding._asdict() for finding in self.findings],
            "sample_rate": rate,
        }
        if levels := self.levels:
            band = levels.band
            report |= {
                "level_db": decibels(levels.power).tolist(),
                "dc_db": decibels(abs(levels.dc) ** 2).tolist(),
                "clipped": levels.clipped,
                "spurs": [{"hz": f * rate, "share": share} for f, share in levels.spurs],
                "band": band
                and {
                    "centre_hz": band.centre * rate,
                    "width_hz": band.width * rate,
                    "above_noise_db": band.contrast_db,
                },
            }
        if self.identity:
            report |= {
                "link": self.identity.link.to_dict(),
                "link_options": self.identity.options,
                "offset_hz": self.offset_hz,
                "implied_sample_rate": self.implied_rate,
            }
        if self.antennas:
            report |= {
                "link_strength_db": np.maximum(decibels(self.antennas.strengths), -200).tolist(),
                "tx_delays": self.antennas.tx_delays.tolist(),
                "rx_delays": self.antennas.rx_delays.tolist(),
            }
        if self.trial:
            packets = {key: self.trial.status[key] for key in ("good", "bad", "missed")}
            report |= {"snr_db": self.trial.snr_db, "packets": packets}
        return report


def _follow(found: Inspection, identity: Identity, y: Complex, given: Link | None) -> list[Finding]:
    """Receives the whole excerpt, which measures the rate and the offset exactly."""
    rate, link, scale = found.sample_rate, identity.link, identity.scale
    offset, segment = identity.words.centre, link.air_format().segment_samples
    # Words that were found at a rough scale are timed roughly.
    words = words_in(moved(y, scale, offset, SEARCHED_SAMPLES), link)
    if words and (period := words.period()) and CLOCK_ERROR < abs(period / segment - 1) < ROUGH:
        scale *= period / segment
    found.corrected = moved(y, scale, offset, len(y))
    trial = found.trial = try_link(found.corrected, link)
    if trial and trial.status["good"]:
        sign = -1 if trial.status["mirrored"] else 1
        offset += sign * trial.offset_hz / (link.sample_rate * scale)
    if trial and trial.status["losses"] < trial.status["segments"] / 4:
        scale *= 1 + trial.status["clock_ppm"] * 1e-6
    found.offset_hz = float((offset + 0.5) % 1 - 0.5) * rate
    found.implied_rate = scale * (given or link).sample_rate
    return list(
        causes.of_identity(
            identity, given, rate, found.offset_hz, (found.implied_rate / rate - 1) * 1e6
        )
    )


def inspect_recording(recording: Recording, link: Link | None = None) -> Inspection:
    """Examines up to a million samples, from where the signal begins. Without a `link`, any preset
    will do."""
    rate = recording.sample_rate or (link.sample_rate if link else DEFAULT_RATE)
    y, first, powers = excerpt_of(recording)
    found = Inspection(rate, first_sample=first, chunk_powers=powers)
    if len(y) < FEWEST_SAMPLES or not np.ptp(y.view(float), axis=0).any():
        what = (
            f"it has only {len(y)} samples"
            if len(y) < FEWEST_SAMPLES
            else "its samples never change"
        )
        found.findings = [
            Finding("no_signal", f"{what}. Check that the recorder ran, and its gain.")
        ]
        return found
    levels = found.levels = measure_levels(y)
    y = y / np.sqrt(levels.power.max())
    words, identity = identify(y, rate, link, levels.band)
    of_levels = list(causes.of_levels(levels, max(track.step for track in recording.tracks)))
    spurs = list(causes.of_spurs(levels, rate))
    if identity is None:
        stranger = causes.of_strangers(levels.band, words, rate, link)
        found.findings = sorted(
            [stranger, *of_levels, *spurs], key=lambda f: f.cause != "low_level"
        )
        return found

    found.identity = identity
    of_identity = _follow(found, identity, y, link)
    trial = found.trial
    is_failing = trial is None or trial.delivered < causes.HEALTHY
    found.antennas = (
        measure_antennas(found.corrected, identity.link) if found.corrected is not None else None
    )
    of_antennas = []
    if found.antennas:
        of_antennas = list(
            causes.of_antennas(found.antennas, identity.link, identity.scale, is_failing)
        )
    found.findings = [*of_levels, *of_identity, *of_antennas, *spurs]
    if trial:
        found.findings += causes.of_front_end(
            trial, y.size, bool(of_levels or of_antennas or spurs)
        )
    if trial is None:
        found.findings.append(
            Finding(
                "other_link",
                f"`auto` cannot receive this link on {y.shape[1]} antennas. Check --channels.",
            )
        )
    elif is_failing and len(found.findings) == len(of_identity):
        found.findings.append(causes.of_failure(identity, trial))
    return found
