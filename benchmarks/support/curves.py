"""What the benchmarks on the whole chain share."""

import argparse
from pathlib import Path
from typing import Any

import gr_ostbc_blind as ob

FIGURES = Path(__file__).resolve().parents[2] / "docs" / "images"


def whole_chain(link: ob.Link, doppler_hz: float, segments: int = 20) -> dict[str, Any]:
    """A sweep's channel: six paths within 8 samples, or one where the scheme allows no echoes; and
    an offset within about 4 kHz."""
    paths = {
        "ofdm": {"n_paths": 6, "path_delays": [0, 8], "cfo_spread": 2.0},
        "delay": {"n_paths": 6, "path_delays": [0, 4]},
    }
    run = {"mode": "synchronised", "run_frames": segments * link.segment_frames}
    return run | {"doppler_hz": doppler_hz, "cfo_spread": 0.05} | paths.get(link.scheme, {})


def runs_from_command_line(description: str, default: int) -> tuple[int, list[str]]:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*")
    parser.add_argument(
        "--runs", type=int, default=default, help="draws of the channel at each point"
    )
    args = parser.parse_args()
    return args.runs, args.names
