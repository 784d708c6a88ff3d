import json
import os
import subprocess
import sys

import gr_ostbc_blind as ob
import pytest
from gr_ostbc_blind.cli import main
from helpers import HALF_ZEROS


def command(*words, python=(sys.executable,), **environment):
    env = {k: v for k, v in os.environ.items() if k != "GRC_BLOCKS_PATH"} | environment
    return subprocess.run(
        [*python, "-m", "gr_ostbc_blind", *words],
        capture_output=True,
        text=True,
        env=env,
        check=False,
    )


@pytest.mark.parametrize("kernels", ["best", "portable"])
@pytest.mark.parametrize("preset", ob.PRESETS)
def test_loopback(preset, kernels, tmp_path):
    (tmp_path / "payload").write_bytes(HALF_ZEROS)
    done = command(
        "loopback",
        "--preset",
        preset,
        "--payload",
        str(tmp_path / "payload"),
        "--json",
        OSTBC_BLIND_KERNELS=kernels,
    )
    report = json.loads(done.stdout)
    assert (done.returncode, report["intact"], report["ber"]) == (0, True, 0)


def test_a_loopback_that_fails_says_so(capsys):
    assert main(["loopback", "--snr", "4", "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert 1e-4 < report["ber"] < 0.1
    assert report["packets"]["bad"] > 0
    assert report["offset_hz"] == pytest.approx(report["true_offset_hz"], abs=30)
    assert main(["loopback", "--snr", "-30"]) == 1
    assert "missing bytes 0-199999" in capsys.readouterr().out


def test_link_files_and_changes(tmp_path, capsys):
    assert (
        main(["link", "--preset", "ofdm-2x2", "--set", "FEC=Convolutional", "--set", "pilots=6"])
        == 0
    )
    (tmp_path / "link.json").write_text(capsys.readouterr().out, encoding="utf-8-sig")
    assert ob.load_link(tmp_path / "link.json") == ob.OfdmLink(fec="convolutional", pilots=6)
    assert main(["loopback", "--link", str(tmp_path / "link.json"), "--snr", "9"]) == 0
    assert main(["loopback", "--preset", "ofdm2x3"]) == 2
    assert "Did you mean ofdm-2x" in capsys.readouterr().err


def test_codes(capsys):
    assert main(["codes"]) == 0
    lines = {
        line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines() if line
    }
    assert set(ob.code_names()) <= set(lines)
    assert lines["alamouti"] == ["2", "2", "2", "1.0", "4,", "4", "8", "pi/2", "pi/2"]


def test_doctor_and_register(tmp_path):
    home = {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path / "config")}
    before = command("doctor", OSTBC_BLIND_KERNELS="portable", **home)
    assert (before.returncode, "kernels: portable" in before.stdout) == (0, True)
    assert command("register", **home).returncode == 0
    assert "on GRC's block path" in command("doctor", **home).stdout.replace("not on", "off")


def test_doctor_without_gnu_radio():
    done = command(
        "doctor", python=(sys.executable, "-S"), PYTHONPATH=os.path.dirname(ob.__path__[0])
    )
    assert done.returncode == 1
    assert "--system-site-packages" in done.stdout
