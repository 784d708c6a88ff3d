"""Runs a sweep on local processes or a Dask cluster.

Batches are added up in their own order, whoever finishes first, so that the result depends only
on the seed.
"""

import csv
import hashlib
import json
import multiprocessing
import os
import pickle
import signal
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ..support import checks, extras
from ..support.progress import progress_bar
from .description import FORMAT_VERSION, Sweep
from .plots import plot
from .profiles import measured_channels
from .scoring import removes_ambiguity
from .statistics import Tally, add, bit_errors, run_batch, summary, trial_frames

BATCH_FRAMES = 20


@dataclass
class Results:
    sweep: Sweep
    tallies: list[list[Tally]]
    """[point][method]; a point that has not begun is empty."""
    format_version: int = FORMAT_VERSION
    """Whose definitions the tallies follow."""
    inputs: str = ""
    """A digest of the measured channels."""

    def frames_done(self, point: int) -> int:
        return int(self.tallies[point][0]["frames"]) if self.tallies[point] else 0

    def is_finished(self, point: int) -> bool:
        wanted, tallies = self.sweep.errors, self.tallies[point]
        enough = bool(wanted and tallies) and all(bit_errors(t) >= wanted for t in tallies)
        return enough or self.frames_done(point) >= self.sweep.frames

    def rows(self) -> list[dict[str, Any]]:
        """One for each point and method."""
        return [
            {"value": value, "method": curve.name, "ambiguity_removed": removes_ambiguity(case)}
            | summary(tally)
            for point, value in enumerate(self.sweep.values)
            for curve, case, tally in zip(
                self.sweep.curves, self.sweep.cases(point), self.tallies[point], strict=False
            )
        ]

    def curve(self, method: str, metric: str) -> list[float]:
        return [row.get(metric, float("nan")) for row in self.rows() if row["method"] == method]

    def plot(self, metrics: str | list[str], path: str | Path | None = None) -> Any:
        """A Matplotlib figure with a panel for each metric, saved to `path` if that is given."""
        return plot(self, [metrics] if isinstance(metrics, str) else metrics, path)

    def save(self, path: str | Path) -> None:
        """As JSON, from which a run can resume. An interruption never leaves half a file."""
        path = Path(path)
        state = {
            "format_version": self.format_version,
            "inputs": self.inputs,
            "sweep": self.sweep.to_dict(),
            "rows": self.rows(),
            "tallies": self.tallies,
        }
        unfinished = path.with_name(path.name + ".partial")
        unfinished.write_text(json.dumps(state), encoding="utf-8")
        unfinished.replace(path)

    def save_csv(self, path: str | Path) -> None:
        rows = self.rows()
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            for row in rows:  # a spreadsheet would take such a label for a formula
                risky = row["method"].lstrip().startswith(("=", "+", "-", "@"))
                writer.writerow(row | {"method": "'" * risky + row["method"]})

    @classmethod
    def load(cls, path: str | Path) -> "Results":
        state = checks.read_json(path)
        try:
            version = checks.integer("format_version", state["format_version"], 1, FORMAT_VERSION)
            results = cls(
                Sweep.from_dict(state["sweep"]), state["tallies"], version, state.get("inputs", "")
            )
            results.rows()
        except (
            KeyError,
            TypeError,
            IndexError,
            AttributeError,
            ZeroDivisionError,
            ValueError,
        ) as error:
            raise ValueError(
                f"{path} does not hold the results of a sweep ({error}): choose another output file"
            ) from None
        return results


def _inputs_of(sweep: Sweep) -> str:
    points = range(len(sweep.values))
    names = sorted({name for p in points if (name := sweep.cases(p)[0].conditions.measured)})
    return "".join(
        hashlib.sha256(measured_channels(name).tobytes()).hexdigest()[:16] for name in names
    )


