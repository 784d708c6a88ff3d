"""The result of an array function, and the steps that all of them share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..codes.constellations import Constellation
from ..support import checks
from ..support.checks import Complex
from ..support.native import native


@dataclass(frozen=True)
class Result:
    """What a receiver made of one frame."""

    symbols: Complex
    """Constellation points; where a pilot was given, that pilot."""
    soft: Complex
    """Unbiased estimates of the symbols."""
    llr: NDArray[np.float32]
    """[..., bit], most significant first. Positive means 1."""
    channel: Complex
    """At time 0."""
    cfo: Any
    """A float, or in the distributed scheme an [N, M] array."""
    noise_var: float
    snr_db: float
    """The mean power of a link over the noise variance."""
    trusted: bool
    """The model fits, the pilots agree, and about 99 % of the bits or more should be right."""
    iterations: int
    ambiguity: str
    """What the pilots left unresolved, in words; empty if nothing."""
    doppler: float = 0.0
    """The greatest Doppler shift, in the unit of `cfo`. Only `auto` measures it."""
    quality: float = 0.0
    """The information in a bit's LLR, from 0 to 1; 0 if the pilots disagree."""

    @property
    def bits(self) -> NDArray[np.uint8]:
        return (self.llr > 0).astype(np.uint8)


def samples_of(y: ArrayLike, layout: str, n_axes: int) -> Complex:
    """Checks the shape of `y`, whose last axis is the receive antenna."""
    samples = checks.array("y", y, finite=False)
    if samples.ndim != n_axes or samples.size == 0:
        raise ValueError(f"y must be {layout} and not empty; its shape is {list(samples.shape)}")
    checks.integer("the receive antennas (y's last axis)", samples.shape[-1], 1, native.max_rx)
    checks.integer("the samples in a frame", samples[..., 0].size, 1, native.max_frame_samples)
    return samples


def pilots_of(pilots: ArrayLike | None, shape: tuple[int, ...]) -> Complex:
    if pilots is None:
        return np.full(shape, np.nan, complex)
    values = checks.array("pilots", pilots, finite=False)
    if values.shape != shape:
        raise ValueError(
            f"pilots must be {list(shape)}, with NaN for data; not {list(values.shape)}"
        )
    return np.where(np.isnan(values), np.nan, values)


def layout_of(points: Constellation, pilots: Complex) -> Any:
    return native.frame_layout(points.native(), pilots)


def truth_of(
    method: str, channel: ArrayLike | None, cfo: ArrayLike | None, shape: tuple[int, ...]
) -> tuple[Complex, list[float]] | None:
    """The true channel and offsets, which only the informed receiver may be given."""
    if method != "informed":
        if channel is not None or cfo is not None:
            raise ValueError("only method 'informed' takes the true channel and cfo")
        return None
    taps = checks.array(
        "channel", np.nan if channel is None else channel, finite=channel is not None
    )
    if taps.shape != shape:
        raise ValueError(f"method 'informed' needs channel, of shape {list(shape)}")
    offsets = checks.array("cfo", 0 if cfo is None else cfo, float)
    return taps, np.broadcast_to(offsets, shape[-2:]).ravel().tolist()


def run(
    demodulator: Any,
    samples: Complex,
    points: Constellation,
    pilots: Complex,
    channel_shape: tuple[int, ...],
    ambiguity: str,
    truth: tuple[Complex, list[float]] | None,
    link_offsets: bool = False,
) -> Result:
    """Demodulates [..., rx] samples, brought to a level that suits single precision."""
    streams = samples.reshape(-1, samples.shape[-1]).T
    sizes = np.abs(streams[np.isfinite(streams)])
    scale = 2.0 ** np.round(np.log2(sizes.mean())) if sizes.any() else 1.0
    if truth:
        demodulator.inform(truth[0] / scale, truth[1])
    with np.errstate(invalid="ignore"):
        found = demodulator.demodulate(streams / scale)
    return Result(
        symbols=np.where(
            np.isnan(pilots), points.points[found.decisions].reshape(pilots.shape), pilots
        ),
        soft=found.soft.astype(complex).reshape(pilots.shape),
        llr=found.llr.reshape(*pilots.shape, points.bits),
        channel=found.channel.astype(complex).reshape(channel_shape) * scale,
        cfo=found.offsets.reshape(channel_shape) if link_offsets else float(found.offsets[0]),
        noise_var=float(found.noise_var * scale**2),
        snr_db=float(10 * np.log10(max(found.snr, 1e-10))),
        trusted=found.trusted,
        iterations=found.iterations,
        ambiguity="" if truth else ambiguity,
        doppler=found.doppler,
        quality=found.quality,
    )
