"""Stand-ins for gr-uhd and gr-soapy, which refuse what the real drivers' source refuses."""

import sys
from unittest import mock

import gnuradio
import numpy as np
import pmt
from gnuradio import blocks, gr
from gr_ostbc_blind.blocks.transceiver import ports

SAMPLE = gr.sizeof_gr_complex
ANTENNAS = {
    "uhd": {"rx": ("TX/RX", "RX2"), "tx": ("TX/RX",)},
    "lime": {"rx": ("NONE", "LNAH", "LNAL", "LNAW"), "tx": ("NONE", "BAND1", "BAND2")},
    "bladerf": {"rx": ("RX",), "tx": ("TX",)},
    "rtlsdr": {"rx": ("RX",)},
}
UNTIMED_SKEW = 40
"""Samples by which the channels of a burst without a time part."""


class Radio(gr.hier_block2):
    """Plays `on_air`, or keeps what it is given."""

    def __init__(self, driver, count, on_air=None):
        self.driver, self.direction = driver, "tx" if on_air is None else "rx"
        n_in, n_out = (count, 0) if on_air is None else (0, count)
        super().__init__("radio", ports(*[SAMPLE] * n_in), ports(*[SAMPLE] * n_out))
        self.sinks = [blocks.vector_sink_c() for _ in range(n_in)]
        for port, sink in enumerate(self.sinks):
            self.connect((self, port), blocks.head(SAMPLE, 100_000), sink)
        for port in range(n_out):
            self.connect(blocks.vector_source_c(on_air[:, port].tolist(), True), (self, port))

    def set_antenna(self, *arguments):
        name = arguments[self.driver != "uhd"]
        if name not in ANTENNAS[self.driver][self.direction]:
            raise ValueError(f"{self.driver} has no antenna {name!r}")

    def set_dc_offset_mode(self, channel, automatic):
        if automatic and self.driver == "bladerf":
            raise ValueError("a bladeRF cannot remove DC by itself")

    def set_bandwidth(self, *arguments):
        if self.driver == "bladerf" and arguments[1] == 0:
            raise ValueError("a bladeRF would filter to 200 kHz")

    def on_the_air(self):
        """UHD reads tags from port 0, and aligns the channels only of a burst that has a time."""
        data = np.transpose([sink.data() for sink in self.sinks])
        offsets = {
            key: {t.offset for t in self.sinks[0].tags() if pmt.symbol_to_string(t.key) == key}
            for key in ("tx_sob", "tx_time")
        }
        if offsets["tx_sob"] - offsets["tx_time"]:
            data[:, 1] = np.roll(data[:, 1], UNTIMED_SKEW)
        return data

    def __getattr__(self, name):
        if name.startswith(("set_", "has_", "get_", "list_")) and name != "set_processor_affinity":
            return mock.MagicMock()
        return super().__getattr__(name)


def replace_radios(on_air):
    uhd, soapy = mock.MagicMock(), mock.MagicMock()
    uhd.stream_args = lambda channels, **_: len(channels)
    uhd.usrp_source = lambda address, count, *_: Radio("uhd", count, on_air)
    uhd.usrp_sink = lambda address, count, *_: Radio("uhd", count)
    soapy.source = lambda device, kind, count, *_: Radio(device.split("=")[1], count, on_air)
    soapy.sink = lambda device, kind, count, *_: Radio(device.split("=")[1], count)
    for name, module in (("uhd", uhd), ("soapy", soapy)):
        sys.modules[f"gnuradio.{name}"] = module
        setattr(gnuradio, name, module)
