"""LTE's downlink at 1.92 MS/s with the normal cyclic prefix, after 3GPP TS 36.211."""

import functools
from typing import Any

import numpy as np

SAMPLE_RATE = 1.92e6
FFT_SIZE = 128
CYCLIC_PREFIX = 9
FRAME_SAMPLES = 19200
SUBCARRIERS = np.r_[-36:0, 1:37]
"""The central six resource blocks, which every cell has."""
SYNC_PART = slice(5, 67)
SYNC_SYMBOLS = {"FDD": (5, 6), "TDD": (13, 16)}
"""The OFDM symbols of the secondary and the primary signal, in each half frame."""


def window_start(symbol: Any) -> Any:
    """Where an OFDM symbol of a frame begins, after its prefix. A slot's first prefix is longer."""
    return symbol // 7 * 960 + 10 + symbol % 7 * (FFT_SIZE + CYCLIC_PREFIX)


def primary(sector: int) -> Any:
    """A Zadoff-Chu sequence, on 62 subcarriers."""
    n = np.r_[0:31, 32:63]
    return np.exp(-1j * np.pi * (25, 29, 34)[sector] * n * (n + 1) / 63)


def _shift_register(start: list[int], taps: tuple[int, ...], length: int) -> Any:
    bits = list(start)
    while len(bits) < length:
        bits.append(sum(bits[tap - len(start)] for tap in taps) % 2)
    return np.array(bits)


@functools.cache
def secondaries(sector: int) -> Any:
    """[group, half frame, subcarrier] signs. A cell's number is 3 group + sector."""
    s, c, z = (
        1 - 2 * _shift_register([0, 0, 0, 0, 1], taps, 31)
        for taps in ((0, 2), (0, 3), (0, 1, 2, 4))
    )
    signs = np.zeros((168, 2, 62))
    for group in range(168):
        q = (group + group // 30 * (group // 30 + 1) // 2) // 30
        m = group + q * (q + 1) // 2
        pair = (m % 31, (m % 31 + m // 31 + 1) % 31)
        for half, (even, odd) in enumerate((pair, pair[::-1])):
            signs[group, half, 0::2] = np.roll(s, -even) * np.roll(c, -sector)
            signs[group, half, 1::2] = (
                np.roll(s, -odd) * np.roll(c, -sector - 3) * np.roll(z, -(even % 8))
            )
    return signs


@functools.cache
def gold(seed: int, length: int) -> Any:
    first = _shift_register([1] + [0] * 30, (0, 3), 1600 + length)
    second = _shift_register([seed >> i & 1 for i in range(31)], (0, 1, 2, 3), 1600 + length)
    return (first ^ second)[1600:]


def reference_signals(cell: int, port: int) -> tuple[Any, Any, Any]:
    """In the first subframe: each one's OFDM symbol, its index in SUBCARRIERS, and its value."""
    symbols, places, values = [], [], []
    for symbol in (0, 4, 7, 11) if port < 2 else (1, 8):
        slot, within = divmod(symbol, 7)
        bits = gold(1024 * (7 * (slot + 1) + within + 1) * (2 * cell + 1) + 2 * cell + 1, 232)[208:]
        shift = 3 * (port + (within > 0 if port < 2 else slot))
        symbols += [symbol] * 12
        places += list(6 * np.arange(12) + (shift + cell) % 6)
        values += list((1 - 2.0 * bits).view(complex) / np.sqrt(2))
    return np.array(symbols), np.array(places), np.array(values)


def broadcast_places(cell: int) -> tuple[Any, Any]:
    """The OFDM symbol and the index in SUBCARRIERS of its 240 elements, as [block, 2]."""
    symbols, places = np.mgrid[7:11, 0:72]
    is_free = (symbols > 8) | (places % 3 != cell % 3)
    return symbols[is_free].reshape(-1, 2), places[is_free].reshape(-1, 2)
