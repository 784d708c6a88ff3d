"""Link descriptions, their files, and the signal that they stand for."""

import contextlib
import json

import gr_ostbc_blind as ob
import numpy as np
import pytest
from gnuradio import digital
from helpers import JSON, ROOT, transmitted
from hypothesis import given, settings
from hypothesis import strategies as st

UNUSUAL = [
    ob.FlatLink(
        code=ob.Code(1j * ob.get_code("rate12_3tx").basis),
        constellation=digital.constellation_16qam(),
        powers=np.array([2, 1, 1, 1]),
    ),
    ob.OfdmLink(
        carriers=range(1, 20),
        pilots=[(0, 3), (1, 9)],
        delay_range=[1, 4.5],
        powers=[3, 1],
        power_carriers=[2],
    ),
    ob.DelayLink(orders=[5, 3]),
    ob.DistributedLink(code=None, n_tx=3),
]


@pytest.mark.parametrize(
    "link", [*map(ob.get_preset, ob.PRESETS), *UNUSUAL], ids=lambda link: link.scheme
)
def test_links_round_trip_and_are_immutable(link, tmp_path):
    ob.save_link(link, tmp_path / "link.json")
    again = ob.load_link(tmp_path / "link.json")
    assert again == link
    assert hash(again) == hash(link)
    with pytest.raises(AttributeError):
        link.n_rx = 1


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="upgrade"):
        ob.link_from_dict({"format_version": 3, "scheme": "flat"})


@pytest.mark.parametrize(
    "entry",
    json.loads((ROOT / "tests" / "format_1.json").read_text()),
    ids=lambda e: e["link"]["scheme"],
)
def test_format_version_1_keeps_its_signal(entry):
    """Stored recordings must decode for ever, so these samples may never change."""
    x = transmitted(ob.link_from_dict(entry["link"]), bytes(range(256)) * 4)
    probe = np.exp(1j * np.arange(x.size) ** 2.0 / 7).reshape(x.shape)
    assert len(x) == entry["samples"]
    assert np.vdot(probe, x) == pytest.approx(complex(*entry["fingerprint"]), abs=0.01)


@settings(max_examples=300)
@given(st.sampled_from(list(ob.PRESETS)), st.integers(0, 40), JSON)
def test_any_link_file_works_or_is_refused(preset, place, value):
    description = ob.get_preset(preset).to_dict()
    description[list(description)[place % len(description)]] = value
    try:
        link = ob.link_from_dict(description)
    except ValueError as error:
        assert len(str(error)) < 600
        return
    assert ob.link_from_dict(json.loads(json.dumps(link.to_dict()))) == link
    with contextlib.suppress(ValueError):
        assert ob.Transmitter(link).output_signature().max_streams() == link.n_tx
        assert ob.FrameReceiver(link).input_signature().max_streams() == link.n_rx


@given(st.binary(max_size=40) | st.just(b"[" * 100_000))
def test_any_bytes_are_refused_by_name(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzzed.json"
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"fuzzed\.json"):
        ob.load_link(path)
