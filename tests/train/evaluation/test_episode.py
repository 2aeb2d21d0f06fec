import itertools

import numba
import numpy as np
import pytest

import d2d_baselines
import d2d_env
from d2d_env._accel import clock
from d2d_train.evaluation import play_episode


def play_every_step(env, policy, seed, episode):
    observations, _ = env.reset(seed=seed, options={"episode": episode})
    policy.reset(env)
    repairs, rates = [], []
    while env.agents:
        observations, _, _, _, infos = env.step(policy.act(observations))
        repairs.append(sum(info["repairs"] for info in infos.values()))
        rates.append(env.simulator.measured.rate[0, env.simulator.roster.rows].sum())
    return env.score, np.mean(repairs), rates


@pytest.mark.parametrize(
    ("task", "spec", "options", "stops_early"),
    [
        ("Multicell-v0", "best-response", {}, True),
        ("Multicell-v0", "best-response:online=true", {}, True),
        ("Multicell-v0", "random", {"update_probability": 0.05}, False),
        ("Multicell-v0", "random", {"power": "closed-loop"}, None),
        ("Underlay-v0", "iwf:online=true", {}, None),
        ("Underlay-v0", "random", {}, True),
        ("ModeSelection-v0", "random", {}, True),
        ("Admission-v0", "random", {}, True),
        ("HetNet-v0", "random", {}, True),
        ("Mobility-v0", "iwf", {}, False),
    ],
)
def test_stopping_early_changes_no_result(task, spec, options, stops_early):
    env, policy = d2d_env.parallel_env(task, max_cycles=24, **options), d2d_baselines.make(spec)
    episode = play_episode(env, policy, 2, 5)
    assert stops_early in (None, env.simulator.time < 24)
    score, repairs, rates = play_every_step(env, policy, 2, 5)
    assert episode.score == score
    assert episode.metrics["repairs"] == pytest.approx(repairs)
    assert episode.metrics["sum_rate"] == pytest.approx(np.mean(rates) if task == "Mobility-v0" else rates[-1])


def test_the_clock_leaves_out_compilation(monkeypatch):
    """Each reading of this stand-in advances by one. A compilation reads it on entering and on leaving."""
    readings = itertools.count()
    monkeypatch.setattr(clock, "time", type("Time", (), {"process_time": staticmethod(readings.__next__)}))
    started = clock.working_seconds()
    numba.njit(lambda value: value + 1)(1)
    elapsed = clock.working_seconds() - started
    compilations = (next(readings) - 2) // 2
    assert compilations >= 1
    assert elapsed == pytest.approx(compilations + 1)
