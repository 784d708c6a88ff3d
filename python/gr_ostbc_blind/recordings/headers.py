"""Files that describe themselves in a header: WAV and RF64, SDRangel, GNU Radio's File Meta Sink
and MIDAS BLUE. They are known by their content, whatever their names."""

import re
import struct
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..support import checks
from .tracks import MAX_ANTENNAS, RealSamples, Recording, Track, component_type, file_opener

HEAD_BYTES = 512
UNREADABLE = {
    b"fLaC": "FLAC", b"\x89HDF\r\n": "HDF5", b"MATLAB 5": "MATLAB", b"MATLAB 7": "MATLAB",
    b"ZIQ_": "SatDump's ZIQ", b"\x1f\x8b\x08": "gzip", b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip", b"riff\x2e\x91\xcf\x11": "Wave64", b"TDSm": "NI's TDMS",
}  # fmt: skip
"""Better refused by name than read as noise."""


def _recording(
    path: Path, spans: Any, component: np.dtype[Any], n_channels: int, rate: float, bits: int = 0
) -> Recording:
    n_channels = checks.integer("the number of antennas", n_channels, 1, MAX_ANTENNAS)
    track = Track(str(path), file_opener(path), tuple(spans), component, n_channels, bits)
    return Recording(
        [track], [path], checks.number("the sample rate", rate, 1e-3, 1e12) if rate else None
    )


def _wave_component(code: int, width: int, order: str) -> np.dtype[Any]:
    kinds = {(1, 1): "u1", (1, 2): "i2", (1, 4): "i4", (3, 4): "f4", (3, 8): "f8"}
    if (code, width, order) == (1, 3, "<"):
        return np.dtype("V3")
    if (code, width) not in kinds:
        raise ValueError(
            f"its samples are compressed or unusual (format {code}): save them as PCM or floats"
        )
    return np.dtype(order + kinds[code, width])


