"""Whole files through a link: to a recording, from one, or both through a simulated channel."""

import filecmp
import math
import os
import tempfile
import time
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from gnuradio import filter as filters

from ..blocks import ErrorCounter
from ..blocks.channel import MimoChannel
from ..blocks.transceiver import Receiver, Transmitter, connect_streams
from ..links import DistributedLink, FlatLink, Link
from ..recordings import Recording, write_metadata
from ..recordings.blocks import RecordingSink, RecordingSource
from ..recordings.metadata import pair_paths
from ..support import checks
from ..support.progress import progress_bar
from .assembly import COPY_BYTES, HeardFile, digest_of, heard_files, output_names
from .assembly import MAX_HOLE_BYTES as MAX_HOLE_BYTES

MAX_LOOPBACK_BYTES = 1 << 30
MAX_REPEATS = 10_000
Report = dict[str, Any]


def _refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    for source in inputs:
        for output in outputs:
            if output.exists() and output.samefile(source):
                raise ValueError(f"the output {output} is one of the inputs: choose another name")


def _payload_source(path: Path) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"the payload {path} is not a file")
    # GNU Radio's file source refuses an empty file.
    return (
        blocks.file_source(gr.sizeof_char, str(path))
        if path.stat().st_size
        else blocks.vector_source_b([])
    )


def _timed(graph: Any) -> Report:
    wall, cpu = time.perf_counter(), time.process_time()
    graph.run()
    return {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}


def _file_transmitter(link: Link, payload: Path) -> Transmitter:
    return Transmitter(
        link, identity=digest_of(payload), is_file=link.format_version > 1, flush_after=None
    )


def _repeat(path: Path, times: int) -> None:
    size = path.stat().st_size
    with open(path, "rb") as source, open(path, "ab") as target:
        for _ in range(times - 1):
            source.seek(0)
            for done in range(0, size, COPY_BYTES):
                target.write(source.read(min(COPY_BYTES, size - done)))


def transmit_file(link: Link, payload: Path, recording: Path, repeat: int = 1) -> Report:
    """Writes one SigMF pair with a channel for each transmit antenna. The file goes `repeat`
    times."""
    if checks.integer("--repeat", repeat, 1, MAX_REPEATS) > 1 and link.format_version == 1:
        raise ValueError(
            "repeats fill each other's holes only in format version 2: add --set format_version=2"
        )
    source, transmitter = _payload_source(payload), _file_transmitter(link, payload)
    meta, data = pair_paths(recording)
    _refuse_overwriting((meta, data), [payload])
    graph, sink = gr.top_block(), RecordingSink(meta, link.n_tx, link.sample_rate, link=link)
    graph.connect(source, transmitter)
    connect_streams(graph, link.n_tx, transmitter, sink)
    graph.run()
    sink.close()
    _repeat(data, repeat)
    size, n_samples = payload.stat().st_size, repeat * link.air_samples(payload.stat().st_size)
    if data.stat().st_size != n_samples * link.n_tx * gr.sizeof_gr_complex:
        raise OSError(f"{data} could not be written whole: is the disk full?")
    write_metadata(meta, link.n_tx, link.sample_rate, link, size)
    return {
        "recording": str(meta),
        "bytes": size,
        "samples": n_samples,
        "antennas": link.n_tx,
        "overhead": link.overhead(),
    }


def _resamplers(link: Link, rate: float) -> list[Any]:
    """From `rate` to the link's, one for each antenna; none if the link would not survive."""
    ratio, wave = link.sample_rate / rate, link.waveform
    occupied = link.symbol_rate * (wave.band if wave.oversampling == 1 else 1 + wave.rolloff)
    fraction = Fraction(ratio).limit_denominator(max(int(20000 / max(ratio, 1)), 1))
    if rate < 1.05 * occupied or ratio < 0.01 or abs(fraction / ratio - 1) > 2e-5:
        return []
    up, down, slower = fraction.numerator, fraction.denominator, min(rate, link.sample_rate)
    width = max(slower - occupied - 2 * link.offset_limit_hz, 0.08 * slower)
    taps = filters.firdes.low_pass_2(up, up * rate, slower / 2, width, 70)
    return [filters.rational_resampler_ccf(up, down, taps) for _ in range(link.n_rx)]


def _written(file: HeardFile, stream: Path, name: Path, is_last: bool) -> Report:
    missing = file.missing() if file.write(stream, name, is_last) else [[0, file.total]]
    return {"path": str(name), "complete": not missing, "bytes": file.total, "missing": missing}


