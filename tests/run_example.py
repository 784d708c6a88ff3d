"""Runs a flowgraph that grcc has generated, without a screen and with no radio.

GNU Radio's radio modules are replaced before the flowgraph imports them, so no device is ever
looked for. Usage: run_example.py FLOWGRAPH.py. Prints what was observed, as JSON.
"""

import importlib
import json
import os
import socket
import sys
import time
from pathlib import Path

import gr_ostbc_blind as ob
import numpy as np
from gnuradio import blocks, gr
from helpers import received, transmitted
from PyQt5 import Qt
from radios import replace_radios

LINK = ob.get_preset("ofdm-2x2")
PATTERN = ob.random_bytes(LINK.packet_bytes)
ON_AIR = transmitted(LINK, PATTERN * 600) @ np.array([[0.1, 0.05j], [0.02, -0.08]])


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
        shown = shown and (not hasattr(graph, "readout") or "Locked" in graph.readout.text())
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
        data = graph.radio.on_the_air()
        return {"errors": int(received(LINK, data)[0][: len(PATTERN)] != PATTERN)}
    return None


def carry_datagrams(kind, count=1000, window=20):
    free, heard = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
    for each in (free, heard):
        each.bind(("127.0.0.1", 0))
    address = free.getsockname()
    free.close()
    graph = kind(in_port=address[1], out_port=heard.getsockname()[1])
    graph.start()
    heard.settimeout(20)
    sent, arrived = [ob.random_bytes(1 + i * 37 % 400, i) for i in range(count)], []
    for i in range(count + window):
        if i < count:
            heard.sendto(sent[i], address)
        if i >= window:
            arrived.append(heard.recv(2000))
    return {"errors": int(arrived != sent)}


def finish(seen):
    print(json.dumps(seen), flush=True)
    os._exit(0)  # Qt and GNU Radio can tear each other down in the wrong order


def main():
    path = Path(sys.argv[1])
    replace_radios(ON_AIR)
    if path.stem == "replay":
        write_capture()
    sys.path.insert(0, str(path.parent))
    application = Qt.QApplication([])
    kind = getattr(importlib.import_module(path.stem), path.stem)
    if path.stem == "udp_link":
        finish(carry_datagrams(kind))
    graph = kind()
    graph.start()
    for name, value in (
        ("snr", 25),
        ("offset", 12.1e3),
        ("gain", 3),
        ("doppler", 1),
        ("interferer_width", 0),
    ):
        if hasattr(graph, name):
            getattr(graph, f"set_{name}")(value)
    deadline = time.monotonic() + 60
    while (seen := observe(graph)) is None and time.monotonic() < deadline:
        application.processEvents()
        time.sleep(0.02)
    graph.stop()
    graph.wait()
    finish(seen)


main()
