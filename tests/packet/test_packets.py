import threading
import time
import zlib

import gr_ostbc_blind as ob
import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gr_ostbc_blind.blocks.transceiver import connect_streams
from gr_ostbc_blind.support.native import native
from helpers import Run, gaussian
from hypothesis import given
from hypothesis import strategies as st

BPSK = ob.get_constellation("bpsk")


def scrambling_bits(count):
    state, bits = [int(b) for b in f"{0x5A3C69:023b}"], []
    for _ in range(count):
        state.append(state[-23] ^ state[-18])
        bits.append(state[-1])
    return np.array(bits)


def llrs_of(packet, mask=0):
    bits = np.unpackbits(
        np.frombuffer(packet + (zlib.crc32(packet) ^ mask).to_bytes(4, "big"), np.uint8)
    )
    return 2.0 * (bits ^ scrambling_bits(len(bits))) - 1


def test_the_format_is_the_documented_one():
    codec = native.packet_codec(BPSK.native(), 8 * 20, False)
    packet = bytes([0, 0, 1, 2, 4, 0, 0, 5]) + b"hello\0\0\0"
    assert np.array_equal(codec.encode(258, 4, b"hello"), llrs_of(packet))


def test_so_is_version_2():
    codec = native.packet_codec(BPSK.native(), 8 * 20, False)
    packet = bytes([0x30, 0, 1, 2, 0xA, 0xB, 0xC, 0xD]) + b"hello\x80\0\0"
    assert np.array_equal(
        codec.encode(258, 4, b"hello", 2, 0x0A0B0C0D), llrs_of(packet, 0x9E3779B9)
    )


@given(
    st.sampled_from(["bpsk", "qpsk", "8psk", "16qam", "64qam"]),
    st.integers(500, 900),
    st.booleans(),
    st.binary(max_size=15),
    st.integers(0, 2**32 - 1),
)
def test_packets_round_trip(name, n_symbols, fec, payload, sequence):
    points = ob.get_constellation(name)
    codec = native.packet_codec(points.native(), n_symbols, fec)
    bits = points.bits_of(points.nearest(codec.encode(sequence, 1, payload))).ravel()
    assert 0.4 < bits.mean() < 0.6  # the rest of the packet is zeros, scrambled
    assert codec.decode(2.0 * bits - 1) == (sequence, 1, payload)


@given(st.binary(min_size=8, max_size=8))
def test_any_header_with_a_good_crc_is_handled(header):
    length = int.from_bytes(header[5:], "big")
    result = native.packet_codec(BPSK.native(), 8 * 20, False).decode(llrs_of(header + bytes(8)))
    assert (result is None) == (length > 8)


def test_forged_headers_allocate_nothing_in_the_block(rng):
    link = ob.FlatLink(constellation="bpsk", blocks_per_frame=84, frames_per_packet=1)
    headers = [
        rng.bytes(5) + int(rng.choice([0, 3, 8, 9, 2**24 - 1])).to_bytes(3, "big")
        for _ in range(500)
    ]
    decoder = ob.PacketDecoder(link, keep_bad=True)
    assert (
        len(Run([np.concatenate([llrs_of(h + bytes(8)) for h in headers])], decoder).bytes)
        <= 8 * 500
    )
    assert decoder.status()["bad"] == sum(int.from_bytes(h[5:], "big") > 8 for h in headers)


def test_error_correction_uses_the_llrs(rng):
    codec, delivered = native.packet_codec(BPSK.native(), 2000, True), {"soft": 0, "hard": 0}
    for _ in range(40):
        llr = (codec.encode(0, 0, b"data") + 10 ** (-0.6 / 20) * gaussian(rng, 2000)).real
        llr[100:160] = 0  # a burst, which the interleaver spreads
        delivered["soft"] += codec.decode(llr) is not None
        delivered["hard"] += codec.decode(np.sign(llr)) is not None
    assert delivered["soft"] >= 34 > 25 > delivered["hard"]


def test_losses_are_counted_and_located():
    link = ob.FlatLink(constellation="bpsk", frames_per_packet=1)
    size, payload = link.packet_bytes, ob.random_bytes(10 * link.packet_bytes - 3)
    llr = (
        Run([payload], ob.PacketEncoder(link, segments=False))
        .outputs[0]
        .real.reshape(10, -1)
        .copy()
    )
    llr[2, 200] *= -1
    decoder = ob.PacketDecoder(link)
    run = Run([np.delete(llr, [5, 6], axis=0).ravel()], decoder)
    assert run.bytes == payload[: 2 * size] + payload[3 * size : 5 * size] + payload[7 * size :]
    assert run.tags("byte_offset") == [(2 * size, 3 * size), (4 * size, 7 * size)]
    assert decoder.status() == {
        "good": 7,
        "bad": 1,
        "missed": 2,
        "broken_pdus": 0,
        "total_bytes": len(payload),
    }


@pytest.mark.parametrize("burst", [False, True])
@pytest.mark.parametrize("preset", ["flat-2x2", "ofdm-2x2"])
def test_pdus_cross_a_running_link(preset, burst):
    link = ob.get_preset(preset, fec="convolutional")
    pdus = [b"", b"x", ob.random_bytes(link.packet_bytes), ob.random_bytes(5000), bytes(300)]
    graph, store = gr.top_block(), blocks.message_debug()
    sender, receiver = ob.Transmitter(link, pdus=True, burst=burst), ob.Receiver(link, pdus=True)
    channel = ob.MimoChannel(
        2, 2, snr_db=10, reference_power=link.reference_power, offset_hz=4e3, seed=3
    )
    connect_streams(graph, 2, sender, channel, receiver)
    graph.msg_connect(receiver, "pdus", store, "store")
    graph.start()
    sender.packets._post(pmt.intern("pdus"), pmt.intern("not a PDU"))
    for count, pdu in enumerate(pdus, 1):  # each must arrive without another behind it
        sender.packets._post(
            pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(pdu), list(pdu)))
        )
        deadline = time.monotonic() + 30
        while store.num_messages() < count and time.monotonic() < deadline:
            time.sleep(0.005)
    graph.stop()
    graph.wait()
    assert [
        bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(i))))
        for i in range(store.num_messages())
    ] == pdus
    assert sender.packets.dropped_pdus() == 1


def test_a_pdu_flowgraph_ends_when_its_source_does():
    from gnuradio import pdu

    link, graph, sink = ob.get_preset("flat-2x2"), gr.top_block(), blocks.vector_sink_b()
    payload, to_pdus = ob.random_bytes(3000), pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
    sender, receiver = ob.Transmitter(link, pdus=True), ob.Receiver(link)
    graph.connect(
        blocks.vector_source_b(list(payload)),
        blocks.stream_to_tagged_stream(1, 1, 500, "length"),
        to_pdus,
    )
    graph.msg_connect(to_pdus, "pdus", sender, "pdus")
    connect_streams(graph, 2, sender, receiver)
    graph.connect(receiver, sink)
    watchdog = threading.Timer(30, graph.stop)
    watchdog.start()
    graph.run()
    assert watchdog.is_alive()
    watchdog.cancel()
    assert bytes(sink.data()) == payload