def _resumed(sweep: Sweep, path: Path | None) -> Results:
    fresh = Results(sweep, [[] for _ in sweep.values], inputs=_inputs_of(sweep))
    if path is None or not path.exists():
        return fresh
    earlier = Results.load(path)
    limits = {"frames": 0, "errors": 0, "title": ""}
    if (sweep.to_dict() | limits, fresh.inputs) != (
        earlier.sweep.to_dict() | limits,
        earlier.inputs,
    ):
        raise ValueError(
            f"{path} holds the results of another sweep: remove it, or choose another output file"
        )
    if earlier.format_version == FORMAT_VERSION:
        return Results(sweep, earlier.tallies, inputs=fresh.inputs)
    kept = path.with_name(f"{path.stem}.version-{earlier.format_version}{path.suffix}")
    if kept.exists():
        raise ValueError(f"{path} is of an earlier version, and {kept} exists too: move one away")
    warnings.warn(
        f"{path} was counted by earlier definitions: it is kept as {kept}, and the sweep starts "
        "afresh",
        stacklevel=3,
    )
    path.rename(kept)
    return fresh


def _batch_frames(sweep: Sweep, point: int) -> int:
    cases = sweep.cases(point)
    trials = BATCH_FRAMES if cases[0].conditions.mode == "frames" else 1
    return trials * max(map(trial_frames, cases))


def _run_packed(packed: bytes, point: int, first: int, last: int) -> list[Tally]:
    return run_batch(pickle.loads(packed), point, first, last)


def _task(sweep: Sweep, in_processes: bool) -> Callable[[int, int, int], list[Tally]]:
    """A user's function may be a lambda or a closure, which only cloudpickle takes to a process."""
    if in_processes and any(callable(curve.method) for curve in sweep.curves):
        return partial(
            _run_packed, extras.load("cloudpickle", "a function on several cores").dumps(sweep)
        )
    return partial(run_batch, sweep)


def _quiet_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _workers(jobs: int | None, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    if scheduler:
        dask = extras.load("distributed", "--scheduler")
        with dask.Client(scheduler, timeout=20) as client:
            yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 1)
        return
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = checks.integer("jobs", jobs or usable or 1, 1, 4096)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which fill the cores
    context = multiprocessing.get_context("spawn")
    pool = (
        ThreadPoolExecutor(1) if count == 1 else ProcessPoolExecutor(count, context, _quiet_worker)
    )
    try:
        yield pool, count
    finally:
        pool.shutdown(cancel_futures=True)


def run_sweep(
    sweep: Sweep,
    *,
    state: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Runs every method of `sweep` at every point, on `jobs` processes or a Dask `scheduler`.

    Progress is saved to `state` as it is made, and a later call with that file carries on.

    Unless `jobs` is 1, new processes import the calling script: call this under
    `if __name__ == "__main__":`.
    """
    results = _resumed(sweep, Path(state) if state else None)
    points = range(len(sweep.values))

    def batches() -> Iterator[tuple[int, int, int]]:
        for point in points:
            size = _batch_frames(sweep, point)
            for first in range(results.frames_done(point), sweep.frames, size):
                if results.is_finished(point):
                    break
                yield point, first, min(first + size, sweep.frames)

    def done() -> int:
        return sum(
            sweep.frames if results.is_finished(p) else results.frames_done(p) for p in points
        )

    waiting, saved = batches(), time.monotonic()
    running: deque[tuple[int, Future[list[Tally]]]] = deque()
    try:
        with (
            _workers(jobs, scheduler) as (pool, count),
            progress_bar(sweep.frames * len(points), "frame", progress) as show,
        ):
            task = _task(sweep, isinstance(pool, ProcessPoolExecutor))
            while True:
                while len(running) < 3 * count and (batch := next(waiting, None)):
                    running.append((batch[0], pool.submit(task, *batch)))
                if not running:
                    return results
                point, future = running.popleft()
                if results.is_finished(point):
                    future.cancel()
                    continue
                earlier = results.tallies[point]
                results.tallies[point] = [
                    add(earlier[i] if earlier else None, t) for i, t in enumerate(future.result())
                ]
                show(done())
                if state and time.monotonic() - saved > 5:
                    results.save(state)
                    saved = time.monotonic()
    finally:
        if state and any(results.tallies):
            results.save(state)
