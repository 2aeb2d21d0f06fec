import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2d_env._accel.streams import Streams, episode_rng
from d2d_env.world.fading import Fading


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**32) | st.integers(0, 2**140),
    st.integers(0, 100) | st.integers(2**32 - 3, 2**70),
    st.integers(0, 4),
    st.booleans(),
    st.integers(1, 3),
)
def test_streams_are_numpys_draw_for_draw(seed, first, stream, training, threads):
    episodes = range(first, first + 3)
    streams = Streams(seed, episodes, stream, training, threads)
    rngs = [episode_rng(seed, episode, stream, training) for episode in episodes]
    for name, arguments in [
        ("random", (3, np.float32)),
        ("standard_normal", ((100, 100),)),
        ("random", ((2, 2),)),
        ("standard_exponential", (10_000,)),
    ]:
        expected = [getattr(rng, name)(*arguments) for rng in rngs]
        np.testing.assert_allclose(getattr(streams, name)(*arguments), expected, rtol=1e-14)
    assert streams.each(lambda rng: rng.random(2, np.float32).tolist()) == [
        rng.random(2, np.float32).tolist() for rng in rngs
    ]
    np.testing.assert_array_equal(streams.random(1, np.float32), [rng.random(1, np.float32) for rng in rngs])


@pytest.mark.parametrize("paths", [1, 33, 50_001])
def test_drifting_fading_uses_numpys_float32_normals(paths):
    fading, rng = Fading(Streams(3, range(1), 0), 3, correlation=0.6), episode_rng(3, 0)
    parts = rng.standard_normal((2, paths, 3), np.float32)
    for _ in range(3):
        np.testing.assert_allclose(fading(np.full((1, paths), 2.0))[0], (parts**2).sum(axis=0), rtol=1e-4, atol=1e-6)
        parts = 0.6 * parts + 0.8 * rng.standard_normal(parts.shape, np.float32)
