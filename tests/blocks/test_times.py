"""Queues, flushing, and the times that radios give and take."""

import time

import gr_ostbc_blind as ob
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gr_ostbc_blind.blocks.transceiver import connect_streams
from helpers import Run, tag, transmitted

from benchmarks.support.live import LiveLink
from benchmarks.support.shuffles import CHANNEL, as_pdu, bursts_of, send_pdus

LINK = ob.get_preset("ofdm-2x2")
AIR = LINK.air_format()
BURST = AIR.segment_samples + AIR.closing_samples


def wait_for(condition):
    deadline = time.monotonic() + 20
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.005)


def radio_time(seconds, fraction):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def time_tag(offset, seconds, fraction):
    made = tag(offset, "rx_time")
    made.value = radio_time(seconds, fraction)
    return made


def tx_times(sink):
    tags = [t for t in sink.tags() if pmt.symbol_to_string(t.key) == "tx_time"]
    return [(t.offset, sum(pmt.to_python(t.value))) for t in tags]


class Trickle(gr.sync_block):
    def __init__(self):
        super().__init__("trickle", None, [np.uint8])
        self.waiting = []

    def work(self, input_items, output_items):
        time.sleep(0.002)
        data = self.waiting.pop(0) if self.waiting else b""
        output_items[0][: len(data)] = list(data)
        return len(data)


@pytest.mark.parametrize("burst", [False, True])
def test_a_source_that_pauses_gets_its_bytes_through(burst):
    graph, source, sink = gr.top_block(), Trickle(), blocks.vector_sink_b()
    sender, receiver = ob.Transmitter(LINK, burst=burst), ob.Receiver(LINK)
    graph.connect(source, sender)
    connect_streams(graph, 2, sender, receiver)
    graph.connect(receiver, sink)
    graph.start()
    sent, seen = ob.random_bytes(2500), []
    for first, end in ((0, 1000), (1000, 1003), (1003, 2500)):
        source.waiting.append(sent[first:end])
        wait_for(lambda end=end: len(sink.data()) >= end)
        seen.append(bytes(sink.data()) == sent[:end])
    graph.stop()
    graph.wait()
    assert all(seen) and receiver.status()["missed"] == 0


def test_few_samples_are_queued_ahead_of_a_pdu():
    """Counted in samples that the radio takes, so that a busy host changes nothing."""

    class Radio(gr.sync_block):
        allowed = 50_000

        def work(self, input_items, output_items):
            time.sleep(0.001)
            count = min(len(input_items[0]), self.allowed - self.nitems_read(0), 1000)
            taken.append(np.transpose(input_items)[:count].copy())
            return count

    graph, sender, taken = gr.top_block(), ob.Transmitter(LINK, pdus=True, max_wait=None), []
    radio = Radio("radio", [np.complex64] * 2, None)
    connect_streams(graph, 2, sender, radio)
    graph.start()
    wait_for(lambda: sum(map(len, taken)) == radio.allowed)
    time.sleep(0.1)
    sender.packets._post(pmt.intern("pdus"), as_pdu(b"ping"))
    time.sleep(0.1)
    radio.allowed += 3 * AIR.segment_samples
    wait_for(lambda: sum(map(len, taken)) == radio.allowed)
    graph.stop()
    graph.wait()
    assert Run(np.concatenate(taken).T, ob.Receiver(LINK)).bytes == b"ping"


def test_pdus_that_wait_too_long_are_dropped_and_counted():
    with LiveLink(LINK.replace(sample_rate=2e5)) as live:
        for _ in range(300):  # two seconds' worth
            live.send(180)
        arrived, dropped = len(live.delays(20)), live.sender.packets.dropped_pdus()
    assert arrived + dropped == 300 and arrived < 100


def test_a_pdus_own_time_reaches_the_radio():
    timed = [
        pmt.cons(
            pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), radio_time(seconds, 0.25)),
            pmt.cdr(as_pdu(bytes(size))),
        )
        for seconds, size in ((7, 1500), (9, 10))
    ]
    first, _ = send_pdus(ob.Transmitter(LINK, pdus=True, burst=True), timed)
    offsets, times = zip(*tx_times(first), strict=True)
    assert offsets == (0, BURST, 2 * BURST)
    assert times == pytest.approx((7.25, 7.25 + BURST / 1e6, 9.25), abs=1e-9)


def test_a_transmitter_times_its_own_bursts():
    before = time.time()
    sender = ob.Transmitter(LINK, pdus=True, burst=True, time_ahead=5, clock_start=before - 100)
    times = [when for _, when in tx_times(send_pdus(sender, [as_pdu(bytes(3000))])[0])]
    assert len(times) == 3 and 105 <= times[0] <= 105 + time.time() - before
    assert np.diff(times).min() >= BURST / 1e6 - 1e-9


def test_pdus_carry_their_time_snr_and_offset(rng):
    y = np.pad(bursts_of(LINK, [b"stamped"])[0], ((12_345, 500), (0, 0)))
    y = ob.MimoChannel(
        2, 2, taps=np.eye(2), snr_db=20, offset_hz=3e3, reference_power=LINK.reference_power
    )(y)
    run = Run(y.T, ob.Receiver(LINK), tags=[time_tag(0, 50, 0.5)], messages="pdus")
    ((meta, _),) = run.messages
    assert sum(meta["rx_time"]) == pytest.approx(50.512345, abs=2e-6)
    assert meta["offset"] == pytest.approx(3e3, abs=10)
    assert meta["snr"] == pytest.approx(20 + 10 * np.log10(np.mean(abs(CHANNEL) ** 2)), abs=0.5)


def test_rx_time_shows_a_gap_and_saves_the_rest_of_the_segment():
    payload, cut, lost = ob.random_bytes(5000), AIR.segment_samples + 2000, 300
    y = np.delete(transmitted(LINK, payload) @ CHANNEL, np.s_[cut : cut + lost], axis=0)
    told, untold = ob.Receiver(LINK), ob.Receiver(LINK)
    Run(y.T, told, tags=[time_tag(0, 1, 0), time_tag(cut, 1, (cut + lost) / 1e6)])
    Run(y.T, untold)
    assert (told.status()["gaps"], told.status()["lost_samples"]) == (1, lost)
    assert told.status()["bad"] == 1 < untold.status()["bad"] + untold.status()["missed"]
