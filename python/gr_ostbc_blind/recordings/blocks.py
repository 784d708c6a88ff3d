"""Blocks that play and make recordings."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..blocks.transceiver import connect_streams, ports
from ..links import Link
from ..support import checks
from .metadata import pair_paths, write_metadata
from .opening import open_recording
from .tracks import CHUNK_SAMPLES, MAX_ANTENNAS, Recording, Samples


class RecordingSource(gr.sync_block):
    """Plays anything that open_recording() opens: one stream for each antenna.

    If `n_channels` is given, a recording with another number is refused. A fault in reading ends
    the stream, and is kept in `error`.
    """

    def __init__(
        self,
        recording: Recording | str | Path | Sequence[str | Path],
        n_channels: int | None = None,
        *,
        repeat: bool = False,
        on_progress: Callable[[int], object] | None = None,
    ) -> None:
        opened = recording if isinstance(recording, Recording) else open_recording(recording)
        if n_channels not in (None, opened.n_channels):
            raise ValueError(
                f"n_channels is {n_channels}, but the recording has {opened.n_channels}"
            )
        super().__init__("ostbc_recording_source", None, [np.complex64] * opened.n_channels)
        for port in range(opened.n_channels):
            self.set_min_output_buffer(port, 4 * CHUNK_SAMPLES)
        self.recording = opened
        self.error: OSError | None = None
        self._repeat, self._on_progress = repeat and opened.n_samples > 0, on_progress
        self._chunks = self._play()
        self._pending: list[Samples] = []

    def _play(self) -> Iterator[list[Samples]]:
        yield from self.recording.chunks()
        while self._repeat:
            yield from self.recording.chunks()

    def start(self) -> bool:
        if self.nitems_written(0) == 0:
            self._chunks, self._pending = self._play(), []
        return True

    def work(self, input_items: Any, output_items: Any) -> int:
        room, done = len(output_items[0]), 0
        while done < room:
            try:
                self._pending = self._pending or next(self._chunks, [])
            except OSError as error:
                self.error = error
                self.logger.error(str(error))
            if not self._pending:
                return done or -1
            count = min(room - done, len(self._pending[0]))
            for out, stream in zip(output_items, self._pending, strict=True):
                out[done : done + count] = stream[:count]
            self._pending = [stream[count:] for stream in self._pending if len(stream) > count]
            done += count
        if self._on_progress:
            self._on_progress(self.nitems_written(0) + done)
        return done


class RecordingSink(gr.hier_block2):
    """Writes `n_channels` streams as one SigMF pair. With a `link`, `ostbc-blind rx` can read the
    recording unaided."""

    def __init__(
        self,
        path: str | Path,
        n_channels: int,
        sample_rate: float,
        *,
        link: Link | None = None,
        frequency: float | None = None,
    ) -> None:
        n_channels = checks.integer("n_channels", n_channels, 1, 2 * MAX_ANTENNAS)
        size = gr.sizeof_gr_complex
        super().__init__("ostbc_recording_sink", ports(*[size] * n_channels), ports())
        write_metadata(
            path,
            n_channels,
            checks.number("sample_rate", sample_rate, 1e-3, 1e12),
            link,
            None,
            frequency,
        )
        self._file = blocks.file_sink(size * n_channels, str(pair_paths(path)[1]))
        self._file.set_unbuffered(True)
        interleaver = blocks.streams_to_vector(size, n_channels)
        connect_streams(self, n_channels, self, interleaver)
        self.connect(interleaver, self._file)

    def close(self) -> None:
        self._file.close()
        self._file.do_update()