def _wave(path: Path, file: IO[bytes], head: bytes) -> Recording:
    """Channels are I and Q of each antenna in turn."""
    order, end = ">" if head.startswith(b"RIFX") else "<", path.stat().st_size
    chunks: dict[bytes, bytes] = {}
    position = 12
    while position + 8 <= end:
        file.seek(position)
        name, size = struct.unpack(order + "4sI", file.read(8))
        position += 8
        if name == b"data":
            break
        chunks[name] = file.read(min(size, 40))
        position += size + size % 2
    else:
        raise ValueError("it has no samples: its header is cut short")
    code, channels, rate, _, frame, _ = struct.unpack_from(
        order + "HHIIHH", chunks.get(b"fmt ", b"")
    )
    if code == 0xFFFE:  # the extensible form
        (code,) = struct.unpack_from(order + "H", chunks[b"fmt "], 24)
    if channels % 2 or channels == 0:
        raise RealSamples(f"a WAV file of {channels} channels")
    if size == 0xFFFFFFFF and b"ds64" in chunks:
        (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    # A recorder that was killed never fills in the size, and beyond 4 GiB it wraps.
    left = end - position
    size = left if size in (0, 0xFFFFFFFF) or left - size >= 1 << 32 else min(size, left)
    component = _wave_component(code, frame // channels, order)
    return _recording(path, [(position, size)], component, channels // 2, rate)


def _sdrangel(path: Path, file: IO[bytes], head: bytes) -> Recording:
    rate, _, _, bits = struct.unpack_from("<IQQI", head)
    component = np.dtype("<i2" if bits == 16 else "<i4")
    return _recording(path, [(32, path.stat().st_size - 32)], component, 1, rate, bits)


def _is_sdrangel(head: bytes) -> bool:
    return (
        len(head) >= 32
        and head[20] in (16, 24)
        and zlib.crc32(head[:28]) == int.from_bytes(head[28:32], "little")
    )


def _blue(path: Path, file: IO[bytes], head: bytes) -> Recording:
    order, data_order = ("<" if head[at : at + 4] == b"EEEI" else ">" for at in (4, 8))
    start, size, kind, form = struct.unpack_from(order + "ddi2s", head, 32)
    (interval,) = struct.unpack_from(order + "d", head, 264)
    kinds = {b"B": "i1", b"I": "i2", b"L": "i4", b"F": "f4", b"D": "f8"}
    if form[:1] == b"S":
        raise RealSamples("a scalar BLUE file")
    if kind // 1000 != 1 or form[:1] != b"C" or form[1:] not in kinds:
        raise ValueError(
            f"it is a BLUE file of type {kind} and format {form!r}, not complex samples"
        )
    first = checks.integer("its data's start", start, 0, path.stat().st_size)
    span = (
        first,
        min(checks.integer("its data's size", size, 0, 1 << 62), path.stat().st_size - first),
    )
    return _recording(
        path, [span], np.dtype(data_order + kinds[form[1:]]), 1, interval and 1 / interval
    )


def _meta_field(head: bytes, key: str, form: str) -> Any:
    """A value of a serialised dictionary: its key is a symbol, and one byte gives its type."""
    symbol = struct.pack(">BH", 2, len(key)) + key.encode()
    at = head.find(symbol)
    return struct.unpack_from(form, head, at + len(symbol) + 1)[0] if at >= 0 else 0


def _is_meta_sink(head: bytes) -> bool:
    return head[:3] == b"\x09\x07\x02" and b"\x02\x00\x04strt" in head[:149]


def _meta_sink(path: Path, file: IO[bytes], head: bytes, data: Path | None = None) -> Recording:
    """A header opens each stretch of samples. Detached, they are all in a file of their own."""
    kinds = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}
    if b"cplx\x00" not in head[:149] or _meta_field(head, "type", ">i") not in kinds:
        raise RealSamples("a File Meta Sink's")
    component = np.dtype(kinds[_meta_field(head, "type", ">i")])
    spans, position, end = [], 0, path.stat().st_size
    while not data and position < end:
        file.seek(position)
        if not _is_meta_sink(header := file.read(149)):
            raise ValueError(f"the header at byte {position} is damaged")
        position = min(position + max(_meta_field(header, "strt", ">Q"), 149), end)
        spans.append((position, min(_meta_field(header, "bytes", ">Q") or end, end - position)))
        position += spans[-1][1]
    n_channels = max(_meta_field(head, "size", ">i") // (2 * component.itemsize), 1)
    spans = [(0, data.stat().st_size)] if data else spans
    return _recording(
        data or path, spans, component, n_channels, _meta_field(head, "rx_rate", ">d")
    )


READERS: list[tuple[Callable[[bytes], bool], Callable[..., Recording]]] = [
    (
        lambda head: head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE",
        _wave,
    ),
    (lambda head: re.match(b"BLUE(EEEI|IEEE)", head) is not None, _blue),
    (_is_sdrangel, _sdrangel),
    (_is_meta_sink, _meta_sink),
]


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def from_header(path: Path) -> Recording | None:
    """None for a file without a header that we know."""
    head, detached = head_of(path), path.with_name(path.name + ".hdr")
    try:
        with path.open("rb") as file:
            for recognises, read in READERS:
                if recognises(head):
                    return read(path, file, head)
            if detached.is_file() and _is_meta_sink(head_of(detached)):
                return _meta_sink(detached, file, head_of(detached), path)
    except struct.error:
        raise ValueError(f"{path}: its header is cut short") from None
    except RealSamples:
        raise
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if kind := next((name for magic, name in UNREADABLE.items() if head.startswith(magic)), None):
        raise ValueError(
            f"{path} is a {kind} file: unpack it, or save it as SigMF, WAV or raw samples"
        )
    if gqrx := re.fullmatch(r"gqrx_\d{8}_\d{6}_\d+_(\d+)_fc\.raw", path.name):
        return _recording(path, [(0, path.stat().st_size)], component_type("cf32"), 1, int(gqrx[1]))
    return None
