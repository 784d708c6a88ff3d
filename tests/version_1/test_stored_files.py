"""These files were written by release 0.1.0, and may never be changed."""

import json
import shutil
from pathlib import Path

import gr_ostbc_blind as ob
import pytest
from gr_ostbc_blind.cli import main
from gr_ostbc_blind.simulation import Results, run_sweep
from helpers import received, transmitted

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["ofdm", "flat"])
def test_recordings(name, tmp_path):
    assert main(["rx", str(HERE / name), str(tmp_path / "out")]) == 0
    assert (tmp_path / "out").read_bytes() == bytes(range(256))


def test_a_link_file_still_sends_what_an_old_receiver_reads():
    link, preset = ob.load_link(HERE / "delay-link.json"), ob.get_preset("delay-2x2")
    assert link == preset and (link.format_version, preset.format_version) == (1, 2)
    receiver_needs_no_setting = received(
        preset, transmitted(link, b"hello") @ [[1, 0.3], [0.2j, 1]]
    )
    assert receiver_needs_no_setting[0] == b"hello"


def test_results_open_and_are_never_added_to(tmp_path):
    stored, state = json.loads((HERE / "results.json").read_text()), tmp_path / "results.json"
    old = Results.load(HERE / "results.json")
    for row, before in zip(old.rows(), stored["rows"], strict=True):
        assert before.keys() <= row.keys()
        assert (row["ber"], row["bit_errors"]) == (before["ber"], before["bit_errors"])
    shutil.copy(HERE / "results.json", state)
    with pytest.warns(UserWarning, match="earlier definitions"):
        new = run_sweep(old.sweep, state=state, jobs=1)
    assert new.rows() == run_sweep(old.sweep, jobs=1).rows()
    assert Results.load(tmp_path / "results.version-1.json").rows() == old.rows()
