import gr_ostbc_blind as ob
import numpy as np
import oracles
import pytest
from gr_ostbc_blind.simulation import run_sweep
from gr_ostbc_blind.simulation.examples import chosen_examples
from helpers import gaussian, nmse, noisy, pilots_at, symbols, turned, wrong


def padded(sent, order, delays=None):
    """The paper's framing: [B, length, N]."""
    n_blocks, n_tx, n_symbols = sent.shape
    x = np.zeros((n_blocks, n_symbols + order + n_tx - 1, n_tx), complex)
    for block, tx in np.ndindex(n_blocks, n_tx):
        delay = delays[tx] if delays else (tx + block * n_tx // n_blocks) % n_tx
        x[block, delay : delay + n_symbols, tx] = sent[block, tx]
    return x


def through(x, taps):
    return sum(np.roll(x, lag, axis=1) @ tap for lag, tap in enumerate(taps))


def frame(
    rng, n_tx=2, n_rx=2, order=5, true_order=5, per_part=100, snr_db=20, constellation="bpsk"
):
    sent = symbols(rng, constellation, n_tx * per_part, n_tx, 23)
    taps = np.zeros((order + 1, n_tx, n_rx), complex)
    taps[: true_order + 1] = gaussian(rng, true_order + 1, n_tx, n_rx) / np.sqrt(true_order + 1)
    return sent, taps, noisy(rng, through(padded(sent, order), taps), snr_db)


def angle_between(a, b):
    return 1 - abs(np.vdot(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b))


def test_framing(rng):
    sent = symbols(rng, "qpsk", 6, 3, 4)
    assert np.allclose(ob.delay.transmit(sent, 2), padded(sent, 2))
    assert np.allclose(ob.delay.transmit(sent, 2, orders=[2, 0, 1]), padded(sent, 2, [2, 0, 1]))


def test_the_subspace_estimators_are_the_papers(rng):
    _, _, y = frame(rng, snr_db=25)
    rotating, known = (
        ob.delay.receive(y, method=m).channel for m in ("subspace", "subspace_known_order")
    )
    for part, tx in ((1, 0), (0, 1)):
        e1, e2 = oracles.ling_null_space(y[100 * part : 100 * part + 100], 23)
        literal = (e1 - e1[0] / e2[0] * e2).reshape(2, 29)[:, 1:7].T  # (13) to (15)
        assert angle_between(rotating[:, tx], literal) < 1e-6
    assert angle_between(known[:, 1], literal) < 1e-6  # (18)
    by_19 = [(e1 - e1[i] / e2[i] * e2).reshape(2, 29)[:, :6].T for i in (6, 35)]
    assert min(angle_between(known[:, 0], h) for h in by_19) < 1e-6


@pytest.mark.parametrize("equaliser", ["zf", "mmse"])
def test_the_banded_equalisers_equal_the_dense_ones(equaliser, rng):
    sent, taps, y = frame(rng, 2, 3, per_part=30, snr_db=8)
    r = ob.delay.receive(y, method="informed", channel=taps, equaliser=equaliser)
    units = np.eye(46).reshape(46, 2, 23)
    for block, delays in ((0, [0, 1]), (59, [1, 0])):
        h = through(padded(units, 5, delays), taps).reshape(46, -1).T
        loading = r.noise_var * (equaliser == "mmse")
        w = np.linalg.solve(h.conj().T @ h + loading * np.eye(46), h.conj().T)
        assert np.allclose(r.soft[block].ravel(), w @ y[block].ravel() / np.diag(w @ h), atol=1e-3)
    predicted = np.mean(1 / (1 + np.exp(np.minimum(abs(r.llr), 50))))
    assert predicted == pytest.approx(wrong(r.symbols, sent), abs=0.004)


def test_auto_beats_table_1_and_copes_with_random_common_zeros():
    printed, random = (
        e.sweep.to_dict() for e in chosen_examples(["ling-common-zero", "ling-random-zero"])
    )
    one_pilot = {"methods": [{"method": "auto", "link": {"pilot_blocks": 1}}], "frames": 20}

    def nmse_db(description, snrs):
        sweep = ob.simulation.Sweep.from_dict(description | one_pilot | {"values": snrs})
        return 10 * np.log10(run_sweep(sweep, jobs=1).curve("auto", "nmse"))

    assert all(nmse_db(printed, [5, 10, 15, 20, 25]) < [-5.8, -15.6, -21.1, -31.1, -32.4])
    assert nmse_db(random, [15])[0] < -30


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("order", [5, 8])
@pytest.mark.parametrize(("n_tx", "n_rx"), [(2, 2), (3, 3), (4, 5)])
def test_auto_decodes_with_an_offset_and_spare_order(n_tx, n_rx, order, constellation, rng):
    sent, taps, y = frame(
        rng, n_tx, n_rx, order, per_part=150, snr_db=32, constellation=constellation
    )
    r = ob.delay.receive(turned(y, 0.11), n_tx, order, constellation, pilots_at(sent, 0))
    assert (wrong(r.symbols, sent), r.trusted, r.ambiguity) == (0, True, "")
    assert r.cfo == pytest.approx(0.11, abs=1e-5)
    assert nmse(r.channel, taps) < 1e-3


def test_a_few_pilot_symbols_settle_the_factors(rng):
    sent, taps, y = frame(rng)
    assert (
        nmse(ob.delay.receive(y, pilots=pilots_at(sent, (7, slice(None), slice(3)))).channel, taps)
        < 1e-3
    )
    blind = ob.delay.receive(y)
    assert blind.ambiguity == "the sign of transmit antennas 0, 1"
    assert np.allclose(abs(np.mean(blind.symbols * sent, axis=(0, 2))), 1)


@pytest.mark.parametrize("method", ["auto", "subspace_known_order", "known_support"])
def test_the_single_part_form(method, rng):
    sent, taps = symbols(rng, "bpsk", 200, 2, 23), gaussian(rng, 6, 2, 2) / 2
    taps[4:, 1] = 0
    y = noisy(rng, through(padded(sent, 5, [1, 0]), taps), 35)
    assert (
        wrong(
            ob.delay.receive(y, pilots=pilots_at(sent, 0), method=method, orders=[5, 3]).symbols,
            sent,
        )
        == 0
    )


def test_too_few_receive_antennas_are_refused(rng):
    with pytest.raises(ValueError, match="fewer samples than there are symbols"):
        ob.delay.receive(frame(rng, 3, 2)[2], n_tx=3)
