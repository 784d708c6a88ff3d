"""`tx` and `rx`, on recordings as people have them."""

import json
import shutil
import tarfile
import zipfile

import gr_ostbc_blind as ob
import numpy as np
import pytest
import sigmf
from gr_ostbc_blind.cli import main
from helpers import HALF_ZEROS, JSON, Run, over_the_air
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

LINK = ob.get_preset("flat-2x2")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "payload").write_bytes(HALF_ZEROS)


def sent_by(preset):
    assert main(["tx", "payload", "sent.sigmf-meta", "--preset", preset]) == 0
    recording = sigmf.fromfile("sent.sigmf-meta")
    recording.validate()
    return recording.read_samples().astype(complex), recording.get_global_info()


@pytest.fixture
def y(rng):
    return over_the_air(rng, LINK, sent_by("flat-2x2")[0], level=0.7, dc=0)


def stored(samples, datatype):
    kind, bits = datatype[1], int(datatype.split("_")[0][2:])
    values = np.stack([samples.real, samples.imag], axis=-1)
    if kind != "f":
        values = np.round(values * 2.0 ** (bits - 1) + (2.0 ** (bits - 1) - 0.5) * (kind == "u"))
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def write(path, data):
    with open(path, "wb") as file:
        file.write(data if isinstance(data, bytes) else json.dumps(data).encode())


def write_pair(stem, samples, datatype="cf32_le", captures=({"core:sample_start": 0},), **extra):
    info = {
        "core:datatype": datatype, "core:num_channels": samples.shape[1], "core:sample_rate": 1e6,
        "core:version": "1.0.0", "ostbc_blind:link": {"preset": "flat-2x2"},
    }  # fmt: skip
    metadata = {"global": info | extra, "captures": list(captures), "annotations": []}
    write(f"{stem}.sigmf-data", stored(samples, datatype))
    write(f"{stem}.sigmf-meta", metadata)
    return metadata


def output():
    with open("out", "rb") as file:
        return file.read()


def recovers(*words):
    return (
        main(
            [
                "rx",
                *[w for w in words if not w.startswith("--")],
                "out",
                *[w for w in words if w.startswith("--")],
            ]
        )
        == 0
        and output() == HALF_ZEROS
    )


def refusal(capsys, *words, status=2):
    capsys.readouterr()
    assert main(list(words)) == status
    return capsys.readouterr().err


@pytest.mark.parametrize("preset", ob.PRESETS)
def test_tx_then_another_program_then_rx(preset, rng):
    link, (x, info) = ob.get_preset(preset), sent_by(preset)
    write_pair(
        "air",
        over_the_air(rng, link, x),
        **{key: value for key, value in info.items() if key.startswith("ostbc")},
    )
    assert recovers("air.sigmf-meta")


@pytest.mark.parametrize("n_rx", [1, 3, 8])
def test_the_antennas_come_from_the_recording(n_rx, rng):
    write_pair("air", over_the_air(rng, LINK.replace(n_rx=n_rx), sent_by("flat-2x2")[0]))
    assert recovers("air")


@pytest.mark.parametrize(
    "datatype",
    [f"c{t}_{e}" for t in ("f32", "f64", "i32", "i16") for e in ("le", "be")] + ["ci8", "cu8"],
)
def test_sample_formats(datatype, y):
    write_pair("air", y, datatype)
    assert np.allclose(Run([], ob.RecordingSource("air")).streams, y, atol=0.01)
    assert recovers("air")


def test_names_of_a_pair(y, capsys):
    write_pair("my.capture", y)
    assert all(
        recovers(name)
        for name in (
            "my.capture",
            "my.capture.sigmf-meta",
            "my.capture.sigmf-data",
            "MY.Capture.SIGMF-META",
        )
    )
    assert "Did you mean my.capture.sigmf-meta" in refusal(
        capsys, "rx", "my.captur.sigmf-meta", "out"
    )
    shutil.move("my.capture.sigmf-data", "elsewhere")
    assert "my.capture.sigmf-data is missing" in refusal(capsys, "rx", "my.capture", "out")


