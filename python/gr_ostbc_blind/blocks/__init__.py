"""The GNU Radio blocks."""

from .stages import (
    OUTPUTS,
    ErrorCounter,
    EstimatorReceiver,
    FrameEncoder,
    FrameReceiver,
    PacketDecoder,
    PacketEncoder,
    SegmentShaper,
    Synchroniser,
    checked_link,
    random_bytes,
)  # fmt: skip

__all__ = [
    "OUTPUTS", "ErrorCounter", "EstimatorReceiver", "FrameEncoder", "FrameReceiver",
    "PacketDecoder", "PacketEncoder", "SegmentShaper", "Synchroniser", "checked_link",
    "random_bytes",
]  # fmt: skip
