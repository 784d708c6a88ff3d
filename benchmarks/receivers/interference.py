"""The table of real_time.py for interference and faulty front ends, at 20 dB with the
convolutional code. Frequencies and directions are drawn from the seed.

Usage: python -m benchmarks.receivers.interference [--seeds N] [--samples N] [WORD ...]
"""

import gr_ostbc_blind as ob

from ..support import faults
from ..support.scenes import Scene
from .real_time import Row, print_table

FAULTS = {
    "a tone 10 dB below": faults.tone(-10),
    "a tone as strong": faults.tone(0),
    "a tone 20 dB above": faults.tone(20),
    "the same, drifting 20 kHz a second": faults.tone(20, drift_hz=2e4),
    "FM of 3 kHz deviation, 10 dB above": faults.tone(10, fm_hz=3e3),
    "noise from one direction, 10 dB above": faults.noise(10),
    "the same over 6 % of the band": faults.noise(10, share=0.06),
    "the same in bursts of 2 ms": faults.noise(10, burst_samples=2000),
    "impulses 30 dB above": faults.impulses,
    "one antenna gives only noise": faults.noisy_antenna,
    "I and Q swapped": faults.swapped,
}
ROWS = {
    f"`{preset}`, {name}": Row(
        Scene(ob.get_preset(preset, fec="convolutional"), 20, fault=fault), 0.9, 3
    )
    for preset in ("ofdm-2x2", "flat-2x2")
    for name, fault in FAULTS.items()
}

if __name__ == "__main__":
    raise SystemExit(print_table(ROWS, __doc__) > 0)
