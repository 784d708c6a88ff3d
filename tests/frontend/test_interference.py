"""Each kind of fault, at frequencies and directions that are drawn from a seed."""

import gr_ostbc_blind as ob
import numpy as np
import pytest
from helpers import Run, gaussian, over_the_air, received, transmitted

from benchmarks.receivers.interference import ROWS
from benchmarks.support import faults
from benchmarks.support.scenes import Scene

OFDM = ob.get_preset("ofdm-2x2")


@pytest.mark.parametrize("name", ROWS)
def test_the_payload_arrives(name, tmp_path):
    scene, share, *_ = ROWS[name]
    assert (
        np.mean([scene.receive(tmp_path, seed, 200_000)["delivered"] for seed in (11, 12, 13)])
        >= share
    )


@pytest.mark.parametrize(
    ("link", "fault"),
    [
        (ob.get_preset("ofdm-4x2", fec="ldpc"), faults.noise(10)),
        (ob.get_preset("distributed-2x2", fec="ldpc"), faults.tone(10)),
        (ob.get_preset("delay-2x2", fec="ldpc", n_rx=3), faults.noise(10)),
        (ob.get_preset("delay-2x2", fec="ldpc"), faults.tone(10)),
        (ob.get_preset("ofdm-2x1"), faults.tone(10)),
        (OFDM, faults.tone(-10)),
    ],
)
def test_so_it_does_on_other_links(link, fault, tmp_path):
    scene = Scene(link, 20, fault=fault)
    assert np.mean([scene.receive(tmp_path, seed, 300_000)["delivered"] for seed in (1, 2)]) > 0.9


def test_a_distributed_link_whose_receive_antennas_share_an_oscillator(tmp_path):
    offsets = {"offset_hz": [[9e3, 9e3], [-14e3, -14e3]]}
    scene = Scene(ob.get_preset("distributed-2x2", fec="ldpc"), 20, 0, offsets, faults.noise(10))
    shares = [scene.receive(tmp_path, seed, 200_000)["delivered"] for seed in range(8)]
    assert np.mean(shares) > 0.9


def test_iq_imbalance_is_measured_and_mended(tmp_path):
    imbalance = {"iq_gain_db": 2, "iq_phase_deg": 10}
    status = Scene(OFDM.replace(constellation="64qam"), 32, channel=imbalance).receive(
        tmp_path, 0, 400_000
    )
    skew = 10 ** (2 / 20) * np.exp(1j * np.radians(10))
    assert status["image"] == pytest.approx(abs((1 - skew) / (1 + skew)), rel=0.15)
    assert status["delivered"] > 0.95


@pytest.mark.parametrize("preset", ["ofdm-2x2", "flat-2x2", "delay-2x2", "distributed-2x2"])
@pytest.mark.parametrize("snr_db", [5, 30])
def test_a_clean_signal_is_left_alone(preset, snr_db, tmp_path):
    status = Scene(ob.get_preset(preset), snr_db).receive(tmp_path, 3, 400_000)
    assert not any(status[key] for key in ("mirrored", "blanked", "tones", "null_db", "image"))


def test_a_live_receiver_says_once_why_nothing_decodes(rng, capfd):
    sent = transmitted(OFDM, ob.random_bytes(180_000))
    received(OFDM.replace(fec="ldpc"), over_the_air(rng, OFDM, sent[:300_000]))
    assert "".join(capfd.readouterr()).count("differ in constellation, pilots or FEC") == 1
    sent = transmitted(flat := ob.get_preset("flat-2x2"), ob.random_bytes(130_000))
    received(flat, sent * np.exp(2j * np.arange(len(sent)))[:, None])
    assert "".join(capfd.readouterr()).count("beyond max_offset_hz") == 1
    Run(gaussian(rng, 2, 1_200_000), ob.Receiver(OFDM))
    assert "".join(capfd.readouterr()) == ""
