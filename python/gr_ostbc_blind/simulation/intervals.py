"""95 % intervals for the mean of trials that are independent, never negative, and skewed."""

import math

Z = 1.96


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """By Wilson and Hilferty's cube root."""
    if mean <= 0:
        return 0.0
    ninth = variance / (9 * mean**2)
    return mean * max(1 - ninth + z * math.sqrt(ninth), 0) ** 3


def interval(n: int, total: float, squares: float, unseen: float) -> tuple[float, float]:
    """Fay and Feuer's gamma interval. Its upper end allows for one more trial, of size `unseen`.

    A normal interval fails here: errors come from a few faded frames, and a run that has met none
    of the worst also underrates the spread.
    """
    mean = total / n
    variance = max(squares - n * mean**2, 0) / (n * max(n - 1, 1)) if n > 1 else mean**2
    extra = unseen / n
    return _gamma_quantile(mean, variance, -Z), _gamma_quantile(
        mean + extra, variance + extra**2, Z
    )
