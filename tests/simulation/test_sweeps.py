import csv
import json

import numpy as np
import pytest
from gr_ostbc_blind.cli import main
from gr_ostbc_blind.simulation import Results, Sweep, run_sweep, runner, snr_at
from gr_ostbc_blind.simulation.examples import chosen_examples
from gr_ostbc_blind.simulation.trials import run_trial

SWEEP = Sweep(
    link={"preset": "flat-2x2", "blocks_per_frame": 32},
    channel={"cfo_spread": 0.1},
    values=[0, 8],
    frames=130,
    errors=300,
)


@pytest.fixture(scope="module")
def serial():
    return run_sweep(SWEEP, jobs=1).rows()


def test_a_point_stops_on_its_error_count(serial):
    noisy, _, clean, _ = serial
    assert noisy["frames"] < clean["frames"] == 130
    assert noisy["bit_errors"] >= 300
    assert noisy["ber_low"] < noisy["ber"] < noisy["ber_high"]


def test_processes_give_the_same_result(serial):
    assert run_sweep(SWEEP, jobs=2).rows() == serial


def test_a_dask_cluster_gives_the_same_result(serial):
    dask = pytest.importorskip("distributed")
    with dask.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert run_sweep(SWEEP, scheduler=cluster.scheduler_address).rows() == serial


def test_an_interrupted_sweep_resumes(serial, tmp_path, monkeypatch):
    state, batches, whole = tmp_path / "state.json", [], runner.run_batch

    def interrupted(sweep, point, first, last):
        if (point, first) == (1, 60):
            raise KeyboardInterrupt
        return whole(sweep, point, first, last)

    monkeypatch.setattr(runner, "run_batch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_sweep(SWEEP, state=state, jobs=1)
    monkeypatch.setattr(
        runner, "run_batch", lambda *args: batches.append(args[1:3]) or whole(*args)
    )
    assert run_sweep(SWEEP, state=state, jobs=1).rows() == serial == Results.load(state).rows()
    assert batches[0] == (1, 60)
    with pytest.raises(ValueError, match="another sweep"):
        run_sweep(Sweep(seed=1), state=state)


def test_the_command_writes_csv_and_a_plot(tmp_path, capsys):
    description = tmp_path / "sweep.json"
    description.write_text(
        json.dumps(
            {
                "title": r"$\bad{$",
                "methods": [{"label": "=1+1"}, "differential"],
                "channel": {"fixed": True},
            }
        )
    )
    words = [
        "--over",
        "blocks_per_frame",
        "--values",
        "16:32:16",
        "--frames",
        "5",
        "--jobs",
        "1",
        "--metrics",
        "BER,bias",
    ]
    assert (
        main(
            [
                "sweep",
                str(description),
                *words,
                "-o",
                str(tmp_path / "out.csv"),
                "--plot",
                str(tmp_path / "out.png"),
            ]
        )
        == 0
    )
    with open(tmp_path / "out.csv") as file:
        rows = list(csv.DictReader(file))
    assert [(row["value"], row["method"]) for row in rows[:2]] == [
        ("16.0", "'=1+1"),
        ("16.0", "differential"),
    ]
    assert 0 < float(rows[0]["bias"]) < 0.1
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert main(["sweep", "--over", "blocks_per_fame"]) == 2
    assert "Did you mean blocks_per_frame" in capsys.readouterr().err


@pytest.mark.parametrize("example", chosen_examples(), ids=lambda e: e.name)
def test_every_example_of_the_papers_runs(example):
    for case in example.sweep.cases(0):
        if case.method != "sdr":  # too slow at this size; test_ofdm_published.py has it
            trial = run_trial(case, 0, 0)
            assert trial.result.channel.shape == trial.channel.shape


@pytest.mark.parametrize("example", chosen_examples(), ids=lambda e: e.name)
def test_no_examples_search_range_gives_its_offset_away(example):
    for case in example.sweep.cases(0):
        low, high = case.options.get("cfo_range", (0, 0))
        is_centred = np.allclose(case.conditions.cfo, (low + high) / 2)
        assert low == high or case.conditions.cfo_spread > 0 or not is_centred


def test_reproduce_in_its_quick_form(tmp_path):
    assert main(["reproduce", "Pham-Fixed", "--jobs", "1", "-o", str(tmp_path)]) == 0
    results = Results.load(tmp_path / "pham-fixed-quick.json")
    assert all(
        s < e
        for s, e in zip(
            results.curve("sage", "iterations"), results.curve("ecm", "iterations"), strict=True
        )
    )


def test_snr_at():
    assert snr_at([0, 10], [1e-2, 1e-4], 1e-3) == pytest.approx(5)
