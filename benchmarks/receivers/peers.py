"""`ofdm-2x2` beside liquid-dsp's OFDM receiver and GNU Radio's, as the median of paired runs; and
the Transmitter. Rates are millions of samples on each antenna per CPU-second.

Usage: python -m benchmarks.receivers.peers [--runs N] [--samples N]
"""

import argparse
import tempfile
from pathlib import Path

import gr_ostbc_blind as ob
import numpy as np
from gnuradio import blocks, gr

from ..support import liquid
from ..support.scenes import Scene
from ..support.stock import time_stock
from ..support.timing import SAMPLE, timed

LINK = ob.get_preset("ofdm-2x2")
SCENES = {"25 dB, still": Scene(LINK, 25), "20 dB, 200 Hz": Scene(LINK, 20, 200)}


def transmitter_rate(n_samples: int) -> float:
    graph, sender = gr.top_block(), ob.Transmitter(LINK, queue_ahead=None)
    n_bytes = round(n_samples / LINK.sample_rate * LINK.bit_rate / 8)
    source = blocks.vector_source_b(list(ob.random_bytes(1 << 16)), True)
    graph.connect(source, blocks.head(1, n_bytes), sender)
    for port in range(LINK.n_tx):
        graph.connect((sender, port), blocks.null_sink(SAMPLE))
    return float(timed(graph, n_samples)["cpu_rate"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--samples", type=int, default=16_000_000, help="in each run")
    args = parser.parse_args()
    print("| channel | delivered | ours | liquid-dsp | stock | over liquid-dsp | over stock |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as name:
        for title, scene in SCENES.items():
            rows = []
            for seed in range(args.runs):
                ours = scene.receive(Path(name), seed, args.samples)
                peer = liquid.time_liquid() if liquid.library() else {"cpu_rate": np.nan}
                assert peer.get("delivered", 1) > 0.95, "liquid-dsp lost packets"
                rates = [run["cpu_rate"] / 1e6 for run in (ours, peer, time_stock(Path(name)))]
                rows.append([ours["delivered"], *rates, rates[0] / rates[1], rates[0] / rates[2]])
            share, *rest = np.median(rows, axis=0)
            print(f"| {title} | {share:.3f} |", *(f"{value:.3g} |" for value in rest), flush=True)
    rate = np.median([transmitter_rate(args.samples) for _ in range(args.runs)])
    print(f"\nTransmitter: {rate / 1e6:.1f}")
    if not liquid.library():
        print("liquid-dsp is not installed: on Debian, it is libliquid-dev")


if __name__ == "__main__":
    main()
