import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_env
from d2d_env.features import log_scaled
from d2d_env.views.decoder import Decoder


def test_it_reads_back_the_physics_of_a_hand_calculation():
    network = d2d_env.Network.from_gains(np.array([[8.0, 1.0], [3.0, 5.0]])[..., None], noise_w=0.5, max_power_w=2.0)
    env = d2d_env.parallel_env("Overlay-v0", network=network, max_cycles=4)
    env.reset(seed=0)
    observations = env.step(env.actions_for(d2d_env.Allocation(np.array([[0.0], [1.0]]))))[0]
    decoder = Decoder(env.join(observations), env.simulator.features)
    np.testing.assert_allclose(decoder.ratio("gain")[:, 0], [32, 20], rtol=1e-4)
    np.testing.assert_allclose(decoder.ratio("interference")[:, 0], [7, 1], rtol=1e-4)
    np.testing.assert_allclose(decoder.ratio("power")[:, 0], [0, 0.5], rtol=1e-4)
    np.testing.assert_allclose(decoder.sinr_db[:, 0], 10 * np.log10([32 / 7, 20]), rtol=1e-4)
    assert decoder.sending[:, 0].tolist() == [False, True]
    assert decoder.time == 0.25


def test_the_needed_and_the_priced_power_follow_their_formulas():
    values = {"gain": 1000, "interference": 10, "target": 5, "price": 4 / np.log(2), "limit": 0.5}
    decoder = Decoder(log_scaled(np.array([list(values.values())])), tuple(values))
    np.testing.assert_allclose(10 ** (decoder.needed_db / 10), 0.05, rtol=1e-4)
    np.testing.assert_allclose(10 ** (decoder.priced_db / 10), 0.25, rtol=1e-4)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(1e-14, 1e14), st.lists(st.integers(1, 3), max_size=3))
def test_it_inverts_the_scale_under_any_leading_axes(ratio, shape):
    decoder = Decoder(log_scaled(np.full((*shape, 1), ratio)), ("gain",))
    assert decoder.ratio("gain").shape == tuple(shape)
    np.testing.assert_allclose(decoder.ratio("gain"), ratio, rtol=1e-5)


def test_a_misspelt_feature_is_named():
    with pytest.raises(d2d_env.InputError, match="Did you mean 'gain'"):
        Decoder(np.zeros((1, 1)), ("gain",)).db("gains")
