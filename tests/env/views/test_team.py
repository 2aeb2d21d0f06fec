import gymnasium
import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS
from d2d_env import InputError

pytestmark = pytest.mark.filterwarnings("error")


def team(task="Overlay-v0", **options):
    """By the id that EPyMARL is given."""
    return gymnasium.make(f"d2d_env:d2d-team/{task}", **{"max_cycles": 3} | options)


@pytest.mark.parametrize("task", BASE_TASKS)
def test_it_plays_the_training_episodes_of_the_parallel_view(task):
    env = team(task)
    parallel = d2d_env.parallel_env(task, max_cycles=3, interface="compact", reward="score", training=True)
    assert env.unwrapped.n_agents == len(parallel.possible_agents)
    env.action_space.seed(0)
    for seed in (4, None):
        observations, _ = env.reset(seed=seed)
        np.testing.assert_array_equal(observations, list(parallel.reset(seed=seed)[0].values()))
        while parallel.agents:
            actions = env.action_space.sample()
            observations, rewards, terminated, truncated, info = env.step([int(each) for each in actions])
            expected, paid, *_ = parallel.step(dict(zip(parallel.agents, actions, strict=True)))
            assert observations in env.observation_space
            np.testing.assert_array_equal(observations, list(expected.values()))
            assert rewards == list(paid.values())
            assert (terminated, truncated) == (False, not parallel.agents)
        assert info == {"episode_score": parallel.score, "episode_limit": True} | parallel.metrics


def test_the_sum_of_the_rewards_is_the_steps_score_in_the_tasks_unit():
    env = team(max_cycles=1)
    env.reset(seed=0)
    _, rewards, _, _, info = env.step([1] * 8)
    assert 30 * sum(rewards) == pytest.approx(info["episode_score"])


def test_a_time_limit_that_cuts_episodes_short_is_reported():
    env = gymnasium.wrappers.TimeLimit(team(), 2)
    env.reset(seed=0)
    env.reset()
    env.step([1] * 8)
    *_, truncated, info = env.step([1] * 8)
    assert truncated
    assert "episode_score" not in info
    with pytest.warns(UserWarning, match=r"after 2 of its 3 steps.*time_limit=3"):
        env.reset()


def test_bad_input():
    with pytest.raises(InputError, match="compact"):
        team(interface="standard")
    env = team()
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"shape \(8,\)"):
        env.step([1] * 7)
