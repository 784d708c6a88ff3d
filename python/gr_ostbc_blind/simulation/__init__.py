"""Monte Carlo curves on aligned frames."""

from .description import Sweep
from .runner import Results, run_sweep
from .statistics import METRICS, snr_at

__all__ = ["METRICS", "Results", "Sweep", "run_sweep", "snr_at"]
