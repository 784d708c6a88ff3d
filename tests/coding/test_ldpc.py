import gr_ostbc_blind as ob
import numpy as np
import pytest
from gr_ostbc_blind.support.native import native
from helpers import Run, over_the_air, received, transmitted
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.support.sum_product import edges_of, lost_by_sum_product, noisy_llrs


@pytest.mark.parametrize(("graph", "lifting"), [(2, 88), (2, 384), (1, 384)])
def test_the_encoder_gives_an_outside_encoders_codewords(graph, lifting, data_folder):
    with np.load(data_folder / "ldpc" / "codewords.npz") as file:
        word = file[f"graph{graph}_z{lifting}"].astype(np.uint8)
    k = lifting * (22 if graph == 1 else 10)
    code = native.ldpc_block(k, len(word) - 2 * lifting, graph)
    assert np.array_equal(code.encode(word[:k]), word[2 * lifting :])
    checks, bits = edges_of(data_folder / "ldpc" / f"base_graph_{graph}.csv", lifting)
    assert not (np.bincount(checks, word[bits]) % 2).any()


@given(st.integers(100, 8448), st.sampled_from([1 / 2, 2 / 3, 3 / 4, 5 / 6]), st.integers(0, 99))
def test_any_size_round_trips_through_noise(k, rate, seed):
    random, code = np.random.default_rng(seed), native.ldpc_block(k, round(k / rate), 0)
    message = random.integers(2, size=k)
    word = code.encode(message)
    (decoded,), (iterations,) = code.decode(noisy_llrs(random, word[None], 7, rate))
    assert np.array_equal(decoded, message) and 0 < iterations < 15
    assert np.mean((code.soft_output() > 0) != word) < 0.002


def test_it_is_within_a_fifth_of_a_decibel_of_sum_product(data_folder):
    code, zeros = native.ldpc_block(824, 1656, 2), np.zeros((200, 1656))
    ours, literal = (
        noisy_llrs(np.random.default_rng(1), zeros, level, 824 / 1656) for level in (1.2, 1)
    )
    table = data_folder / "ldpc" / "base_graph_2.csv"
    assert (
        0
        < code.decode(ours)[0].any(axis=1).sum()
        <= lost_by_sum_product(table, 88, 824, literal)
        < 100
    )


@pytest.mark.parametrize("rate", ["1/2", "2/3", "3/4", "5/6"])
@pytest.mark.parametrize("preset", ["flat-2x2", "ofdm-2x2", "delay-2x2", "distributed-2x2"])
def test_every_scheme_at_every_rate_and_block_by_block(preset, rate, rng):
    link, payload = ob.get_preset(preset, fec="ldpc", code_rate=rate), ob.random_bytes(6000)
    y = over_the_air(rng, link, transmitted(link, payload), snr_db=12)
    assert received(link, y)[0] == payload
    frames = ob.FrameReceiver(link, synchronised=True, outputs=["llr"])
    assert Run(y.T, ob.Synchroniser(link), frames, ob.PacketDecoder(link)).bytes == payload


def test_a_rate_needs_the_code():
    with pytest.raises(ValueError, match="fec='ldpc'"):
        ob.get_preset("ofdm-2x2", code_rate="3/4")
    with pytest.raises(ValueError, match=r"code_rate.*5/6"):
        ob.get_preset("ofdm-2x2-ldpc", code_rate="7/8")
