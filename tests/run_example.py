"""Runs a flowgraph that grcc has generated, without a screen and with no radio.

GNU Radio's radio modules are replaced before the flowgraph imports them, so no device is ever
looked for. Usage: run_example.py FLOWGRAPH.py. Prints what was observed, as JSON.
"""

import importlib
import json
import os
import sys
import time
from pathlib import Path
from unittest import mock

import gnuradio
import gr_ostbc_blind as ob
import numpy as np
from gnuradio import blocks, gr
from gr_ostbc_blind.blocks.transceiver import ports
from helpers import received, transmitted
from PyQt5 import Qt

LINK = ob.get_preset("ofdm-2x2")
PATTERN = ob.random_bytes(LINK.packet_bytes)
ON_AIR = transmitted(LINK, PATTERN * 600) @ np.array([[0.1, 0.05j], [0.02, -0.08]])
SAMPLE = gr.sizeof_gr_complex


class Radio(gr.hier_block2):
    """Takes any setting, plays ON_AIR, and keeps what it is given."""

    def __init__(self, n_in, n_out):
        super().__init__("radio", ports(*[SAMPLE] * n_in), ports(*[SAMPLE] * n_out))
        self.sinks = [blocks.vector_sink_c() for _ in range(n_in)]
        for port, sink in enumerate(self.sinks):
            self.connect((self, port), blocks.head(SAMPLE, 100_000), sink)
        for port in range(n_out):
            self.connect(blocks.vector_source_c(ON_AIR[:, port].tolist(), True), (self, port))

    def __getattr__(self, name):
        if name.startswith(("set_", "has_", "get_", "list_")) and name != "set_processor_affinity":
            return mock.MagicMock()
        return super().__getattr__(name)


def replace_radios():
    uhd, soapy = mock.MagicMock(), mock.MagicMock()
    uhd.stream_args = lambda channels, **_: len(channels)
    uhd.usrp_source = lambda address, count, *_: Radio(0, count)
    uhd.usrp_sink = lambda address, count, *_: Radio(count, 0)
    soapy.source = lambda device, kind, count, *_: Radio(0, count)
    soapy.sink = lambda device, kind, count, *_: Radio(count, 0)
    for name, module in (("uhd", uhd), ("soapy", soapy)):
        sys.modules[f"gnuradio.{name}"] = module
        setattr(gnuradio, name, module)


def write_capture():
    graph, sink = gr.top_block(), ob.RecordingSink("capture", 2, LINK.sample_rate, link=LINK)
    for port in range(2):
        graph.connect(blocks.vector_source_c(ON_AIR[:, port].tolist()), (sink, port))
    graph.run()
    sink.close()


def observe(graph):
    """What shows that the example works, or None while it has not yet."""
    counters = {
        name: block for name, block in vars(graph).items() if isinstance(block, ob.ErrorCounter)
    }
    if counters:
        shown = not hasattr(graph, "response") or graph.response.nitems_read(0) > 0
        if shown and min(counter.bits() for counter in counters.values()) > 100_000:
            return {name: counter.rate() for name, counter in counters.items()}
    elif hasattr(graph, "decoder"):
        if graph.decoder.status()["good"] >= 2:
            return {"errors": graph.decoder.status()["bad"]}
    elif hasattr(graph, "recorder"):
        if ob.recordings.open_recording("capture").n_samples == 5 * LINK.sample_rate:
            data = np.fromfile("capture.sigmf-data", np.complex64, 200_000).reshape(-1, 2)
            return {"errors": int(received(LINK, data)[0][: len(PATTERN)] != PATTERN)}
    elif graph.radio.sinks[1].nitems_read(0) == graph.radio.sinks[0].nitems_read(0) == 100_000:
        data = np.transpose([sink.data() for sink in graph.radio.sinks])
        return {"errors": int(received(LINK, data)[0][: len(PATTERN)] != PATTERN)}
    return None


def main():
    path = Path(sys.argv[1])
    replace_radios()
    if path.stem == "replay":
        write_capture()
    sys.path.insert(0, str(path.parent))
    application = Qt.QApplication([])
    graph = getattr(importlib.import_module(path.stem), path.stem)()
    graph.start()
    for name, value in (("snr", 20), ("offset", 12.1e3), ("gain", 3)):
        if hasattr(graph, name):
            getattr(graph, f"set_{name}")(value)
    deadline = time.monotonic() + 60
    while (seen := observe(graph)) is None and time.monotonic() < deadline:
        application.processEvents()
        time.sleep(0.02)
    graph.stop()
    graph.wait()
    print(json.dumps(seen), flush=True)
    os._exit(0)  # Qt and GNU Radio can tear each other down in the wrong order


main()
