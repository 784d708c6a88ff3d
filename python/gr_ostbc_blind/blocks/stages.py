"""The C++ blocks, each made from a link. Transmitter and Receiver chain them for you."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..links import Link, OfdmLink
from ..support import checks
from ..support.checks import Complex
from ..support.native import native

OUTPUTS = ("decisions", "soft", "llr")
FLUSH_AFTER = 0.1
"""Seconds: longer than a busy host leaves a source unscheduled."""
MAX_WAIT = 0.25
"""Seconds: beyond this a datagram is seldom still wanted, and TCP has sent it again."""
QUEUE_AHEAD = 0.004
"""Seconds: some ten times what it takes to make the next segment."""


def checked_link(link: Link) -> Link:
    if not isinstance(link, Link):
        raise ValueError(
            f"link must be a link, such as get_preset('flat-2x2'), not {checks.shown(link)}"
        )
    return link


def _seconds(name: str, value: float | None) -> float:
    return 0.0 if value is None else checks.number(name, value, 1e-6, 3600)


def _outputs(names: Sequence[str]) -> list[str]:
    return [checks.choice("output", name, OUTPUTS) for name in checks.items("outputs", names)]


class PacketEncoder(native.packet_encoder):
    """Bytes, or PDUs on the port "pdus", to the data symbols of scrambled packets.

    With `segments`, fillers complete the last segment, as SegmentShaper needs. Each run is a
    transmission with a random `identity`, unless you give one; with `is_file`, that is the
    payload's digest. Bytes in hand are sent once the source has paused for `flush_after` seconds. A
    PDU is dropped after `max_wait` seconds in the queue of a link that runs in real time. None
    turns either off.
    """

    def __init__(
        self,
        link: Link,
        *,
        pdus: bool = False,
        burst: bool = False,
        segments: bool = True,
        identity: int | None = None,
        is_file: bool = False,
        flush_after: float | None = FLUSH_AFTER,
        max_wait: float | None = MAX_WAIT,
    ) -> None:
        packets = checked_link(link).packet_format()
        settings = native.encoder_settings(
            link.segment_frames // link.packet_frames if segments else 1,
            pdus,
            burst,
            link.format_version,
            None if identity is None else checks.integer("identity", identity, 0, 2**32 - 1),
            is_file,
            _seconds("flush_after", flush_after),
            _seconds("max_wait", max_wait),
        )
        super().__init__(packets, settings)


class FrameEncoder(native.frame_encoder):
    """Data symbols to frames with pilots: one stream for each antenna, at the symbol rate."""

    def __init__(self, link: Link, *, amplitude: float = 1.0) -> None:
        super().__init__(
            checked_link(link).modulator(), checks.number("amplitude", amplitude, 1e-9, 1e9)
        )


class SegmentShaper(native.segment_shaper):
    """Frames to samples for the air: sync words, pulse shaping and the link's amplitude.

    With `queue_ahead`, only so many seconds of samples wait for the radio, and a PacketEncoder of
    PDUs makes each segment when it is due. With `time_ahead`, each transmission or burst carries a
    "tx_time" so many seconds after the host's clock; `clock_start` is the host's time at which the
    radio's clock read 0.
    """

    def __init__(
        self,
        link: Link,
        *,
        burst: bool = False,
        queue_ahead: float | None = None,
        time_ahead: float | None = None,
        clock_start: float = 0.0,
    ) -> None:
        air = checked_link(link).air_format()
        if clock_start and time_ahead is None:
            raise ValueError("clock_start needs time_ahead")
        settings = native.shaper_settings(
            burst,
            link.sample_rate,
            min(_seconds("queue_ahead", queue_ahead), (1 << 23) / link.sample_rate),
            _seconds("time_ahead", time_ahead) or None,
            checks.number("clock_start", clock_start, -1e12, 1e12),
        )
        super().__init__(air, settings)


class Synchroniser(native.synchroniser):
    """Samples from the air to aligned frames. `false_alarm` is a bound for each sample of noise."""

    def __init__(self, link: Link, *, false_alarm: float = 1e-9) -> None:
        super().__init__(checked_link(link).air_format(), link.sync_settings(false_alarm))


class FrameReceiver(native.frame_receiver):
    """Aligned frames to any of "decisions", "soft" and "llr", for the data symbols.

    Set `synchronised` after a Synchroniser, which leaves only a small offset to search for. A link
    that `method` cannot resolve is refused unless `allow_ambiguity` is set. `options` are those of
    the scheme's array function, as `link.options` lists them.

    With `feedback`, `auto` decodes the packets of a synchronised, coded link as it goes, and learns
    the channel from them.
    """

    def __init__(
        self,
        link: Link,
        method: str = "auto",
        *,
        outputs: Sequence[str] = OUTPUTS,
        synchronised: bool = False,
        allow_ambiguity: bool = False,
        tag_frames: bool = True,
        feedback: bool = False,
        **options: Any,
    ) -> None:
        method = checks.choice(f"{checked_link(link).scheme} method", method, link.methods)
        options = {
            checks.choice(f"{link.scheme} option", k, link.options): v for k, v in options.items()
        }
        if method == "informed" and synchronised:
            raise ValueError(
                "method 'informed' needs aligned frames: a synchroniser changes the channel"
            )
        left = (
            "" if allow_ambiguity or method == "informed" else link.unresolved(method, synchronised)
        )
        if left:
            remedy = (
                "use method 'auto' or a pilot-aided one, or unequal powers with a weighted method"
                if "subspace" in left
                else "add pilots, or lower max_offset_hz" if "aliases" in left or "Hadamard" in left
                else "add at least one pilot block"
            )  # fmt: skip
            raise ValueError(
                f"method {method!r} would leave unresolved on this link: {left}. To mend it, "
                f"{remedy}"
            )
        super().__init__(
            link.demodulator(method, synchronised, **options),
            link.symbol_rate,
            _outputs(outputs),
            tag_frames,
            link.packet_format() if feedback and link.fec != "none" else None,
        )


class EstimatorReceiver(native.frame_receiver):
    """A FrameReceiver for an OFDM link, with your own channel estimator in Python.

    `estimator(y, link)` gets one frame after the FFT, [P, C, T, M], and returns the channel,
    [C, N, M], or a Result that holds it. If it raises, that is logged and the frame is lost. It
    holds the interpreter's lock, so it is seldom fast enough for a radio.
    """

    def __init__(
        self,
        link: OfdmLink,
        estimator: Callable[[Complex, OfdmLink], Any],
        *,
        outputs: Sequence[str] = OUTPUTS,
    ) -> None:
        if not isinstance(link, OfdmLink) or link.differential or not callable(estimator):
            raise ValueError(
                "EstimatorReceiver needs a coherent OFDM link, and a function estimator(y, link)"
            )
        detector = link.carrier_demodulator("informed")
        shape = (len(link.positions), link.n_tx, link.n_rx)

        def demodulate(streams: Complex) -> Any:
            y = streams.reshape(link.n_rx, link.blocks_per_frame, -1, shape[0]).transpose(
                1, 3, 2, 0
            )
            answer = estimator(np.nan_to_num(y, posinf=0, neginf=0).astype(complex), link)
            channel = checks.array("the estimator's channel", getattr(answer, "channel", answer))
            if channel.shape != shape:
                raise ValueError(
                    f"the estimator must return a channel of shape {list(shape)}, not "
                    f"{list(channel.shape)}"
                )
            detector.inform(channel, [getattr(answer, "cfo", 0.0)])
            return detector.demodulate(streams)

        scheme = link.with_fft(native.callback_demodulator(detector, demodulate))
        super().__init__(scheme, link.symbol_rate, _outputs(outputs), True, None)


class PacketDecoder(native.packet_decoder):
    """LLRs to the bytes of packets that pass their CRC, each once, and to PDUs.

    `keep_bad` is for counting errors. transmissions() and runs() say whose the bytes were.
    """

    def __init__(self, link: Link, *, keep_bad: bool = False) -> None:
        super().__init__(checked_link(link).packet_format(), keep_bad)


def random_bytes(count: int, seed: int = 0, bits_per_item: int = 8) -> bytes:
    """A test pattern, for a source and an ErrorCounter to share."""
    top = 1 << checks.integer("bits_per_item", bits_per_item, 1, 8)
    random = np.random.RandomState(checks.integer("seed", seed, 0, 2**32 - 1))
    return random.randint(
        top, size=checks.integer("count", count, 0, 1 << 30), dtype=np.uint8
    ).tobytes()


class ErrorCounter(native.error_counter):
    """Counts bit errors against `reference`, and outputs the rate in each `window` items."""

    def __init__(
        self,
        reference: bytes | ArrayLike,
        *,
        repeat: bool = True,
        bits_per_item: int = 8,
        window: int = 4096,
    ) -> None:
        if not isinstance(reference, (bytes, bytearray)):
            reference = checks.array("reference", reference, np.uint8).tobytes()
        bits, window = (
            checks.integer("bits_per_item", bits_per_item, 1, 8),
            checks.integer("window", window, 1, 1 << 27),
        )
        super().__init__(bytes(reference), repeat, bits, window)

    def rate(self) -> float:
        """Since the start, or the last reset()."""
        return float(self.errors() / max(self.bits(), 1))
