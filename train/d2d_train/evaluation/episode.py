"""Plays one policy on one network through `env.step`."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

import d2d_baselines
from d2d_env import InputError, Network
from d2d_env._accel.clock import working_seconds
from d2d_env.model.metrics import metrics
from d2d_env.views.parallel import ParallelEnv
from d2d_env.world.episodes import POLICY, episode_rng
from d2d_train.evaluation.signalling import signalling_metrics
from d2d_train.evaluation.specs import is_bound

_MOST_CURVE_POINTS = 512


@dataclass(frozen=True)
class Episode:
    """What one policy achieved on one network."""

    score: float
    metrics: dict[str, float]
    details: dict[str, float] = field(default_factory=dict)
    """The algorithm's own figures."""
    samples: dict[str, list[float]] = field(default_factory=dict)
    """For plots: "scores" by step, "trace" by round, and the last step's "sinr", "rate", "power_w" and "cellular"."""
    network: str = ""
    """A hash that episodes share only if they played the same network. Empty if unknown."""


def play_episode(
    env: ParallelEnv,
    policy: Any,
    seed: int,
    episode: int,
    samples: bool = False,
    watch: Callable[[], None] | None = None,
) -> Episode:
    """Play that episode of that seed, calling `watch` after the reset and each step. A bound is solved instead.

    Once a baseline has finished on a still channel and a step has changed nothing, every later step would repeat it.
    Those are counted without being played.
    """
    observations, _ = env.reset(seed=seed, options={"episode": episode})
    simulator = env.simulator
    network = _digest(env.network)
    if is_bound(policy):
        return _bound(env, policy, episode_rng(seed, episode, POLICY), network)
    can_settle = type(policy) is d2d_baselines.Policy and not simulator.averaged and env.task.update_probability == 1
    if watch:
        watch()
    started = working_seconds()
    policy.reset(env)
    seconds = working_seconds() - started
    scores: list[float] = []
    repairs, measured, first_solution = [], [], None
    while env.agents:
        earlier = policy.solution if can_settle else None
        started = working_seconds()
        actions = policy.act(observations)
        seconds += working_seconds() - started
        if not scores:
            first_solution = getattr(policy, "solution", None)
        finished = earlier is not None and policy.solution is earlier
        before = simulator.fingerprint() if finished else b""
        observations, _, _, _, infos = env.step(actions)
        scores.append(infos[env.possible_agents[0]]["score"])
        repairs.append(sum(info["repairs"] for info in infos.values()))
        if simulator.averaged:
            measured.append(metrics(simulator.measured))
        if watch:
            watch()
        if finished and before == simulator.fingerprint():
            break
    if not math.isfinite(env.score):
        raise InputError(f"The task's score is {env.score}; it must be finite.")

    measured = measured or [metrics(simulator.measured)]
    figures = {name: sum(float(each[name][0]) for each in measured) / len(measured) for name in measured[0]}
    if env.task.metric_names:
        figures |= _numbers({name: float(values[0]) for name, values in simulator.episode_metrics().items()})
    figures["repairs"] = (sum(repairs) + repairs[-1] * (simulator.horizon - len(repairs))) / simulator.horizon
    solution = getattr(policy, "solution", None)
    solution = solution if isinstance(solution, d2d_baselines.Solution) else None
    if solution:
        figures |= {"rounds": float(solution.rounds), "converged": float(solution.converged)}
    figures |= {"decision_s": seconds, **signalling_metrics(policy, env)}
    online = solution is not first_solution  # The trace then holds only the last round.
    trace = solution.trace if solution and not online else ()
    kept = _samples(env, scores, trace) if samples else {}
    if simulator.moves:  # Devices may start alike and go other ways.
        network += _digest(env.network)
    return Episode(env.score, figures, _numbers(solution.details) if solution else {}, kept, network)


def _digest(network: Network) -> str:
    arrays = network.stored_gain, network.noise_w, network.max_power_w, network.weight, network.target_sinr
    return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()[:12]


def _bound(env: ParallelEnv, policy: d2d_baselines.Policy, rng: np.random.Generator, network: str) -> Episode:
    started = working_seconds()
    solution = policy.solve(env.network, rng)
    figures = {"rounds": float(solution.rounds), "converged": float(solution.converged)}
    figures["decision_s"] = working_seconds() - started
    details = _numbers(solution.details)
    if "bound" not in details:
        raise InputError("It found no finite bound.")
    return Episode(details.pop("bound"), figures, details, network=network)


def _numbers(details: dict[str, Any]) -> dict[str, float]:
    return {key: float(value) for key, value in details.items() if isinstance(value, Real) and math.isfinite(value)}


def _samples(env: ParallelEnv, scores: list[float], trace: tuple[float, ...]) -> dict[str, list[float]]:
    last = env.simulator.measured
    arrays: dict[str, Any] = {
        "scores": scores[:_MOST_CURVE_POINTS],
        "trace": trace[:_MOST_CURVE_POINTS] if np.isfinite(trace).all() else (),
        "sinr": last.sinr[0],
        "rate": last.rate[0],
        "power_w": last.total_power_w[0],
        "cellular": env.network.layout.is_cellular,
    }
    return {name: [float(f"{value:.5g}") for value in np.asarray(each).tolist()] for name, each in arrays.items()}
