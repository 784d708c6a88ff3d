"""Plots of a sweep, with its confidence intervals."""

import numbers
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from ..support import extras
from .runner import Results
from .statistics import METRICS


def load_figure() -> Any:
    return extras.load("matplotlib.figure", "a plot").Figure


def _literal(text: object) -> str:
    """Matplotlib would read text between dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def plot(results: Results, metrics: list[str], path: Path) -> None:
    """One panel for each metric. Points at which nothing was counted are left out."""
    sweep = results.sweep
    firsts = [value[0] if "," in sweep.over else value for value in sweep.values]
    numeric = all(isinstance(value, numbers.Real) for value in firsts)
    x = firsts if numeric else [_literal(value) for value in firsts]
    figure = load_figure()(figsize=(4 * len(metrics) + 1.9, 3.6), layout="constrained")
    panels = figure.subplots(1, len(metrics), squeeze=False)[0]
    colours = cycle(f"C{i}" for i in range(10))
    for curve, marker in zip(sweep.curves, cycle("osv^D<>ph*X"), strict=False):
        informed = curve.method.lower() == "informed"
        style = (
            {"color": "k", "linestyle": "--"}
            if informed
            else {"color": next(colours), "marker": marker, "markersize": 4}
        )
        for axes, metric in zip(panels, metrics, strict=True):
            y, low, high = (
                np.array(results.curve(curve.name, metric + end)) for end in ("", "_low", "_high")
            )
            if informed and metric not in ("ber", "ser"):
                continue
            y[y <= 0] = np.nan
            axes.plot(x, y, label=_literal(curve.name), **style)
            axes.fill_between(
                x, np.maximum(low, y / 10), high, color=style["color"], alpha=0.12, linewidth=0
            )
    for axes, metric in zip(panels, metrics, strict=True):
        axes.set(
            xlabel=_literal(sweep.over.split(",")[0]).replace("snr_db", "SNR, dB"),
            ylabel=METRICS[metric],
        )
        if np.isfinite([y for line in axes.lines for y in line.get_ydata()]).any():
            axes.set_yscale("log")
        axes.grid(True, which="both", alpha=0.25)
    fullest = max(panels, key=lambda axes: len(axes.lines))
    panels[-1].legend(
        *fullest.get_legend_handles_labels(),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
    )
    figure.suptitle(_literal(sweep.title), fontsize="medium")
    figure.savefig(path, dpi=90)
