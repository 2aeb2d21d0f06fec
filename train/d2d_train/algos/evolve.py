"""`--algo evolve`: an evolution strategy on the episode's score, for a network that steers `local-rule`.

Each network of a batch plays its episode twice, with the weights moved by a random step and by its opposite. The
weights then move along each step by the difference of the two scores (Salimans et al., "Evolution strategies as a
scalable alternative to reinforcement learning").
"""

import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from d2d_agents.network import Weights
from d2d_agents.steering.inputs import possible_inputs
from d2d_agents.steering.local import ASKED, Steering, SteeringAgent, steerable
from d2d_env import InputError, Task
from d2d_env.base.arrays import Array
from d2d_env.base.errors import unknown
from d2d_env.sim.simulator import Simulator
from d2d_train.algos import checkpoint, variants
from d2d_train.algos.memory import check_evolution_memory
from d2d_train.training.settings import Settings

_HIDDEN_STEP = 0.25
"""The random step of a hidden layer's weight, over its size at the start."""
_RIDGE = 0.1
"""Keeps whitening from magnifying a combination of inputs that hardly varies."""


def _shapes(inputs: int, outputs: int, width: int, depth: int) -> dict[str, tuple[int, int]]:
    shapes = {"direct": (outputs, inputs), "per_rb": (outputs, width), "first": (width, inputs)}
    for layer in range(depth):
        shapes |= {f"own.{layer}": (width, width), f"shared.{layer}": (width, 2 * width)}
    return shapes


class Evolution:
    """Generations take turns among the task's variants. `run.Learner` documents the public members."""

    def __init__(self, task: Task, network: Any, settings: Settings, seed: int, stream: int | None) -> None:
        self.settings, self.seed, self.stream = settings, seed, seed if stream is None else stream
        self.steps = self.next_episode = 0
        self.simulators = variants.simulators(task, network, settings, training=stream is None)
        check_evolution_memory(self.simulators, settings)
        first = self.simulators[0]
        steer = settings.steer
        for name in steer.keys() - steerable(first.features):
            raise unknown("feature to steer", name, steerable(first.features))
        if task.power != "agent":
            steer = {name: db for name, db in steer.items() if name != ASKED}
        if not steer:
            raise InputError(f'Under power="{task.power}" there is no power to steer: name a feature in train.steer.')
        self._candidates = Steering(
            problem=task.problem,
            power=task.power,
            features=first.features,
            inputs=possible_inputs(first.features),
            steer=steer,
            release=settings.release,
        )
        self.state = self._start()

    def _start(self) -> dict[str, Array]:
        """Watch the unsteered rule, to find the inputs that vary and a map that whitens them."""
        count, settings, rng = len(self._candidates.inputs), self.settings, np.random.default_rng(self.seed)
        shapes = _shapes(count, len(self._candidates.steer), 1, 0)
        idle = SteeringAgent(self._candidates, {f"{name}.weight": np.zeros(shapes[name], "f4") for name in shapes})
        moments = np.zeros((count, count))
        for simulator in self.simulators:
            idle.check(simulator)
            observations, player = simulator.reset(self.stream, 0), idle.player(simulator, rng)
            steered = math.ceil(simulator.horizon * (settings.release or 1))
            for _ in range(steered):
                observations = simulator.play(player(observations)).observations
                inputs = player.inputs.reshape(count, -1).astype(np.float64)
                moments += inputs @ inputs.T / (inputs.shape[1] * steered * len(self.simulators))
        mean = moments[0]  # The first input is the constant 1.
        covariance = moments - np.outer(mean, mean)
        spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
        kept = np.flatnonzero(spread > variants.LEAST_SPREAD)
        values, vectors = np.linalg.eigh((covariance / np.maximum(np.outer(spread, spread), 1e-30))[np.ix_(kept, kept)])
        whitening = np.eye(1 + kept.size)
        whitening[1:, 1:] = (vectors / np.sqrt(values + _RIDGE)) @ vectors.T / spread[kept]
        whitening[1:, 0] = -whitening[1:, 1:] @ mean[kept]
        shapes = _shapes(1 + kept.size, len(self._candidates.steer), settings.width, settings.depth)
        start = [
            rng.standard_normal(math.prod(shape)) / _HIDDEN_STEP * (name not in ("direct", "per_rb"))
            for name, shape in shapes.items()
        ]
        return {"kept": np.append(0, kept), "whitening": whitening, "position": np.concatenate(start)}

    def _weights(self, position: Array) -> Weights:
        """From `position[..., parameter]`, in which a step of 1 in every parameter moves each output by about 1."""
        whitening, weights, first = self.state["whitening"], {}, 0
        shapes = _shapes(len(whitening), len(self._candidates.steer), self.settings.width, self.settings.depth)
        for name, shape in shapes.items():
            part = position[..., first : (first := first + math.prod(shape))].reshape(*position.shape[:-1], *shape)
            part = part * (1 if name in ("direct", "per_rb") else _HIDDEN_STEP) / math.sqrt(shape[1])
            weights[f"{name}.weight"] = (part @ whitening if name in ("direct", "first") else part).astype(np.float32)
        return weights

    def agent(self, position: Array | None = None) -> SteeringAgent:
        inputs = tuple(self._candidates.inputs[index] for index in self.state["kept"])
        weights = self._weights(self.state["position"] if position is None else position)
        return SteeringAgent(self._candidates.model_copy(update={"inputs": inputs}), weights)

    def fitness(self, simulator: Simulator, position: Array) -> Array:
        """[network]: the scores of the next episodes, plus any bonus. The rule's chance is the same in every call."""
        observations = simulator.reset(self.stream, self.next_episode)
        player = self.agent(position).player(simulator, np.random.default_rng([self.seed, self.next_episode, 1]))
        for _ in range(simulator.horizon):
            observations = simulator.play(player(observations)).observations
        metrics = simulator.episode_metrics() if self.settings.bonus else {}
        return simulator.episode_score + sum(metrics[name] * weight for name, weight in self.settings.bonus.items())

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.state["position"]).all())

    def save(self, folder: Path) -> None:
        tensors = {name: torch.tensor(value) for name, value in self.state.items()}
        checkpoint.write(folder, tensors, self.steps, self.next_episode)

    def load(self, folder: Path) -> None:
        with checkpoint.reading(folder) as (tensors, self.steps, self.next_episode):
            self.state = {name: tensors[name].numpy() for name in self.state}
            self.agent()

    def learn(self, folder: Path, between: Callable[[], None]) -> None:
        settings, size = self.settings, self.simulators[0].num_networks
        decisions = [2 * each.roster.rows.size * each.horizon for each in self.simulators]
        pace = settings.learning_rate / math.sqrt(max(settings.steps / np.mean(decisions), size))
        turns = itertools.cycle(zip(self.simulators, decisions, strict=True))
        for simulator, made in itertools.islice(turns, self.next_episode // size % len(decisions), None):
            if self.steps >= settings.steps:
                return
            between()
            position, rng = self.state["position"], np.random.default_rng([self.seed, self.next_episode])
            step = rng.standard_normal((size, position.size))
            lead = self.fitness(simulator, position + step) - self.fitness(simulator, position - step)
            lead /= max(np.sqrt(np.mean(lead**2)), 1e-300)
            self.state["position"] = position + pace * (1 - self.steps / settings.steps) * (lead @ step)
            self.steps, self.next_episode = self.steps + made * size, self.next_episode + size