def _receive(graph: Any, receiver: Receiver, output: Path, expected_bytes: int | None) -> Report:
    """Runs a flowgraph that ends in `receiver`, and writes the payload if any of it arrived."""
    beside = (
        output.parent if os.access(output.parent, os.W_OK) and not output.is_char_device() else None
    )
    with tempfile.TemporaryDirectory(prefix=".ostbc-blind-", dir=beside) as folder:
        stream = Path(folder, "stream")
        sink = blocks.file_sink(gr.sizeof_char, str(stream))
        graph.connect(receiver, sink)
        timing = _timed(graph)
        sink.close()
        sink.do_update()
        status, runs = receiver.status(), receiver.packets.runs()
        if any(run.position + run.length > stream.stat().st_size for run in runs):
            raise OSError(f"{output} could not be written whole: is the disk full?")
        heard = heard_files(receiver.packets, expected_bytes)
        files = [
            _written(file, stream, name, file is heard[-1])
            for file, name in zip(heard, output_names(output), strict=False)
        ]
    link, estimate = receiver.link, receiver.frames.latest()
    channel = estimate.channel.reshape(-1, link.n_tx, link.n_rx)
    return {
        "complete": bool(files) and all(file["complete"] for file in files),
        "bytes": files[0]["bytes"] if files else expected_bytes,
        "missing": files[0]["missing"] if files else [[0, expected_bytes]],
        "files": files,
        "front_end": {
            key: status[key] for key in ("mirrored", "blanked", "tones", "null_db", "image")
        },
        "packets": {key: status[key] for key in ("good", "bad", "missed")},
        "frames": {key: status[key] for key in ("frames", "untrusted", "searches")},
        "sync": {key: status[key] for key in ("segments", "acquisitions", "losses", "clock_ppm")},
        "snr_db": 10 * math.log10(estimate.snr) if estimate.snr else None,
        "offset_hz": estimate.offsets.tolist()
        if len(estimate.offsets) != 1
        else float(estimate.offsets[0]),
        "link_gains": np.sqrt(
            np.sum(np.abs(channel) ** 2, axis=0)
            / (len(channel) or 1 if link.scheme == "ofdm" else 1)
            / link.reference_power
        ).tolist(),
        **timing,
    }


def receive_file(
    link: Link, recording: Recording, output: Path, method: str = "auto", progress: bool = False
) -> Report:
    """Takes the number of receive antennas from the recording. Bytes that were lost are written
    as zeros and listed under "missing"; if none arrived, nothing is written. Each further
    transmission gets a numbered name, and "files" lists them all."""
    _refuse_overwriting([output], recording.files)
    if output.is_dir() or not output.parent.is_dir():
        raise ValueError(f"the output {output} must be a file in a folder that exists")
    link = link.replace(n_rx=recording.n_channels)

    def attempt(link: Link, resamplers: list[Any], *notes: str) -> Report:
        with progress_bar(recording.n_samples, "S", progress) as show:
            graph, receiver = gr.top_block(), Receiver(link, method).quiet()
            source = RecordingSource(recording, on_progress=show)
            for port in range(link.n_rx):
                graph.connect((source, port), *resamplers[port : port + 1], (receiver, port))
            report = _receive(graph, receiver, output, recording.payload_bytes)
        if source.error:
            raise source.error
        return report | {"samples": recording.n_samples, "notes": [*recording.notes, *notes]}

    rate = recording.sample_rate or link.sample_rate
    if abs(rate / link.sample_rate - 1) <= link.max_clock_ppm * 1e-6:
        return attempt(link, [])
    # Either the recorder ran at a rate of its own, or both ends did.
    differs = f"the recording's sample rate, {rate:g}, is not the link's, {link.sample_rate:g}"
    if resamplers := _resamplers(link, rate):
        report = attempt(link, resamplers, f"{differs}, so it was resampled")
        if report["packets"]["good"]:
            return report
    scaled = link.replace(
        sample_rate=rate, max_offset_hz=link.offset_limit_hz * rate / link.sample_rate
    )
    outcome = "resampling gave nothing" if resamplers else "it cannot be resampled to that"
    return attempt(
        scaled,
        [],
        f"{differs}; {outcome}, so the link was taken to run at {rate:g} (see --sample-rate)",
    )


def loopback(
    link: Link,
    payload: Path,
    snr_db: float,
    offset_hz: float | None = None,
    method: str = "auto",
    seed: int = 0,
) -> Report:
    """Through a random channel with an offset, a clock error and, if the scheme allows, echoes."""
    source = _payload_source(payload)
    if payload.stat().st_size > MAX_LOOPBACK_BYTES:
        raise ValueError(
            f"loopback takes payloads of up to {MAX_LOOPBACK_BYTES >> 30} GiB: use tx and rx for "
            "larger ones"
        )
    offsets = np.array(0.25 * link.offset_limit_hz if offset_hz is None else offset_hz)
    if isinstance(link, DistributedLink):
        offsets = offsets * np.linspace(1, -0.5, link.n_tx * link.n_rx).reshape(
            link.n_tx, link.n_rx
        )
    spread = (
        0
        if isinstance(link, (FlatLink, DistributedLink))
        else link.waveform.spread * link.waveform.oversampling
    )
    channel = MimoChannel(
        link.n_tx, link.n_rx, sample_rate=link.sample_rate, snr_db=snr_db,
        reference_power=link.reference_power,
        offset_hz=offsets, delays=0.3 + spread * np.array([0, 0.1, 0.25]), powers_db=[0, -3, -6],
        clock_ppm=link.max_clock_ppm / 5, seed=seed,
    )  # fmt: skip
    graph, transmitter, receiver = (
        gr.top_block(),
        _file_transmitter(link, payload),
        Receiver(link, method, keep_bad=True).quiet(),
    )
    counter = ErrorCounter(payload.read_bytes(), repeat=False)
    graph.connect(source, transmitter)
    connect_streams(graph, link.n_tx, transmitter, channel)
    connect_streams(graph, link.n_rx, channel, receiver)
    graph.connect(receiver, counter, blocks.null_sink(gr.sizeof_float))
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "payload")
        report = _receive(graph, receiver, output, payload.stat().st_size)
        intact = report["complete"] and filecmp.cmp(payload, output, shallow=False)
    return report | {
        "intact": intact,
        "bit_errors": counter.errors(),
        "ber": counter.rate() if counter.bits() else None,
        "true_offset_hz": offsets.tolist(),
        "samples": link.air_samples(payload.stat().st_size),
    }
