"""Whole links in fading: what synchronisation costs, and how we compare with GNU Radio's own OFDM
blocks.

Usage: python -m benchmarks.receivers.links [--draws N] [SECTION ...]
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import gr_ostbc_blind as ob
import numpy as np
from gnuradio import blocks, gr
from gnuradio import filter as filters
from gr_ostbc_blind.blocks.transceiver import connect_streams
from gr_ostbc_blind.simulation import snr_at

from ..support.stock import stock_receiver, stock_samples

SECTIONS = ("sync", "stock")
ECHOES = [0, 1, 2, 3, 4, 5]


def bit_errors(link: ob.Link, snr_db: float, synchronise: bool, seed: int) -> tuple[int, int]:
    """Two segments through one random channel. Half the bits of a missed packet count as wrong."""
    random = np.random.default_rng(seed)
    payload = ob.random_bytes(
        2 * link.segment_frames // link.packet_frames * link.packet_bytes - 1, seed
    )
    faults: dict[str, Any] = {"reference_power": link.reference_power, "dc": 0.02}
    faults |= {"offset_hz": random.uniform(-5e4, 5e4), "clock_ppm": random.uniform(-50, 50)}
    delay = random.uniform() if synchronise else 0
    shape = (len(ECHOES) if link.scheme == "ofdm" else 1, link.n_tx, 2 * link.n_rx)
    taps = np.random.default_rng([seed, 1]).standard_normal(shape).view(complex) / math.sqrt(
        2 * shape[0]
    )
    graph, sender = gr.top_block(), ob.Transmitter(link, synchronise=synchronise)
    receiver, counter = (
        ob.Receiver(link, synchronise=synchronise, keep_bad=True),
        ob.ErrorCounter(payload, repeat=False),
    )
    channel = ob.MimoChannel(
        link.n_tx, link.n_rx, taps=taps, snr_db=snr_db, seed=seed, **(faults if synchronise else {})
    )
    graph.connect(blocks.vector_source_b(list(payload)), sender)
    for port in range(link.n_tx):
        t = np.arange(-24, 25) - delay
        late = filters.fir_filter_ccf(
            1, (np.sinc(t) * np.cos(np.pi * t / 50) ** 2).tolist() if delay else [1.0]
        )
        graph.connect((sender, port), late, (channel, port))
    connect_streams(graph, link.n_rx, channel, receiver)
    graph.connect(receiver, counter, blocks.null_sink(gr.sizeof_float))
    graph.run()
    bits = 8 * len(payload)
    return counter.errors() + max(bits - counter.bits(), 0) // 2, bits


def sync(pool: ProcessPoolExecutor, draws: int) -> None:
    print("| link | aligned, dB | synchronised, dB | cost at BER 1e-3, dB |\n|---|---|---|---|")
    snrs = [6.0, 7.5, 9.0]
    for name in ("flat-2x2", "ofdm-2x2"):
        needed = []
        for synchronise in (False, True):
            rates = []
            for snr_db in snrs:
                trial = partial(bit_errors, ob.get_preset(name), snr_db, synchronise)
                errors, bits = np.sum(
                    list(
                        pool.map(
                            trial, range(draws if name == "flat-2x2" else draws // 3), chunksize=10
                        )
                    ),
                    axis=0,
                )
                rates.append(errors / bits)
            needed.append(snr_at(snrs, rates, 1e-3))
        print(
            f"| `{name}` | {needed[0]:.2f} | {needed[1]:.2f} | {needed[1] - needed[0]:.2f} |",
            flush=True,
        )


def delivered(preset: str | None, snr_db: float, seed: int) -> float:
    """The share of packets that arrive, in Doppler fading. The power sent is the same in all."""
    link = ob.get_preset(preset or "ofdm-2x2", fec="none")
    size, n_packets = link.packet_bytes, 120
    payload, graph, sink = (
        ob.random_bytes(size * n_packets - bool(preset), seed),
        gr.top_block(),
        blocks.vector_sink_b(),
    )
    n_tx, n_rx = (link.n_tx, link.n_rx) if preset else (1, 1)
    channel = ob.MimoChannel(
        n_tx, n_rx, snr_db=snr_db, reference_power=n_tx * link.amplitude**2 if preset else 1,
        delays=ECHOES, fading="doppler", doppler_hz=5, offset_hz=2e3, seed=seed,
    )  # fmt: skip
    if preset:
        sender, receiver = ob.Transmitter(link), ob.Receiver(link)
        graph.connect(blocks.vector_source_b(list(payload)), sender)
    else:
        # Without a pause after each packet, the stock receiver loses some at any SNR.
        packets = stock_samples(payload).reshape(n_packets, -1)
        samples = np.pad(np.pad(packets, ((0, 0), (0, 240))).ravel(), (1000, 8000))
        sender, receiver = (
            blocks.vector_source_c(samples.tolist()),
            stock_receiver(),
        )
    connect_streams(graph, n_tx, sender, channel)
    connect_streams(graph, n_rx, channel, receiver)
    graph.connect(receiver, sink)
    graph.run()
    return math.ceil(len(sink.data()) / size) / n_packets


def stock(pool: ProcessPoolExecutor, draws: int) -> None:
    print("| SNR, dB | stock, 1x1 | `ofdm-2x1` without FEC | `ofdm-2x2` |\n|---|---|---|---|")
    for snr_db in (10, 15, 20, 25, 30):
        shares = [
            np.mean(list(pool.map(partial(delivered, p, snr_db), range(draws // 30))))
            for p in (None, "ofdm-2x1", "ofdm-2x2")
        ]
        print(f"| {snr_db} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", default=SECTIONS, help=", ".join(SECTIONS)
    )
    parser.add_argument("--draws", type=int, default=600, help="of the channel, for each point")
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for section in args.sections:
            {"sync": sync, "stock": stock}[section](pool, args.draws)
            print()


if __name__ == "__main__":
    main()
