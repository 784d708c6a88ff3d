"""What a researcher does with sweeps: codes, honest intervals, real channels, their own
receiver."""

import csv
import pydoc

import gr_ostbc_blind as ob
import numpy as np
import pytest
from gr_ostbc_blind.cli import main
from gr_ostbc_blind.simulation import Sweep, run_sweep
from gr_ostbc_blind.simulation.profiles import PROFILES
from helpers import Run, gaussian, noisy, symbols

from benchmarks.receivers.intervals import coverage

OFDM = {"preset": "ofdm-2x2"}


def rows_of(**description):
    return run_sweep(Sweep.from_dict(description), jobs=1).rows()


def test_intervals_hold_the_closed_form():
    assert coverage({"preset": "flat-2x2", "blocks_per_frame": 64}, 10, frames=20, seeds=50) >= 0.9


@pytest.mark.parametrize("mode", ["frames", "consecutive", "synchronised"])
def test_a_code_is_decoded(mode):
    methods = [{"label": fec, "link": {"fec": fec}} for fec in ("none", "convolutional", "ldpc")]
    channel = {"n_paths": 6, "mode": mode, "run_frames": 12}
    plain, *coded = rows_of(link=OFDM, channel=channel, methods=methods, values=[4], frames=48)
    assert plain["per"] > 0.9 and all(row["per"] < 0.1 for row in coded)
    most = ob.get_preset("ofdm-2x2-ldpc").bit_rate
    assert plain["goodput"] < 0.9 * most < coded[1]["goodput"] < 1.06 * most


def test_a_baseline_is_spared_an_offset_that_is_not_there():
    (row,) = rows_of(methods=["pilot_ls"], values=[20], frames=40)
    assert row["ber"] < 1e-4


def test_scattered_pilots_follow_a_moving_channel():
    link = OFDM | {"pilots": 52}
    channel = {"mode": "consecutive", "n_paths": 4, "doppler_hz": 200, "run_frames": 12}
    methods = ["informed", "pilot_wiener", "pilot_lmmse"]
    informed, wiener, still = rows_of(
        link=link, channel=channel, methods=methods, values=[6], frames=36
    )
    assert informed["ber"] < wiener["ber"] < 2.2 * informed["ber"] < still["ber"]


def mine(y, link):
    grid = (link.positions, link.fft_size, link.window, link.pilot_symbols)
    return ob.ofdm.receive(y, link.code, link.constellation, *grid, "pilot_lmmse").channel


def test_a_users_function_gives_the_same_anywhere():
    dask = pytest.importorskip("distributed")
    methods = [
        mine,
        "pilot_lmmse",
        {"label": "closure", "method": lambda y, link: 1.0 * mine(y, link)},
    ]
    sweep = Sweep(
        OFDM | {"pilots": 26},
        {"n_paths": 4},
        methods,
        over="doppler_hz",
        values=[0, 100],
        frames=30,
    )
    serial = run_sweep(sweep, jobs=1).rows()
    assert serial[0]["method"] == "mine" and serial[0]["ber"] == serial[2]["ber"] > 0
    assert serial[0]["ber"] == pytest.approx(serial[1]["ber"], rel=0.1)
    assert run_sweep(sweep, jobs=2).rows() == serial
    with dask.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert run_sweep(sweep, scheduler=cluster.scheduler_address).rows() == serial


@pytest.mark.parametrize("mode", ["frames", "synchronised"])
@pytest.mark.parametrize("preset", ["flat-2x2", "ofdm-2x2", "delay-2x2", "distributed-2x2"])
def test_it_may_serve_any_scheme(preset, mode):
    from gr_ostbc_blind.simulation.receivers import array_function

    def own(y, link):
        return array_function(link)(y)

    channel = {
        "mode": mode,
        "run_frames": 2,
        "taps": {"re": [[[1, 0.3], [0.2, 1]]], "im": np.zeros((1, 2, 2)).tolist()},
    }
    (row,) = rows_of(link={"preset": preset}, channel=channel, methods=[own], values=[25], frames=2)
    assert row["ber"] < 1e-3


