"""One random frame through a channel and a receiver.

Channel, offset, data and noise each have their own random stream, set by the seed and the frame's
number. Every method, at every point of a sweep, therefore meets the same ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..links import DelayLink, DistributedLink, FlatLink, OfdmLink
from ..schemes import delay, distributed, flat, ofdm
from ..schemes.result import Result
from ..support import checks
from ..support.checks import Complex
from .description import Case


@dataclass(frozen=True)
class Trial:
    symbols: Complex
    channel: Complex
    cfo: Any
    noise_var: float
    result: Result


class _Draw:
    def __init__(self, case: Case, seed: int, frame: int) -> None:
        self.case, self.link, self.conditions = case, case.link, case.conditions
        self._seed, self._frame = seed, frame
        self.noise_var = 10 ** (-self.conditions.snr_db / 10)
        pilots, points = self.link.pilot_symbols, self.link.constellation.points
        data = points[self._stream(0).integers(len(points), size=pilots.shape)]
        self.symbols = np.where(np.isnan(pilots), data, pilots)

    def _stream(self, purpose: int, fixed: bool = False) -> np.random.Generator:
        return np.random.default_rng([self._seed, purpose, 0 if fixed else self._frame])

    def _gaussian(self, purpose: int, shape: tuple[int, ...], fixed: bool = False) -> Complex:
        return self._stream(purpose, fixed).standard_normal((*shape, 2)).view(complex)[
            ..., 0
        ] / math.sqrt(2)

    def taps(self, most: int) -> Complex:
        c, shape = self.conditions, (self.link.n_tx, self.link.n_rx)
        if c.taps is not None:
            taps = checks.complex_from_json("taps", c.taps)
        elif c.common_zero:
            taps = np.diff(
                self._gaussian(1, (max(c.n_paths - 1, 1), *shape), c.fixed),
                axis=0,
                prepend=0,
                append=0,
            )
            taps /= math.sqrt(2 * (len(taps) - 1))
        else:
            taps = self._gaussian(1, (c.n_paths, *shape), c.fixed) / math.sqrt(c.n_paths)
        if taps.shape[1:] != shape or len(taps) > most:
            raise ValueError(
                f"this link's channel has at most {most} paths of {shape[0]}x{shape[1]}, not "
                f"{list(taps.shape)}"
            )
        return taps

    def delays(self, count: int) -> Any:
        span = self.conditions.path_delays
        return (
            np.arange(count)
            if span is None
            else self._stream(2, self.conditions.fixed).uniform(span[0], span[1], count)
        )

    def cfo(self, shape: tuple[int, ...] = ()) -> Any:
        return np.asarray(self.conditions.cfo, float) + self.conditions.cfo_spread * self._stream(
            3
        ).uniform(-1, 1, shape)

    def each_block(self, channel: Complex) -> Complex:
        if self.conditions.fluctuation_db is None:
            return channel
        spread = 10 ** (self.conditions.fluctuation_db / 20)
        return channel + spread * self._gaussian(4, (len(self.symbols), *channel.shape))

    def receive(
        self,
        function: Callable[..., Result],
        clean: Complex,
        channel: Complex,
        cfo: Any,
        **link: Any,
    ) -> Trial:
        y = clean + math.sqrt(self.noise_var) * self._gaussian(5, clean.shape)
        truth = {"channel": channel, "cfo": cfo} if self.case.method == "informed" else {}
        result = function(
            y,
            constellation=self.link.constellation,
            method=self.case.method,
            **link | self.case.options | truth,
        )
        return Trial(self.symbols, channel, cfo, self.noise_var, result)


def _turns(cfo: float, n_blocks: int, length: int) -> Complex:
    return np.exp(1j * cfo * np.arange(n_blocks * length)).reshape(n_blocks, length, 1)


def _flat(draw: _Draw, link: FlatLink) -> Trial:
    channel, cfo = draw.taps(1)[0], float(draw.cfo())
    sent = link.frame.encode(draw.symbols)[:, 0]
    clean = sent @ draw.each_block(channel) * _turns(cfo, *sent.shape[:2])
    return draw.receive(
        flat.receive,
        clean,
        channel,
        cfo,
        code=link.code,
        pilots=link.pilot_symbols,
        powers=link.powers,
        cfo_range=link.cfo_range(False),
    )


def _ofdm(draw: _Draw, link: OfdmLink) -> Trial:
    taps, cfo = draw.taps(link.fft_size), float(draw.cfo())
    steering = np.exp(
        -2j * np.pi * np.outer(link.positions, draw.delays(len(taps))) / link.fft_size
    )
    channel = np.tensordot(steering, taps, axes=1)
    sent = link.frame.encode(draw.symbols)
    clean = sent @ draw.each_block(channel) * _turns(cfo, len(sent), link.code.n_slots)[:, None]
    return draw.receive(
        ofdm.receive, clean, channel, cfo, code=link.code, carriers=link.positions,
        fft_size=link.fft_size,
        delay_range=link.window, pilots=link.pilot_symbols, powers=link.frame.powers,
    )  # fmt: skip


def _delay(draw: _Draw, link: DelayLink) -> Trial:
    taps, cfo = draw.taps(link.order + 1), float(draw.cfo())
    sent = delay.transmit(draw.symbols, link.order, orders=link.orders)
    clean = sum(np.roll(sent, lag, axis=1) @ tap for lag, tap in enumerate(taps)) * _turns(
        cfo, *sent.shape[:2]
    )
    channel = np.concatenate([taps, np.zeros((link.order + 1 - len(taps), *taps.shape[1:]))])
    return draw.receive(
        delay.receive,
        clean,
        channel,
        cfo,
        n_tx=link.n_tx,
        order=link.order,
        orders=link.orders,
        pilots=link.pilot_symbols,
    )


def _distributed(draw: _Draw, link: DistributedLink) -> Trial:
    channel = draw.taps(1)[0]
    cfo = draw.cfo(channel.shape)
    sent = link.modulator().modulate(draw.symbols).T
    if draw.conditions.training_only:
        sent = sent[: link.training_length]
    turning = channel * np.exp(1j * cfo * np.arange(len(sent))[:, None, None])
    clean = np.einsum("tn,tnm->tm", sent, turning)
    return draw.receive(
        distributed.receive,
        clean,
        channel,
        cfo,
        training=link.training_symbols,
        code=link.code,
        cfo_range=link.cfo_range(False),
    )


_SCHEMES: dict[str, Callable[[_Draw, Any], Trial]] = {
    "flat": _flat,
    "ofdm": _ofdm,
    "delay": _delay,
    "distributed": _distributed,
}


def run_trial(case: Case, seed: int, frame: int) -> Trial:
    return _SCHEMES[case.link.scheme](_Draw(case, seed, frame), case.link)
