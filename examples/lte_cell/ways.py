"""Three ways from a cell's subframes to the soft bits of its broadcast channel.

Neighbouring subcarriers carry an Alamouti block of the pair (s0, -conj(s1)). With four ports, the
blocks go from ports 0 and 2, and from 1 and 3, in turn.
"""

import itertools
from typing import Any

import broadcast
import gr_ostbc_blind as ob
import numpy as np
import standard as lte
from gr_ostbc_blind.codes.ambiguity import symmetries
from gr_ostbc_blind.schemes.wiener import Places, learn_model

CODE, QPSK = ob.get_code("alamouti"), ob.get_constellation("qpsk")
ROTATIONS = [np.eye(2), *(rotation for _, rotation in symmetries(CODE, QPSK))]
PORT_PAIRS = {2: [(0, 1)], 4: [(0, 2), (1, 3)]}
DELAYS = (-lte.CYCLIC_PREFIX / 2, lte.CYCLIC_PREFIX / 2)
"""Samples about the strongest path."""
MOST_ROTATION = 0.05
"""Radians for each OFDM symbol: 110 Hz of offset, or of Doppler."""
SLIP_PLACES = np.arange(-33, 34, 3)


def soft_bits(blocks: Any) -> Any:
    """From [..., block, 2] weighted symbols, in Alamouti's order, to [..., 480]."""
    pairs = np.stack([blocks[..., 0], -blocks[..., 1].conj()], axis=-1)
    return pairs.reshape(*blocks.shape[:-2], 240).view(float)


