"""From the names that a user gives to a Recording."""

import difflib
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from ..support import checks
from .metadata import SUFFIXES, described, global_section, pair_paths, section
from .tracks import (
    FORMAT_ALIASES,
    MAX_ANTENNAS,
    Opener,
    Recording,
    Track,
    component_type,
    side_by_side,
)

ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".zip")
COLLECTION = ".sigmf-collection"
DAMAGED = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)
RAW_SUFFIXES = (*FORMAT_ALIASES, "cf32", "cf64", "ci32", "ci16", "ci8", "cu8")

Files = Callable[[str], tuple[Opener, int]]
"""Gives the opener and the size of a file that lies beside the metadata."""


def _open_binary(path: Path) -> IO[bytes]:
    return path.open("rb")


def _existing(path: Path) -> Path | None:
    """The file of that name, in whatever letter case."""
    if path.is_file():
        return path
    others = path.parent.iterdir() if path.parent.is_dir() else ()
    return next((p for p in others if p.name.lower() == path.name.lower() and p.is_file()), None)


def _missing(path: Path) -> FileNotFoundError:
    names = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
    close = [
        name
        for name in difflib.get_close_matches(path.name, names, n=1, cutoff=0.8)
        if name != path.name
    ]
    return FileNotFoundError(
        f"there is no file {path}" + (f". Did you mean {close[0]}?" if close else "")
    )


def _read(files: Files, name: str) -> dict[str, object]:
    with files(name)[0]() as file:
        return checks.parse_json(file.read(checks.MAX_JSON_BYTES + 1), name)


def _pair(files: Files, name: str) -> Recording:
    metadata = _read(files, name)
    try:
        # Only a file beside the metadata can be its dataset, whatever path it gives.
        dataset = str(global_section(metadata).get("core:dataset", "")).replace("\\", "/")
        data = str(
            PurePosixPath(name).parent / (PurePosixPath(dataset).name or pair_paths(name)[1].name)
        )
        return described(metadata, data, *files(data))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _stream_names(files: Files, name: str) -> list[str]:
    collection = section(
        section(_read(files, name), name).get("collection"), f"{name}: 'collection'"
    )
    streams = checks.items(f"{name}: core:streams", collection.get("core:streams"))
    checks.integer(f"{name}: the number of streams", len(streams), 1, MAX_ANTENNAS)
    stems = [
        s.get("name") if isinstance(s, dict) else s[0] if isinstance(s, list) and s else s
        for s in streams
    ]
    return [pair_paths(PurePosixPath(str(stem)).name or "?")[0].name for stem in stems]


def _in_folder(path: Path) -> Recording:
    used = []

    def files(name: str) -> tuple[Opener, int]:
        found = _existing(path.parent / name)
        if found is None:
            raise FileNotFoundError(
                f"{path.parent / name} is missing: a SigMF recording needs both of its files"
            )
        used.append(found)
        return partial(_open_binary, found), found.stat().st_size

    names = _stream_names(files, path.name) if path.suffix.lower() == COLLECTION else [path.name]
    recording = side_by_side([_pair(files, name) for name in names])
    recording.files = used
    return recording


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    """Nothing is extracted: members are read where they lie."""
    try:
        if _is_zip(path):
            with zipfile.ZipFile(path) as zipped, zipped.open(name) as file:
                yield file
        else:
            with tarfile.open(path) as archive:
                member = archive.extractfile(name)
                assert member is not None  # only regular files are listed
                yield member
    except DAMAGED as error:
        raise OSError(f"{path} is a damaged archive: {error}") from None


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def _in_archive(path: Path) -> Recording:
    try:
        if _is_zip(path):
            with zipfile.ZipFile(path) as zipped:
                sizes = {info.filename: info.file_size for info in zipped.infolist()}
        else:
            with tarfile.open(path) as archive:
                sizes = {info.name: info.size for info in archive if info.isfile()}
    except DAMAGED as error:
        raise ValueError(
            f"{path} is not a readable SigMF archive: {str(error).splitlines()[0]}"
        ) from None
    members = {PurePosixPath(name).name.lower(): name for name in sizes}

    def files(name: str) -> tuple[Opener, int]:
        if name.lower() not in members:
            raise FileNotFoundError(f"{path} does not hold {name}")
        return partial(_member, path, members[name.lower()]), sizes[members[name.lower()]]

    visible = sorted(name for name in members if not name.startswith("._"))  # macOS adds those
    collections = [name for name in visible if name.endswith(COLLECTION)]
    names = (
        _stream_names(files, collections[0])
        if collections
        else [n for n in visible if n.endswith(SUFFIXES[0])]
    )
    checks.integer(f"the number of recordings in {path}", len(names), 1, MAX_ANTENNAS)
    recording = side_by_side([_pair(files, name) for name in names])
    recording.files = [path]
    return recording