def test_on_the_command_line_but_never_from_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text("import numpy\ndef eye(y, link):\n    return numpy.eye(2)\n")
    words = ["--snr", "-4,0", "--frames=2", "--jobs=1"]
    assert main(["sweep", "--methods=own.py:eye", *words, "-o", "out.csv"]) == 0
    with open("out.csv") as file:
        assert [(r["value"], r["method"]) for r in csv.DictReader(file)] == [
            ("-4", "eye"),
            ("0", "eye"),
        ]
    (tmp_path / "sweep.json").write_text('{"methods": ["own.py:eye"]}')
    assert main(["sweep", "sweep.json", *words]) == 2
    assert "runs no code" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("over", "easy", "hard"),
    [
        ("doppler_hz", 0, 1500),
        ("k_factor", 100, 0),
        ("rx_correlation", 0, 0.99),
        ("tx_correlation", 0, 0.99),
        ("phase_noise_hz", 0, 2000),
        ("interference_db", -30, 10),
    ],
)
def test_each_effect_can_be_swept(over, easy, hard):
    channel = {"snr_db": 5} | ({"interference_width_hz": 1e6} if over == "interference_db" else {})
    method = "informed" if "k_" in over or "corr" in over else "auto"
    low, high = rows_of(
        link=OFDM,
        channel=channel,
        methods=[method],
        over=over,
        values=[easy, hard],
        frames=100 if method != "auto" else 12,
    )
    assert high["ber"] > 1.3 * low["ber"]


@pytest.mark.parametrize("name", PROFILES)
def test_a_tdl_profile_has_unit_delay_spread_and_runs(name):
    delays, powers_db, _ = PROFILES[name]
    powers = 10 ** (np.array(powers_db) / 10)
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(1, abs=0.01)
    channel = {"profile": name, "delay_spread_ns": 300, "mode": "synchronised", "run_frames": 6}
    assert (
        rows_of(link=OFDM, channel=channel, methods=["auto"], values=[25], frames=6)[0]["per"] == 0
    )


def test_measured_channels_are_taken_in_turn(tmp_path):
    gains = np.array([1.0, 3.0]) / np.sqrt(5)
    np.save(tmp_path / "room.npy", gains[:, None, None, None] * np.ones((1, 2, 2), complex))
    (row,) = rows_of(
        channel={"measured": str(tmp_path / "room.npy")},
        methods=["informed"],
        values=[3],
        frames=100,
    )
    from scipy.stats import norm

    assert row["ber"] == pytest.approx(np.mean(norm.sf(np.sqrt(4 * gains**2 * 10**0.3))), rel=0.1)


def test_the_channel_on_an_array_is_the_blocks(rng):
    settings = {
        "snr_db": 9,
        "fading": "doppler",
        "doppler_hz": 300,
        "delays": [0, 2.5],
        "interference_db": 0,
    }
    x = gaussian(rng, 5000, 2)
    assert np.array_equal(
        ob.MimoChannel(2, 2, **settings)(x), Run(x.T, ob.MimoChannel(2, 2, **settings)).streams
    )


def test_many_frames_at_once(rng):
    link = ob.FlatLink(blocks_per_frame=30)
    sent = np.where(
        np.isnan(link.pilot_symbols), symbols(rng, "qpsk", 3, 30, 2), link.pilot_symbols
    )
    y = noisy(rng, link.code.encode(sent) @ gaussian(rng, 3, 1, 2, 2), 20)
    together = ob.flat.receive(y, "alamouti", pilots=link.pilot_symbols)
    assert np.allclose(together.symbols, sent)
    assert np.array_equal(
        together.channel[2], ob.flat.receive(y[2], "alamouti", pilots=link.pilot_symbols).channel
    )


def test_help_is_readable():
    text = pydoc.render_doc(ob.flat.receive, renderer=pydoc.plaintext)
    assert "_SupportsArray" not in text and len(text) < 4000


@pytest.mark.parametrize(
    ("link", "method", "option"),
    [
        (ob.FlatLink(), "auto", {"weights": [2, 1]}),
        (ob.OfdmLink(pilots=26), "pilot_ls", {"group_size": 2}),
        (ob.OfdmLink(), "auto", {"local_search": False}),
    ],
)
def test_an_option_that_a_method_ignores_is_warned_of(link, method, option):
    with pytest.warns(UserWarning, match=next(iter(option))):
        ob.FrameReceiver(link, method, **option)


def test_a_vast_span_of_times_does_not_hang(rng):
    link = ob.OfdmLink(pilots=26)
    arguments = (link.code, "qpsk", link.positions, 64, link.window, link.pilot_symbols, "pilot_ls")
    with pytest.raises(ValueError, match="times"):
        ob.ofdm.receive(
            gaussian(rng, 8, 52, 2, 2),
            *arguments,
            times=np.linspace(0, 1e9, 52),
            cfo_range=(-0.1, 0.1),
        )
