"""Editing a flowgraph through GRC's own model, and what its readouts show."""

import gr_ostbc_blind as ob
import numpy as np
import pytest
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
from gr_ostbc_blind.blocks.display import link_gains, true_gains
from gr_ostbc_blind.cli.doctor import radio_drivers
from helpers import ROOT, Run, gaussian, transmitted


@pytest.fixture(scope="module")
def platform():
    made = Platform(version=gr.version(), version_parts=("3", "10", "0"), prefs=gr.prefs())
    made.build_library([*made.config.block_paths, str(ROOT / "grc")])
    return made


def checked(graph):
    graph.rewrite()
    graph.validate()
    return [message for _, message in graph.iter_error_messages()]


@pytest.mark.parametrize(
    ("example", "block", "name", "mistake", "message"),
    [
        ("loopback_ofdm", "link", "cyclic_prefix", "100", "cyclic_prefix must be"),
        ("loopback_ofdm", "link", "n_rx", "9", "n_rx must be"),
        ("loopback_ofdm", "link", "code", "'alamuti'", "Did you mean alamouti"),
        ("loopback_flat", "link", "sample_rate", "-1", "sample_rate > 0"),
        ("loopback_delay", "link", "constellation", "'qam'", "constellation"),
        ("loopback_distributed", "link", "code_rate", "'3/4'", "needs fec='ldpc'"),
        ("usrp_rx", "link", "changes", "{'pilot': 3}", "Did you mean pilots"),
        ("loopback_ofdm", "receiver", "method", "sage", "ofdm method"),
        ("loopback_ofdm", "receiver", "link", "lnk", "'lnk' is not defined"),
    ],
)
def test_one_mistake_gives_one_message_and_keeps_the_wires(
    example, block, name, mistake, message, platform
):
    graph = platform.make_flow_graph(str(ROOT / "examples" / f"{example}.grc"))
    assert checked(graph) == []
    wires, parameter = set(graph.connections), graph.get_block(block).params[name]
    right = parameter.value
    parameter.set_value(mistake)
    (only,) = checked(graph)
    assert message in only
    parameter.set_value(right)
    assert checked(graph) == [] and graph.connections == wires


def test_the_lists_offer_all_that_there_is(platform):
    graph = platform.make_flow_graph()

    def offered(kind, name):
        return set(graph.new_block(f"ostbc_blind_{kind}").params[name].options.values())

    assert offered("preset_link", "preset") == set(ob.PRESETS)
    assert offered("flat_link", "code") == offered("ofdm_link", "code") == set(ob.code_names())
    methods = {method for preset in ob.PRESETS for method in ob.get_preset(preset).methods}
    assert (
        offered("frame_receiver", "method")
        == offered("receiver", "method") | {"informed"}
        == methods
    )


def test_a_readout_shows_the_present(rng):
    link = ob.get_preset("ofdm-2x2")
    sent, receiver = transmitted(link, bytes(9000)), ob.Receiver(link).quiet()
    meter = ob.LinkMeter(receiver)
    Run((sent * np.exp(0.02j * np.pi * np.arange(len(sent)))[:, None]).T, receiver)
    shown = meter.read()
    assert all(part in shown for part in ("Locked", "packets lost 0.0%", "offset 10.00 kHz"))
    assert meter.read() == "No link: no sync word"
    meter = ob.LinkMeter(receiver := ob.Receiver(link).quiet())
    Run((sent + 0.2 * gaussian(rng, *sent.shape)).T, receiver)
    assert meter.read() == "No link: sync words, but every packet fails"


@pytest.mark.parametrize("preset", ["ofdm-2x2", "flat-2x2"])
def test_the_true_channel_lies_under_the_estimate(preset):
    link = ob.get_preset(preset)
    channel = ob.MimoChannel(
        2, 2, snr_db=30, reference_power=link.reference_power, fading="doppler", doppler_hz=100,
        delays=[0, 2.5] if link.scheme == "ofdm" else [0],
    )  # fmt: skip
    y, truth = channel.with_truth(transmitted(link, bytes(9000)), 50)
    estimates = Run(y.T, ob.Receiver(link), messages="estimates").messages[20]
    true = true_gains(link, truth.taps[round(estimates["sample"] / 50)], 16)
    assert np.allclose(link_gains(link, estimates["channel"], 16), true, atol=0.1)


def test_doctor_finds_drivers_by_their_files(tmp_path):
    modules = tmp_path / "lib" / "some-linux-gnu" / "SoapySDR" / "modules0.8"
    modules.mkdir(parents=True)
    (modules / "libLMS7Support.so").touch()
    found = {finding.topic: finding for finding in radio_drivers([str(tmp_path)])}
    assert found["LimeSDR"].state == "ok" and "soapysdr-module-bladerf" in found["bladeRF"].detail
