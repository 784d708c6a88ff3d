"""The table of real_time.py for each uncoded preset on inputs that it cannot decode.

Usage: python -m benchmarks.receivers.worst [--seeds N] [--samples N] [WORD ...]
"""

import gr_ostbc_blind as ob

from ..support import faults
from ..support.scenes import Scene
from .real_time import Row, gaps, print_table


def scenes_of(link: ob.Link) -> dict[str, Scene]:
    return {
        "-3 dB": Scene(link, -3, 10),
        "5 dB, 3000 Hz": Scene(link, 5, 3000),
        "a 16-QAM receiver on QPSK": Scene(
            link, 20, 10, receiver_link=link.replace(constellation="16qam")
        ),
        "a 64-QAM receiver on QPSK": Scene(
            link, 20, 10, receiver_link=link.replace(constellation="64qam")
        ),
        "noise alone": Scene(link, -60),
        "four tones": Scene(link, 20, fault=faults.together(*[faults.tone(0, drift_hz=2e4)] * 4)),
        "noise in bursts, 10 dB above": Scene(
            link, 20, 100, fault=faults.noise(10, burst_samples=2000)
        ),
        "sync words and noise": Scene(link, 20, bursts=True, fault=faults.only_words),
        "gaps": Scene(link, 20, fault=gaps),
        "bursts at 5 dB": Scene(link, 5, bursts=True),
        "FM 10 dB above": Scene(link, 20, fault=faults.tone(10, fm_hz=3e3)),
    }


ROWS = {
    f"`{name}`, {case}": Row(scene, 0, 3)
    for name in ob.PRESETS
    if ob.get_preset(name).fec == "none"
    for case, scene in scenes_of(ob.get_preset(name)).items()
}

if __name__ == "__main__":
    raise SystemExit(print_table(ROWS, __doc__) > 0)