class Subframes:
    """A cell's first subframes, [frame, OFDM symbol, subcarrier]."""

    def __init__(self, grid: Any, cell: int) -> None:
        self.cell = cell
        symbols, places = lte.broadcast_places(cell)
        self.blocks = grid[:, symbols, places]
        self.subcarriers, self.times = lte.SUBCARRIERS[places].mean(axis=1), symbols[:, 0]
        self.pilots, self.heard = [], []
        for port in range(4):
            symbols, places, values = lte.reference_signals(cell, port)
            self.pilots.append(Places(lte.SUBCARRIERS[places] / lte.FFT_SIZE, symbols))
            self.heard.append(grid[:, symbols, places] * values.conj())
        self.model = learn_model(self.pilots[0], self.heard[0].T, DELAYS, 4 * MOST_ROTATION)

    def channel(self, port: int) -> Any:
        """[frame, block], by LMMSE from the port's reference signals."""
        targets = Places(self.subcarriers / lte.FFT_SIZE, self.times)
        return self.heard[port] @ self.model.interpolator(targets, self.pilots[port]).T

    def snr_db(self, ports: int, sent: Any) -> float:
        """The broadcast channel's power over that of noise and other cells, which the scatter of
        its symbols about the `sent` bits shows."""
        soft = self.from_pilots(ports)
        weights = np.sum([abs(self.channel(p)) ** 2 for p in range(ports)], axis=0).repeat(
            4, axis=1
        )
        gain = np.sum(soft * sent) / np.sum(weights)
        scatter = np.mean((soft - gain * weights * sent) ** 2 / weights)
        return float(10 * np.log10(gain**2 * np.mean(weights) / scatter))

    def _sets(self, ports: int) -> Any:
        pairs = PORT_PAIRS[ports]
        return [(pair, slice(i, None, len(pairs))) for i, pair in enumerate(pairs)]

    def from_pilots(self, ports: int) -> Any:
        """[frame, 480]"""
        if ports == 1:
            return (self.blocks * self.channel(0).conj()[..., None]).reshape(-1, 240).view(float)
        found = np.zeros_like(self.blocks)
        for pair, own in self._sets(ports):
            (h0, h1), (y0, y1) = (
                (self.channel(p)[:, own] for p in pair),
                np.moveaxis(self.blocks[:, own], 2, 0),
            )
            found[:, own, 0] = h0.conj() * y0 + h1 * y1.conj()
            found[:, own, 1] = h1.conj() * y0 - h0 * y1.conj()
        return soft_bits(found)

    def _receive(self, y: Any, subcarriers: Any, times: Any, pilots: Any, delays: Any) -> Any:
        result = ob.ofdm.receive(
            y[None, :, :, None], CODE, QPSK, subcarriers, lte.FFT_SIZE, delays, pilots,
            times=times, cfo_range=(-MOST_ROTATION, MOST_ROTATION),
        )  # fmt: skip
        return result.llr[0, :, :, 1] + 1j * result.llr[0, :, :, 0]

    def semiblind(self, ports: int) -> Any:
        """Two ports' reference signals side by side are an Alamouti block of the pair (1, 0)."""
        found = np.zeros_like(self.blocks)
        low, high = self.model.delay_range()
        for pair, own in self._sets(ports):
            known = np.stack([self._near(pair[0], port) for port in pair], axis=-1)
            place = self.pilots[pair[0]]
            # A cell may send its reference signals stronger than its data.
            power = np.mean(abs(self.blocks[:, own]) ** 2) - self.model.noise_var
            reference = np.sum(np.mean(abs(known) ** 2, axis=(0, 1)) - self.model.noise_var)
            level = np.sqrt(np.clip(reference / max(power, 1e-30), 1, 8))
            count = len(self.times[own])
            pilots = np.array([[np.nan, np.nan]] * count + [[level, 0]] * known.shape[1])[None]
            subcarriers = np.r_[self.subcarriers[own], place.frequencies * lte.FFT_SIZE]
            for frame, y in enumerate(np.concatenate([self.blocks[:, own], known], axis=1)):
                soft = self._receive(
                    y,
                    subcarriers,
                    np.r_[self.times[own], place.times],
                    pilots,
                    (low - 0.5, high + 0.5),
                )
                found[frame, own] = soft[:count]
        return soft_bits(found)

    def _near(self, first: int, port: int) -> Any:
        """A port's reference signals, moved to the places of the `first` port's: each from its
        nearest, and by the LMMSE estimate of the difference."""
        if port == first:
            return self.heard[port]
        own, wanted = self.pilots[port], self.pilots[first]
        apart = abs(np.subtract.outer(wanted.frequencies, own.frequencies)) * lte.FFT_SIZE
        nearest = np.argmin(apart + abs(np.subtract.outer(wanted.times, own.times)), axis=1)
        change = self.model.interpolator(wanted, own) - self.model.interpolator(own, own)[nearest]
        return self.heard[port][:, nearest] + self.heard[port] @ change.T

    def blind(self, ports: int) -> Any:
        """The data leave a rotation open, and may slip to another part-way across the band."""
        soft = []
        for y in self.blocks:
            found, is_second = np.zeros_like(y), np.arange(len(y)) % 2 == 1
            for _, own in self._sets(ports):
                found[own] = self._receive(
                    y[own], self.subcarriers[own], self.times[own], None, DELAYS
                )
            turned = np.array(
                [CODE.decode(CODE.encode(found) @ rotation) for rotation in ROTATIONS]
            )
            cuts = (
                [self.subcarriers > place for place in SLIP_PLACES] if ports == 2 else [is_second]
            )
            pairs = list(itertools.product(turned, repeat=2))
            guesses = soft_bits(
                np.array([np.where(cut[:, None], *pair) for cut in cuts for pair in pairs])
            )
            for tried in (soft_bits(turned), guesses):
                words = np.vstack(
                    [broadcast.gathered(tried, self.cell, phase) for phase in range(4)]
                )
                best, message = broadcast.decode(words, ports)
                if message and ports == 2:
                    break
            soft.append(
                self._repaired(guesses, tried[best % len(tried)], message, best // len(tried))
            )
        return np.array(soft)

    def _repaired(self, guesses: Any, chosen: Any, message: Any, phase: int) -> Any:
        """A CRC can pass in spite of a short slip. The message then shows where that is."""
        if message is None:
            return chosen
        sent = broadcast.encode(message, self.cell, message.frame_number + phase)
        return guesses[np.argmax(guesses @ sent)]
