"""Turns a receiver's estimates into streams for the Qt sinks."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..links import Link, OfdmLink
from ..support import checks
from ..support.checks import Real
from .stages import checked_link

COPIES = 2
"""Of each update: GNU Radio 3.10.5's vector sink draws the second item that it is given."""


def link_gains(link: Link, channel: Any, n_points: int) -> Real:
    """[link, point] across the band, from the "channel" of a receiver's estimates."""
    rows = np.reshape(channel, (-1, link.n_tx * link.n_rx)).T / np.sqrt(link.reference_power)
    if not isinstance(link, OfdmLink):
        frequencies = np.linspace(-0.5, 0.5, n_points)
        return np.abs(rows @ np.exp(-2j * np.pi * np.outer(np.arange(rows.shape[1]), frequencies)))
    order, positions = np.argsort(link.positions), np.sort(link.positions)
    points = np.linspace(positions[0], positions[-1], n_points)
    return np.array([np.interp(points, positions, np.abs(row[order])) for row in rows])


class EstimateStreams(gr.sync_block):
    """Messages on the port "estimates" in; at most `update_rate` times a second, out come the
    offset in hertz (the mean over the links), the SNR in dB, and for each link a vector of
    `n_points` with its gain in dB across the band."""

    def __init__(self, link: Link, n_points: int = 64, update_rate: float = 20.0) -> None:
        n_links = checked_link(link).n_tx * link.n_rx
        n_points = checks.integer("n_points", n_points, 2, 4096)
        super().__init__(
            "ostbc_estimate_streams",
            None,
            [np.float32, np.float32, *[(np.float32, n_points)] * n_links],
        )
        self.set_output_multiple(COPIES)
        self._link, self._n_points = link, n_points
        self._period = 1 / checks.number("update_rate", update_rate, 1e-3, 1e9)
        self._due = 0.0
        self._latest: dict[str, Any] | None = None
        self.message_port_register_in(pmt.intern("estimates"))
        self.set_msg_handler(pmt.intern("estimates"), self._take)

    def _take(self, message: Any) -> None:
        if time.monotonic() < self._due or not pmt.is_dict(message):
            return
        estimates = pmt.to_python(message)
        if isinstance(estimates, dict) and len(estimates.get("channel", ())):
            self._latest, self._due = estimates, time.monotonic() + self._period

    def work(self, input_items: Any, output_items: Any) -> int:
        estimates, self._latest = self._latest, None
        if estimates is None:
            return 0
        gains = 20 * np.log10(link_gains(self._link, estimates["channel"], self._n_points) + 1e-9)
        for out, value in zip(
            output_items, [np.mean(estimates["offset"]), estimates["snr"], *gains], strict=True
        ):
            out[:COPIES] = value
        return COPIES
