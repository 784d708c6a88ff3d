"""Moves samples that are held in memory to another rate and frequency."""

import numpy as np

from ..support.checks import Complex

FEWEST_BINS = 1 << 16
"""The ratio of two transforms' sizes is then within 8 ppm of any scale near 1."""


def resampled(y: Complex, scale: float, centre: float = 0) -> Complex:
    """[sample, antenna] with one sample for every `scale` of `y`, and with `centre`, in cycles for
    each of those, moved to zero. What does not fit the new rate is filtered out."""
    y = y * np.exp(-2j * np.pi * centre * np.arange(len(y)))[:, None]
    if scale == 1:
        return y
    size = 1 << max(len(y), FEWEST_BINS).bit_length()
    spectrum, count = np.fft.fft(y, size, axis=0), round(size / scale)
    half = min(size, count) // 2
    middle = np.zeros((count - 2 * half, y.shape[1]))
    whole = np.fft.ifft(np.vstack([spectrum[:half], middle, spectrum[-half:]]), axis=0)
    return whole[: int(len(y) / scale)] / scale
