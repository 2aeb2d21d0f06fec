import numpy as np
import pytest

import d2d_env
from d2d_env.views.policy_rng import policy_rng
from d2d_env.world.episodes import POLICY, episode_rng

DRAWS = {
    "random": lambda rng, size: rng.random(size, np.float32),
    "uniform": lambda rng, size: rng.uniform(2, 3, size),
    "integers": lambda rng, size: rng.integers(7, size=size),
    "standard_normal": lambda rng, size: rng.standard_normal(size),
    "normal": lambda rng, size: rng.normal(1, 2, size),
    "standard_exponential": lambda rng, size: rng.standard_exponential(size, np.float32),
    "gumbel": lambda rng, size: rng.gumbel(size=size),
    "spawn": lambda rng, size: rng.spawn(1)[0].random(size),
}


@pytest.fixture(scope="module")
def env():
    env = d2d_env.batched_env("Overlay-v0", 3)
    env.reset(seed=5, options={"episode": 10})
    return env


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_each_network_draws_what_it_would_alone(env, draw):
    together = policy_rng(env)
    by_network = draw(together, (3, 5, 2))
    by_link = draw(together, (3 * 5, 2))
    for index in range(3):
        alone = episode_rng(5, 10 + index, POLICY)
        assert np.array_equal(by_network[index], draw(alone, (5, 2)))
        assert np.array_equal(by_link[5 * index : 5 * index + 5], draw(alone, (5, 2)))


def test_a_draw_that_the_networks_would_share_is_refused(env):
    with pytest.raises(d2d_env.InputError, match="3 networks"):
        policy_rng(env).random(4)
