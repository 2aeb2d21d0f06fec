"""`--algo evolve`: an evolution strategy on the episode's score, for a network that steers `local-rule`.

Each network of a batch plays its episode twice, with the parameters moved by a random perturbation and by its opposite
(Salimans et al., "Evolution strategies as a scalable alternative to reinforcement learning"). With perturbations `e`
and the differences `d` of the two scores, a generation adds `step_size * sum(d * e) / rms(d)` to the parameters. So the
scale of the score does not matter.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import Field

from d2d_agents.network import Weights
from d2d_agents.steering.inputs import possible_inputs
from d2d_agents.steering.local import ASKED, Release, Steer, Steering, SteeringAgent, steerable
from d2d_agents.storage import DESCRIPTION_FILE, read_record
from d2d_baselines.generic.fitting import needs_fit
from d2d_baselines.generic.rule import GENERAL_RULE
from d2d_baselines.pinning import PinnedRule
from d2d_env import InputError, Task
from d2d_env.base.arrays import Array
from d2d_env.base.errors import unknown
from d2d_env.options import NonNegative
from d2d_env.sim.simulator import Simulator
from d2d_train.algos import checkpoint, variants
from d2d_train.algos.base import Decisions, Depth, LearningRate, UpToAMillion, Width
from d2d_train.algos.memory import check_memory

_OUTPUT_LAYERS = ("direct", "per_rb")
_INPUT_LAYERS = ("direct", "first")
_HIDDEN_PERTURBATION = 0.25
"""The perturbation of a hidden layer's weight, over its size at the start."""
_RIDGE = 0.1
"""Keeps whitening from magnifying a combination of inputs that hardly varies."""
_TYPICAL_INPUTS = 40


class EvolveSettings(variants.SteeringSettings):
    algo: str = "evolve"
    steps: Decisions = 20_000_000
    networks: UpToAMillion = 32
    width: Width = 8
    depth: Depth = 0
    learning_rate: LearningRate = 3.0
    checkpoint_s: NonNegative = 60.0

    steer: Steer = Field({"interference": 1.0})
    """The features to shift, each with the dB per unit of the network's output."""
    release: Release | None = None
    """On a still channel, the share of the episode over which the shifts shrink to zero."""


def _shapes(inputs: int, outputs: int, width: int, depth: int) -> dict[str, tuple[int, int]]:
    """Of each layer's weights, in the order of the parameter vector."""
    shapes = {"direct": (outputs, inputs), "per_rb": (outputs, width), "first": (width, inputs)}
    for layer in range(depth):
        shapes |= {f"own.{layer}": (width, width), f"shared.{layer}": (width, 2 * width)}
    return shapes


def _whitening(moments: Array) -> tuple[Array, Array]:
    """The inputs that vary, and the map that decorrelates them: `(correlation + ridge)^(-1/2) (x - mean) / std`.

    `moments` is the mean of `x x^T`. The first input is the constant 1, which stays.
    """
    mean = moments[0]
    covariance = moments - np.outer(mean, mean)
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
    kept = np.flatnonzero(deviation > variants.LEAST_SPREAD)
    correlation = covariance[np.ix_(kept, kept)] / np.outer(deviation[kept], deviation[kept])
    values, vectors = np.linalg.eigh(correlation)
    whitening = np.eye(1 + kept.size)
    whitening[1:, 1:] = (vectors / np.sqrt(values + _RIDGE)) @ vectors.T / deviation[kept]
    whitening[1:, 0] = -whitening[1:, 1:] @ mean[kept]
    return np.append(0, kept), whitening


def _rule_to_steer(tasks: list[Task], drops: Any) -> PinnedRule:
    """The `local-rule` of the first task, with the constants that it has now."""
    if needs_fit(tasks[0]):
        fit = variants.fitted_rule(tasks[0], drops).fit
        if not fit.values["inherited"]:
            return PinnedRule.installed(tasks, GENERAL_RULE, fit)
    return PinnedRule.installed(tasks)


