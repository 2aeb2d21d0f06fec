import tracemalloc

import gymnasium
import pytest

import d2d_env
from built_in import BASE_TASKS, sized
from d2d_env import InputError
from d2d_env.sim.memory import estimate_bytes


@pytest.mark.slow
@pytest.mark.parametrize("task", BASE_TASKS)
@pytest.mark.parametrize(("num_envs", "reward"), [(1, "paper"), (6, "difference")])
def test_the_estimate_covers_what_is_allocated_without_gross_excess(task, num_envs, reward):
    def play():
        sizes = sized(task, {"num_cells": 7, "d2d_per_cell": 20, "max_cycles": 2})
        env = gymnasium.make_vec(f"d2d/{task}", num_envs=num_envs, reward=reward, **sizes)
        env.reset(seed=0)
        for _ in range(4):
            env.step(env.action_space.sample())
        return estimate_bytes(env.task, env.simulator.episodes.size(), num_envs)

    play()
    tracemalloc.start()
    estimate, peak = play(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= estimate <= 3 * peak


def test_the_limit_can_be_raised_as_its_error_says():
    with pytest.raises(InputError, match=r"need about 0\.\d+ GB.*memory_limit_gb=1\b"):
        d2d_env.parallel_env(num_cells=7, memory_limit_gb=1e-4)
    assert len(d2d_env.parallel_env(num_cells=7, memory_limit_gb=1).possible_agents) == 7 * 17