def test_archives_and_collections(y, capsys):
    write_pair("both", y)
    sigmf.fromfile("both").archive("packed.sigmf")
    for rx in range(2):
        write_pair(f"antenna{rx}", y[: len(y) - 300 * rx, rx : rx + 1], "ci16_le")
    write(
        "all.sigmf-collection",
        {"collection": {"core:streams": [{"name": "antenna0", "hash": ""}, ["antenna1", ""]]}},
    )
    members = [
        "all.sigmf-collection",
        *(f"antenna{rx}.sigmf-{end}" for rx in range(2) for end in ("meta", "data")),
    ]
    with (
        tarfile.open("set.sigmf.gz", "w:gz") as tar,
        zipfile.ZipFile("set.sigmf.zip", "w") as zipped,
    ):
        for name in members:
            tar.add(name, f"../set/{name}")
            zipped.write(name)
    assert all(
        recovers(name)
        for name in (
            "packed.sigmf",
            "packed",
            "all.sigmf-collection",
            "set.sigmf.gz",
            "set.sigmf.zip",
        )
    )
    assert recovers("antenna0", "antenna1")
    assert "continued with zeros" in capsys.readouterr().err
    write("broken.sigmf", b"not an archive")
    assert "not a readable SigMF archive" in refusal(capsys, "rx", "broken.sigmf", "out")


def test_raw_files(y, capsys):
    write("sink.dat", stored(y, "cf32_le"))
    write("dongle.bin", stored(y[:, :1], "cu8"))
    write("hackrf.cs8", stored(y[:, :1], "ci8"))
    assert recovers("sink.dat", "--format=cf32", "--channels=2", "--preset=flat-2x2")
    assert recovers("dongle.bin", "--format=RTL_SDR", "--preset=FLAT-2X2")
    assert recovers("hackrf.cs8", "--preset=flat-2x2")
    assert "--format" in refusal(capsys, "rx", "dongle.bin", "out")
    assert "--preset" in refusal(capsys, "rx", "hackrf.cs8", "out")


def test_numpy_arrays(y, capsys):
    for array in (y, y.T, np.ascontiguousarray(y.T, ">c8"), np.asfortranarray(y), y[:, 0]):
        np.save("array.npy", array)
        assert recovers("array.npy", "--preset=flat-2x2")
    np.save("array.npy", np.array([{"a": 1}]))
    assert "not a plain NumPy array" in refusal(capsys, "rx", "array.npy", "out")


def test_sloppy_metadata_and_a_short_last_sample(y, capsys):
    sloppy = {
        "core:version": "v1.0.0",
        "core:sample_rate": "1e6",
        "core:extensions": {"acme": "1"},
        "acme:gain": 3,
    }
    metadata = write_pair("air", y, captures=[{"core:frequency": 1e9}], **sloppy)
    write("air.sigmf-data", stored(y, "cf32_le")[:-3])
    for encoding in ("utf-8-sig", "utf-16"):
        write("air.sigmf-meta", json.dumps(metadata).encode(encoding))
        assert recovers("air")
        assert "cut short" in capsys.readouterr().err


def test_captures_with_headers(y):
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 5},
        {"core:sample_start": 9000, "core:header_bytes": 11},
    ]
    write_pair(
        "air", y, captures=captures, **{"core:dataset": "other.bin", "core:trailing_bytes": 16}
    )
    write(
        "other.bin",
        b"12345"
        + stored(y[:9000], "cf32_le")
        + b"x" * 11
        + stored(y[9000:], "cf32_le")
        + b"y" * 16,
    )
    assert np.array_equal(Run([], ob.RecordingSource("air")).streams, y.astype(np.complex64))


def test_a_gap_gives_the_missing_ranges(y, capsys):
    write_pair(
        "air",
        np.delete(y, np.s_[30_000:45_000], axis=0),
        captures=[
            {"core:sample_start": 0},
            {"core:sample_start": 30_000, "core:global_index": 45_000},
        ],
    )
    assert "missing bytes" in refusal(capsys, "rx", "air", "out", status=1)
    assert main(["rx", "air", "out", "--json"]) == 1
    report, expected = json.loads(capsys.readouterr().out), bytearray(HALF_ZEROS)
    for first, end in report["missing"]:
        expected[first:end] = bytes(end - first)
    assert output() == expected != HALF_ZEROS
    assert (
        report["packets"]["bad"] + report["packets"]["missed"]
        == sum(b - a for a, b in report["missing"]) // LINK.packet_bytes
    )


