"""The SNR that `auto` needs beyond the informed receiver, on the same frames.

Usage: python -m benchmarks.receivers.accuracy [--frames N] [NAME ...]
"""

import argparse
from typing import Any

from gr_ostbc_blind.simulation import Sweep, run_sweep, snr_at


def flat(code: str, n_rx: int, blocks: int, pilots: int, snrs: list[float]) -> dict[str, Any]:
    return {
        "link": {"scheme": "flat", "code": code, "n_rx": n_rx,
                 "blocks_per_frame": blocks, "pilot_blocks": pilots},
        "channel": {"cfo": 0.9, "cfo_spread": 0.1},
        "options": {"cfo_range": [0.75, 1.05]},
        "values": snrs,
    }  # fmt: skip


def ofdm(snrs: list[float], channel: dict[str, Any], **link: Any) -> dict[str, Any]:
    return {"link": {"scheme": "ofdm", **link}, "channel": channel, "values": snrs}


def preset(name: str, snr_db: float) -> tuple[str, float, dict[str, Any]]:
    channel = {"n_paths": 6} if name.startswith(("ofdm", "delay")) else {}
    snrs = [snr_db - 2, snr_db, snr_db + 2]
    return "ber", 1e-3, {"link": {"preset": name}, "channel": channel, "values": snrs}


LINKS: dict[str, tuple[str, float, dict[str, Any]]] = {
    "flat-rate34-4x2": ("ser", 1e-2, flat("rate34_4tx", 2, 20, 0, [0, 1, 2, 3])),
    "flat-rate12-3x4": ("ser", 1e-2, flat("rate12_3tx", 4, 20, 0, [-3, -2, -1, 0])),
    "flat-rate12-4x2": ("ser", 1e-2, flat("rate12_4tx", 2, 30, 1, [0, 1, 2])),
    "ofdm-real-3x2": ("ber", 1e-3, ofdm(
        [0, 1, 2], {"n_paths": 6}, code="real_3tx", constellation="bpsk", carriers=64,
        blocks_per_frame=2, pilots=0, delay_range=[0, 5])),
    "ofdm-one-block": ("ber", 1e-3, ofdm(
        [6, 7, 8, 9], {"n_paths": 4}, fft_size=32, cyclic_prefix=4, carriers=32,
        blocks_per_frame=1, pilots=1, delay_range=[0, 3])),
    "ofdm-guard-carriers": ("ber", 1e-3, ofdm(
        [6, 7, 8], {"n_paths": 6, "path_delays": [3, 8]}, delay_range=[0, 12])),
    "distributed-2x2": ("ber", 1e-3, {
        "link": {"scheme": "distributed", "code": None, "constellation": "bpsk",
                 "training_length": 32, "blocks_per_frame": 288},
        "channel": {"cfo_spread": 0.628}, "values": [10, 11, 12, 13, 14]}),
}  # fmt: skip
PRESETS = {
    f"preset-{name}": preset(name, snr_db)
    for name, snr_db in (
        ("flat-2x2", 7), ("flat-4x2", 2), ("ofdm-2x2", 7), ("ofdm-2x1", 14), ("ofdm-4x2", 2),
        ("delay-2x2", 11), ("distributed-2x2", 8),
    )
}  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(LINKS))
    parser.add_argument("--frames", type=int, default=10000)
    parser.add_argument("--curves", action="store_true", help="print the error rates too")
    parser.add_argument("--presets", action="store_true", help="measure the presets instead")
    args = parser.parse_args()
    print("| link | at | informed, dB | `auto`, dB | loss, dB |\n|---|---|---|---|---|")
    for name in PRESETS if args.presets else args.names:
        metric, level, description = (LINKS | PRESETS)[name]
        sweep = Sweep(**description, frames=args.frames, seed=1)
        results = run_sweep(sweep, progress=True)
        curves = [results.curve(method, metric) for method in ("informed", "auto")]
        informed, auto = (snr_at(sweep.values, curve, level) for curve in curves)
        print(
            f"| {name} | {metric.upper()} {level:g} | {informed:.2f} | {auto:.2f} | "
            f"{auto - informed:.2f} |",
            flush=True,
        )
        if args.curves:
            for curve in (*curves, results.curve("auto", "untrusted")):
                print("   ", " ".join(f"{rate:.2e}" for rate in curve))


if __name__ == "__main__":
    main()
