"""The speed of every task, every baseline and training."""

import time
from functools import partial
from typing import Any

import numpy as np

import d2d_baselines
import d2d_env
from d2d_agents.extra import has_train_extra
from d2d_baselines.catalog import algorithms
from d2d_env.registry import DEFAULT_TASK, make_task
from d2d_env.tasks import BASE_TASKS, BUILT_IN
from d2d_env.tasks.sidelink import Sidelink
from d2d_train.speed.plain_fplinq import plain_fplinq
from d2d_train.speed.plain_iadrmp import plain_iadrmp
from d2d_train.speed.plain_sidelink import PlainSidelink
from d2d_train.speed.timing import parallel_episode, rate, rates, vector_episodes

Rows = list[dict[str, object]]
_NETWORKS = 3


def task_speeds(seconds: float) -> Rows:
    """Steps per second of each task at its default size, with resets. The vector has 32 environments. A step's gains
    are links x receivers x RBs."""
    rows: Rows = []
    for task in BASE_TASKS:
        speed = rates({"PettingZoo": parallel_episode(task), "vector": vector_episodes(task, 32)}, seconds)
        rows.append({"task": task, **speed, "million gains/s": speed["vector"] * d2d_env.drop(task).gain.size / 1e6})
    return rows


def _solve_all(solve: Any, networks: list[d2d_env.Network]) -> int:
    for network in networks:
        solve(network)
    return len(networks)


def baseline_speeds(seconds: float) -> Rows:
    """Milliseconds per solve, on default networks of the paper's task. A power rule follows random RBs."""
    rows: Rows = []
    for name, algorithm in algorithms().items():
        task = next(
            (task for task, kind in BUILT_IN.items() if (algorithm.problems or ("targets",))[0] == kind.problem), None
        )
        if task is None or algorithm.kind != "solver":
            continue
        solve = d2d_baselines.make(name, make_task(task)).solve
        networks = [d2d_env.drop(task, 0, episode) for episode in range(_NETWORKS)]
        solve(networks[0])
        speed = rate(partial(_solve_all, solve, networks), seconds / 2)
        rows.append({"policy": name, "task": task, "ms": 1e3 / speed})
    return rows


def _beside_plain(policy: str, plain: Any, networks: list[d2d_env.Network], seconds: float) -> Rows:
    solvers = {"compiled": d2d_baselines.make(policy).solve, "plain NumPy": plain}
    speed = rates({name: partial(_solve_all, solve, networks) for name, solve in solvers.items()}, seconds)
    return [
        {"what": name, "ms": 1e3 / value, "x plain NumPy": value / speed["plain NumPy"]}
        for name, value in speed.items()
    ]


def iadrmp_speed(seconds: float) -> Rows:
    """IADRMP on 7 cells, compiled and in plain NumPy."""
    networks = [d2d_env.drop("Overlay-v0", 0, episode, num_cells=7) for episode in range(_NETWORKS)]
    return _beside_plain("iadrmp", plain_iadrmp, networks, seconds)


def fplinq_speed(seconds: float) -> Rows:
    """FPLinQ on 50 links, compiled and in plain NumPy."""
    networks = [d2d_env.drop("LinkScheduling-v0", 0, episode) for episode in range(_NETWORKS)]
    return _beside_plain("fplinq", plain_fplinq, networks, seconds)


def sidelink_speed(seconds: float) -> Rows:
    """Sidelink's step at the default size: 32 environments in a vector, and one in plain NumPy."""
    task = Sidelink(max_cycles=50)
    rng = np.random.default_rng(0)
    position_m = d2d_env.drop(task).layout.tx_position_m
    assert position_m is not None
    plain = PlainSidelink(task, position_m, rng)
    actions = rng.uniform(-1, 1, (len(position_m), task.num_rbs))

    def plain_step() -> int:
        plain.step(actions)
        return 1

    speed = rates({"vector": vector_episodes("Sidelink-v0", 32, max_cycles=50), "plain NumPy": plain_step}, seconds)
    return [
        {"what": name, "steps/s": value, "x plain NumPy": value / speed["plain NumPy"]} for name, value in speed.items()
    ]


def training_speed(seconds: float) -> Rows:
    """PPO with each task's tuned settings on one thread. The environment's share includes making the inputs."""
    if not has_train_extra():
        return []
    import torch

    from d2d_train.training.algos.ppo import PPOLearner, PPOSettings
    from d2d_train.training.settings import tuned_for

    torch.set_num_threads(1)
    rows: Rows = []
    for name in (DEFAULT_TASK, "Overlay-v0"):
        settings, options = tuned_for(make_task(name), {"algo": "ppo"})
        assert isinstance(settings, PPOSettings)
        learner: Any = PPOLearner(make_task(name, **options), None, settings, 0, None)
        env = learner.env
        model = learner.model
        step = env.step
        inside_s: list[float] = []
        model.learn(1)

        def timed(actions: Any, step: Any = step, inside_s: list[float] = inside_s) -> Any:
            started = time.perf_counter()
            result = step(actions)
            inside_s.append(time.perf_counter() - started)
            return result

        env.step = timed
        before = model.num_timesteps
        started = time.perf_counter()
        model.learn(int(100_000 * seconds) + 1, reset_num_timesteps=False)
        total_s = time.perf_counter() - started
        rows.append(
            {
                "task": name,
                "samples/s": (model.num_timesteps - before) / total_s,
                "environment %": 100 * sum(inside_s) / total_s,
            }
        )
    return rows