def test_a_recording_cut_short_is_incomplete(y, capsys):
    write_pair("air", y[:50_000])
    assert "-end" in refusal(capsys, "rx", "air", "out", status=1)
    assert HALF_ZEROS.startswith(output())


@pytest.mark.parametrize(
    ("preset", "up", "down"), [("flat-2x2", 256, 125), ("flat-2x2", 9, 10), ("ofdm-2x2", 12, 5)]
)
def test_another_sample_rate(preset, up, down, rng):
    y = over_the_air(rng, ob.get_preset(preset), sent_by(preset)[0], offset_hz=5e3)
    write_pair(
        "air", signal.resample_poly(y, up, down, axis=0), **{"core:sample_rate": 1e6 * up / down}
    )
    assert recovers("air", f"--preset={preset}")


def test_a_wrong_sample_rate(y, capsys):
    write_pair("air", y, **{"core:sample_rate": 48000})
    assert recovers("air")
    assert "taken to run at 48000" in capsys.readouterr().err
    write_pair("air", signal.resample_poly(y, 2, 1, axis=0), **{"core:sample_rate": 3e6})
    assert "--sample-rate" in refusal(capsys, "rx", "air", "out", status=1)
    assert recovers("air", "--sample-rate=2e6")


@pytest.mark.parametrize("options", [[], ["--preset", "ofdm-2x2"], ["--preset", "flat-2x2"]])
@pytest.mark.parametrize("name", ["V16-beacon-NB-IoT-uplink", "sigmf_logo"])
def test_recordings_of_something_else(name, options, data_folder, tmp_path, capsys):
    assert main(["rx", str(data_folder / "sigmf" / name), "out", *options]) != 0
    assert "no frames found" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_narrow_signals_clicks_are_no_sync_word(data_folder):
    path = data_folder / "sigmf" / "V16-beacon-NB-IoT-uplink.sigmf-data"
    samples = np.fromfile(path, np.int16).astype(np.float32).view(np.complex64)
    for start in range(0, 3000, 300):
        synchroniser = ob.Synchroniser(ob.get_preset("ofdm-2x1"))
        Run([samples[start:]], synchroniser)
        assert synchroniser.status()["segments"] == 0


def test_inputs_are_never_overwritten(y, tmp_path, capsys):
    write_pair("air", y)
    (tmp_path / "alias").symlink_to("air.sigmf-data")
    for name in ("air.sigmf-data", "./air.sigmf-meta", "alias"):
        assert "is one of the inputs" in refusal(capsys, "rx", "air", name)
    assert "is one of the inputs" in refusal(capsys, "tx", "air.sigmf-data", "air")
    assert recovers("air")


def test_an_empty_payload_and_an_empty_recording(capsys):
    write("payload", b"")
    sent_by("ofdm-2x2")
    assert (main(["rx", "sent", "out"]), output()) == (0, b"")
    write("sent.sigmf-data", b"")
    assert "no frames found" in refusal(capsys, "rx", "sent", "out", status=1)


KEYS = [
    "core:datatype",
    "core:num_channels",
    "core:sample_rate",
    "core:offset",
    "core:dataset",
    "core:trailing_bytes",
    "ostbc_blind:payload_bytes",
]


@given(st.sampled_from(KEYS), JSON, JSON)
def test_any_metadata_opens_or_is_refused(key, value, start):
    write_pair(
        "air",
        np.ones((10, 2)),
        captures=[{"core:sample_start": 1, "core:header_bytes": start}],
        **{key: value},
    )
    try:
        recording = ob.recordings.open_recording("air")
    except (ValueError, OSError) as error:
        assert "air" in str(error) or "missing" in str(error)
    else:
        assert sum(len(streams[0]) for streams in recording.chunks()) == recording.n_samples <= 80