class Evolution:
    """Generations take turns among the task's variants. `base.Learner` documents the public members."""

    def __init__(self, task: Task, network: Any, settings: EvolveSettings, seed: int, stream: int | None) -> None:
        self.settings = settings
        self.seed = seed
        self.stream = seed if stream is None else stream
        self.steps = 0
        self.next_episode = 0
        self.simulators = variants.simulators(task, network, settings, training=stream is None)
        self._check_memory()
        features = self.simulators[0].features
        self._with_all_inputs = Steering(
            problem=task.problem,
            power=task.power,
            features=features,
            inputs=possible_inputs(features),
            steer=self._steered(task, features),
            release=settings.release,
            rule=_rule_to_steer(settings.variants(task), network),
        )
        self.state = self._initial_state()

    def _check_memory(self) -> None:
        """Each network has weights of its own, in about ten float32 copies, and three of its inputs and units."""
        settings = self.settings
        weights = settings.width * (_TYPICAL_INPUTS + 10 + 3 * settings.width * settings.depth)
        entries = max(each.roster.rows.size * each.num_rbs for each in self.simulators)
        activations = entries * (_TYPICAL_INPUTS + settings.width)
        needed_gb = 4 * settings.networks * (10 * weights + 3 * activations) / 1e9
        check_memory(needed_gb, self.simulators[0].task.memory_limit_gb, "networks or train.width")

    def _steered(self, task: Task, features: tuple[str, ...]) -> dict[str, float]:
        steer = dict(self.settings.steer)
        for name in steer:
            if name not in steerable(features):
                raise unknown("feature to steer", name, steerable(features))
        if task.power != "agent":
            steer.pop(ASKED, None)
        if not steer:
            raise InputError(f'Under power="{task.power}" there is no power to steer: name a feature in train.steer.')
        return steer

    def _shapes(self, num_inputs: int) -> dict[str, tuple[int, int]]:
        return _shapes(num_inputs, len(self._with_all_inputs.steer), self.settings.width, self.settings.depth)

    def _input_moments(self, rng: np.random.Generator) -> Array:
        """[input, input]: the mean of `x x^T` while the rule plays unsteered."""
        num_inputs = len(self._with_all_inputs.inputs)
        shapes = _shapes(num_inputs, len(self._with_all_inputs.steer), width=1, depth=0)
        zeros = {f"{name}.weight": np.zeros(shape, np.float32) for name, shape in shapes.items()}
        unsteered = SteeringAgent(self._with_all_inputs, zeros)
        moments = np.zeros((num_inputs, num_inputs))
        for simulator in self.simulators:
            unsteered.check(simulator)
            observations = simulator.reset(self.stream, 0)
            player = unsteered.player(simulator, rng)
            steered_steps = math.ceil(simulator.horizon * (self.settings.release or 1))
            for _ in range(steered_steps):
                observations = simulator.play(player(observations)).observations
                inputs = player.inputs.reshape(num_inputs, -1).astype(np.float64)
                moments += inputs @ inputs.T / (inputs.shape[1] * steered_steps * len(self.simulators))
        return moments

    def _initial_state(self) -> dict[str, Array]:
        """The output layers start at zero, so the agent starts as the rule. The keys are those of the checkpoint."""
        rng = np.random.default_rng(self.seed)
        kept, whitening = _whitening(self._input_moments(rng))
        parts = []
        for name, shape in self._shapes(kept.size).items():
            part = rng.standard_normal(math.prod(shape)) / _HIDDEN_PERTURBATION
            parts.append(np.zeros_like(part) if name in _OUTPUT_LAYERS else part)
        return {"kept": kept, "whitening": whitening, "position": np.concatenate(parts)}

    def _weights(self, parameters: Array) -> Weights:
        """From `parameters[..., parameter]`, in which a change of 1 in each moves every output by about 1."""
        whitening = self.state["whitening"]
        weights = {}
        start = 0
        for name, shape in self._shapes(len(whitening)).items():
            stop = start + math.prod(shape)
            layer = parameters[..., start:stop].reshape(*parameters.shape[:-1], *shape)
            if name not in _OUTPUT_LAYERS:
                layer = layer * _HIDDEN_PERTURBATION
            layer = layer / math.sqrt(shape[1])
            if name in _INPUT_LAYERS:
                layer = layer @ whitening
            weights[f"{name}.weight"] = layer.astype(np.float32)
            start = stop
        return weights

    def agent(self, parameters: Array | None = None) -> SteeringAgent:
        inputs = tuple(self._with_all_inputs.inputs[index] for index in self.state["kept"])
        weights = self._weights(self.state["position"] if parameters is None else parameters)
        return SteeringAgent(self._with_all_inputs.model_copy(update={"inputs": inputs}), weights)

    def fitness(self, simulator: Simulator, parameters: Array) -> Array:
        """[network]: the scores of the next episodes, plus any bonus. The rule's draws are the same in every call."""
        observations = simulator.reset(self.stream, self.next_episode)
        player = self.agent(parameters).player(simulator, np.random.default_rng([self.seed, self.next_episode, 1]))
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
            self.agent()  # It fails if the state does not fit the settings.
        if (folder / DESCRIPTION_FILE).exists():  # The rule may have been fitted anew since the run began.
            stored = Steering(**read_record(folder)["agent"])
            self._with_all_inputs = self._with_all_inputs.model_copy(update={"rule": stored.rule})

    def _gradient(self, simulator: Simulator) -> Array:
        """`sum(d * e) / rms(d)`, from one generation."""
        parameters = self.state["position"]
        rng = np.random.default_rng([self.seed, self.next_episode])
        perturbation = rng.standard_normal((simulator.num_networks, parameters.size))
        ahead = self.fitness(simulator, parameters + perturbation)
        behind = self.fitness(simulator, parameters - perturbation)
        difference = ahead - behind
        difference /= max(np.sqrt(np.mean(difference**2)), np.finfo(float).tiny)
        return difference @ perturbation

    def learn(self, folder: Path, between: Callable[[], None]) -> None:
        settings = self.settings
        decisions_per_network = [2 * each.roster.rows.size * each.horizon for each in self.simulators]
        networks_in_run = max(settings.steps / np.mean(decisions_per_network), settings.networks)
        first_step_size = settings.learning_rate / math.sqrt(networks_in_run)
        while self.steps < settings.steps:
            between()
            variant = self.next_episode // settings.networks % len(self.simulators)
            step_size = first_step_size * (1 - self.steps / settings.steps)
            self.state["position"] = self.state["position"] + step_size * self._gradient(self.simulators[variant])
            self.steps += decisions_per_network[variant] * settings.networks
            self.next_episode += settings.networks
