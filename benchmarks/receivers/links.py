"""The packets that arrive in fading, beside GNU Radio's own OFDM blocks.

Usage: python -m benchmarks.receivers.links [--draws N]
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import gr_ostbc_blind as ob
import numpy as np
from gnuradio import blocks, gr
from gr_ostbc_blind.blocks.transceiver import connect_streams

from ..support.stock import stock_receiver, stock_samples

ECHOES = [0, 1, 2, 3, 4, 5]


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
        sender, receiver = ob.Transmitter(link), ob.Receiver(link).quiet()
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
            np.mean(list(pool.map(partial(delivered, p, snr_db), range(draws))))
            for p in (None, "ofdm-2x1", "ofdm-2x2")
        ]
        print(f"| {snr_db} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=10, help="of the channel, for each point")
    args = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        stock(pool, args.draws)


if __name__ == "__main__":
    main()