def _array(path: Path) -> Recording:
    """[samples], [samples, antennas] or [antennas, samples]."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        shape, dtype, offset = array.shape, array.dtype, array.offset
    except (ValueError, EOFError, AttributeError, SyntaxError) as error:
        raise ValueError(f"{path} is not a plain NumPy array of samples: {error}") from None
    if (
        dtype.kind != "c"
        or dtype.itemsize > 16
        or len(shape) not in (1, 2)
        or (len(shape) == 2 and min(shape) > MAX_ANTENNAS)
    ):
        raise ValueError(
            f"{path} must hold complex samples, [samples] or [samples, up to {MAX_ANTENNAS} "
            f"antennas]; it holds {dtype} {list(shape)}"
        )
    component = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}")
    n_antennas = max(min(shape), 1) if len(shape) == 2 else 1
    interleaved = (shape[0] >= shape[-1]) == array.flags.c_contiguous
    n_tracks = 1 if interleaved else n_antennas
    length = array.nbytes // n_tracks
    spans = [((offset + i * length, length),) for i in range(n_tracks)]
    return Recording(
        [
            Track(str(path), partial(_open_binary, path), s, component, n_antennas // n_tracks)
            for s in spans
        ],
        [path],
    )


def _raw(path: Path, sample_format: str | None, n_channels: int) -> Recording:
    suffix = path.suffix.lower().lstrip(".")
    if sample_format is None and suffix not in RAW_SUFFIXES:
        raise ValueError(
            f"{path} has no metadata, so name its format with --format: cf32 for a File Sink, "
            "cu8 for rtl_sdr, ci8 for hackrf_transfer, or ci16"
        )
    spans = ((0, path.stat().st_size),)
    return Recording(
        [
            Track(
                str(path),
                partial(_open_binary, path),
                spans,
                component_type(sample_format or suffix),
                n_channels,
            )
        ],
        [path],
    )


def _open_one(path: Path, sample_format: str | None, n_channels: int) -> Recording:
    if not path.name or path.name == "..":
        raise ValueError(f"{path} is a folder, not a recording")
    found, meta = _existing(path), _existing(pair_paths(path)[0])
    if found and found.name.lower().endswith(ARCHIVES):
        return _in_archive(found)
    if found and found.suffix.lower() == COLLECTION:
        return _in_folder(found)
    if found and found.suffix.lower() == ".npy":
        return _array(found)
    if meta and not (found and sample_format):
        return _in_folder(meta)
    if found:
        return _raw(found, sample_format, n_channels)
    for suffix in (COLLECTION, *ARCHIVES):
        if longer := _existing(path.with_name(path.name + suffix)):
            return _open_one(longer, None, n_channels)
    raise _missing(path)


def open_recording(
    paths: str | Path | Sequence[str | Path], sample_format: str | None = None, n_channels: int = 1
) -> Recording:
    """Several paths are the antennas of one recording. `sample_format` and `n_channels` describe
    raw files, which have no metadata."""
    names = [paths] if isinstance(paths, (str, Path)) else list(paths)
    checks.integer("the number of input files", len(names), 1, MAX_ANTENNAS)
    n_channels = checks.integer("channels", n_channels, 1, MAX_ANTENNAS)
    recording = side_by_side([_open_one(Path(name), sample_format, n_channels) for name in names])
    lengths = [track.n_samples for track in recording.tracks]
    if min(lengths) < max(lengths):
        recording.notes.append(
            f"the antennas have {min(lengths)} to {max(lengths)} samples; the shorter are "
            "continued with zeros"
        )
    recording.notes += [
        f"the last sample of {track.name} is cut short, and is ignored"
        for track in recording.tracks
        if track.spans[-1][1] % track.sample_bytes
    ]
    return recording
