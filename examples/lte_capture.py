"""Decodes Alamouti blocks from a live LTE cell without its reference signals.

The receiver knows the first block of each burst, and that the echoes lie within LTE's cyclic
prefix. The file is an .npz of blocks after the FFT: received[n, 2], subcarrier[n, 2],
ofdm_symbol[n] and burst[n]; and, for scoring, symbols[n, 2] and a pilot-aided channel[n, 2].

Usage: python examples/lte_capture.py lte_sfbc_pdsch.npz
"""

import argparse
from typing import Any

import gr_ostbc_blind as ob
import numpy as np

FFT_SIZE = 2048
CYCLIC_PREFIX = 144
"""Samples at 30.72 MS/s: 4.7 microseconds."""


def bit_errors(decided: Any, sent: Any) -> int:
    return int(np.sum(decided.real * sent.real < 0) + np.sum(decided.imag * sent.imag < 0))


def decode(path: str, window: float = CYCLIC_PREFIX) -> list[tuple[int, int, int]]:
    """For each burst: its bits, the errors of `auto`, and those of the pilot-aided channel."""
    with np.load(path, allow_pickle=False) as file:
        capture = dict(file)
    counts = []
    for burst in np.unique(capture["burst"]):
        chosen = capture["burst"] == burst
        y = capture["received"][chosen][None, :, :, None]
        first, second = capture["symbols"][chosen].T
        sent = np.stack([first, -second.conj()], axis=1)[None]  # LTE's pair, in Alamouti's order
        pilots = np.full(sent.shape, np.nan, complex)
        pilots[0, 0] = sent[0, 0]
        grid = {"carriers": capture["subcarrier"][chosen].mean(axis=1), "fft_size": FFT_SIZE}
        blind = ob.ofdm.receive(
            y, "alamouti", "qpsk", delay_range=(-window / 2, window / 2), pilots=pilots,
            times=capture["ofdm_symbol"][chosen], **grid,
        )  # fmt: skip
        given = capture["channel"][chosen][:, :, None]
        aided = ob.ofdm.receive(y, "alamouti", "qpsk", method="informed", channel=given, **grid)
        counts.append(
            (2 * sent.size, bit_errors(blind.symbols, sent), bit_errors(aided.symbols, sent))
        )
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("path")
    counts = decode(parser.parse_args().path)
    print("burst   bits   errors: auto   pilot-aided")
    for name, (bits, blind, aided) in (*enumerate(counts), ("all", np.sum(counts, axis=0))):
        print(f"{name:>5} {bits:6} {blind:14} {aided:13}")


if __name__ == "__main__":
    main()
