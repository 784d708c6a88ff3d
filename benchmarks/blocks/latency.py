"""The time from PDU in to PDU out, for 84 bytes on an idle link that runs in real time.

Usage: python -m benchmarks.blocks.latency
"""

import time

import gr_ostbc_blind as ob
import numpy as np

from ..support.live import LiveLink

N_PDUS = 30


def delays_of(link: ob.Link, burst: bool) -> str:
    random, period = np.random.default_rng(0), link.air_format().segment_samples / link.sample_rate
    with LiveLink(link, burst=burst) as live:
        time.sleep(0.3)
        for _ in range(N_PDUS):
            live.send(84)
            time.sleep(period * random.uniform(2, 4))
        delays = 1e3 * np.array(live.delays())
    lost = f", {N_PDUS - len(delays)} lost" if len(delays) < N_PDUS else ""
    return f"{np.median(delays):.0f} ({delays.max():.0f}){lost}"


def main() -> None:
    print("| preset | continuous, ms: median (greatest) | bursts |\n|---|---|---|")
    links = {f"`{name}`": ob.get_preset(name) for name in ob.PRESETS}
    links["`ofdm-2x2` at 100 kS/s"] = ob.get_preset("ofdm-2x2", sample_rate=1e5)
    for name, link in links.items():
        print(f"| {name} | {delays_of(link, False)} | {delays_of(link, True)} |", flush=True)


if __name__ == "__main__":
    main()
