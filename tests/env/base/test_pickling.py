import copy
import pickle
import threading

import gymnasium
import joblib
import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS, sized
from d2d_env.sim.kernels.step import step_networks


def through_joblib(env, folder):
    """Read-only memory maps are what `joblib.Parallel` hands to its workers."""
    joblib.dump(env, folder / "env")
    return joblib.load(folder / "env", mmap_mode="r")


@pytest.mark.parametrize("task", BASE_TASKS)
def test_a_running_environment_goes_on_the_same_after_joblib(task, tmp_path):
    envs = gymnasium.make_vec(f"d2d/{task}", num_envs=2, max_cycles=3, **sized(task, {"measurement_error_db": 1}))
    envs.reset(seed=0)
    envs.action_space.seed(0)
    envs.step(envs.action_space.sample())
    twins, signatures = [through_joblib(envs, tmp_path), copy.deepcopy(envs)], len(step_networks.signatures)
    for _ in range(4):
        actions = envs.action_space.sample()
        observations, rewards, *_ = envs.step(actions)
        for twin in twins:
            np.testing.assert_equal(twin.step(actions)[:2], (observations, rewards))
    assert len(step_networks.signatures) == signatures


def test_turns_go_on_after_joblib(tmp_path):
    env = d2d_env.env("Overlay-v0")
    env.reset(seed=0)
    env.step(np.ones((1, 8)))
    twin = through_joblib(env, tmp_path)
    for _ in range(9):
        env.step(np.ones((1, 8))), twin.step(np.ones((1, 8)))
    assert twin.score == env.score > 0


def test_a_lambda_and_a_local_task_are_pickled():
    class Halved(BASE_TASKS["Overlay-v0"]):
        def score(self, outcome):
            return super().score(outcome) / 2

    env = d2d_env.parallel_env(Halved(), path_loss=lambda distance_m: 30 + 35 * np.log10(distance_m))
    twin = pickle.loads(pickle.dumps(env))
    for each in (env, twin):
        each.reset(seed=0)
        each.step(dict.fromkeys(each.agents, np.ones((1, 8))))
    assert twin.score == env.score > 0


def test_copying_needs_no_pickle():
    lock = threading.Lock()
    env = d2d_env.parallel_env("Overlay-v0", reward=lambda measured: measured.rate * (not lock.locked()))
    np.testing.assert_equal(copy.deepcopy(env).reset(seed=0), env.reset(seed=0))


@pytest.mark.parametrize("task", BASE_TASKS)
@pytest.mark.parametrize("options", [{}, {"measurement_error_db": 2}])
def test_returned_arrays_are_the_callers(task, options):
    spoilt, clean = (gymnasium.make_vec(f"d2d/{task}", num_envs=2, **sized(task, options)) for _ in range(2))
    spoilt.reset(seed=0)[0][:] = clean.reset(seed=0)[0].flat[0] + 1
    clean.action_space.seed(0)
    for _ in range(3):
        actions = clean.action_space.sample()
        (observations, rewards, *_, info), expected = spoilt.step(actions), clean.step(actions)
        observations[:] = rewards[:] = info["score"][:] = spoilt.state()[:] = 7
        np.testing.assert_array_equal(spoilt.state()[:, : expected[0][0].size], expected[0].reshape(2, -1))
        assert spoilt.score == clean.score
