"""A network that steers `local-rule`: it shifts what the rule reads, and the power that the rule asks for."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

import d2d_baselines
from d2d_agents.network import Weights, hidden_units, linear
from d2d_agents.steering.base import Reader, Steerer
from d2d_agents.steering.inputs import Moment
from d2d_baselines.stepwise import Seen
from d2d_env import InputError
from d2d_env.base.arrays import Array
from d2d_env.base.errors import unknown
from d2d_env.features import BOUND, DB_PER_UNIT
from d2d_env.sim.simulator import Simulator

Steer = Annotated[dict[str, Annotated[float, Field(gt=0, le=100)]], Field(max_length=100)]
Release = Annotated[float, Field(gt=0, le=1)]

ASKED = "asked"
"""The name under which the power that the rule asks for is steered."""
AMOUNTS = ("backlog", "need", "payload")
"""These features are linear, and the same on all RBs. They are multiplied, by one factor per link."""
MOST_OUTPUT = 8.0
_NEPERS_PER_DB = np.float32(np.log(10) / 10)
_LEAST_ON = np.nextafter(np.float32(-1), np.float32(0))


def steerable(features: tuple[str, ...]) -> tuple[str, ...]:
    """The time is left out, since all links share it."""
    return (ASKED, *(name for name in features if name != "time"))


class Steering(Reader):
    """Everything but the weights that a steering agent needs to run."""

    kind: Literal["steering"] = "steering"
    steer: Steer
    """For each output: what it shifts, and by how many dB per unit."""
    release: Release | None = None
    """On a still channel, the shifts shrink to zero over this share of the episode. The rule then settles alone."""

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for name in set(self.steer).difference(known := steerable(self.features)):
            raise unknown("feature to steer", name, known)
        return self


def outputs(weights: Weights, inputs: Array) -> Array:
    """[network, rb, row, output] from `inputs[input, network, rb, row]`."""
    flat = inputs.reshape(*inputs.shape[:2], -1).transpose(1, 2, 0)
    out = linear(weights, "per_rb", hidden_units(weights, flat, inputs.shape[2]))
    out += linear(weights, "direct", flat)
    return np.clip(out, -MOST_OUTPUT, MOST_OUTPUT, out=out).reshape(*inputs.shape[1:], -1)


class SteeringAgent(Steerer[Steering]):
    def player(self, simulator: Simulator, rng: np.random.Generator) -> "Driver":
        """For the episodes that have just been reset."""
        return Driver(self, simulator, rng)


class Driver:
    """One batch of episodes in play: the rule with its memory, and the network with its own."""

    inputs: Array
    """[input, network, rb, row] of the latest step that was steered."""

    def __init__(self, agent: SteeringAgent, simulator: Simulator, rng: np.random.Generator) -> None:
        self._own, self._weights, self._task = agent.description, agent.weights, simulator.task
        self._memory: dict[str, Array] = {}
        self._rng = rng.spawn(1)[0]  # The rule draws from `rng` just what it would alone.
        self._seen = seen = Seen.at_start(simulator, rng)
        seen.task = seen.task.model_copy(update={"observation": None})
        self._rule = d2d_baselines.make("local-rule", seen.task).stages[0]
        if self._rule.algorithm.kind != "rule":
            raise InputError("This task's local-rule is not a @rule on observations, so it cannot be steered.")

    def __call__(self, observations: Array) -> Array:
        """[network, row, width]: continuous actions for `observations[network, row, rb, feature]`."""
        own, seen = self._own, self._seen
        now = Moment(observations.swapaxes(1, 2), own.features, self._task, self._memory, self._rng)
        seen.rows = observations.copy()
        grip = 1 - now.time / own.release if own.release and not self._task.moves else 1.0
        shifts_db = {}
        if grip > 0:
            self.inputs = now.named(own.inputs)
            out = outputs(self._weights, self.inputs).swapaxes(1, 2)
            shifts_db = {name: out[..., at] * np.float32(grip * db) for at, (name, db) in enumerate(own.steer.items())}
        asked_db = shifts_db.pop(ASKED, None)
        for name, shift_db in shifts_db.items():
            feature = seen[name]
            if name in AMOUNTS:
                feature *= np.exp(shift_db.mean(axis=2, keepdims=True) * _NEPERS_PER_DB)
            else:
                feature += shift_db * (feature > -BOUND) / np.float32(DB_PER_UNIT)
        actions = self._rule.algorithm.function(seen, **self._rule.options)
        if asked_db is not None:
            wishes = actions[..., : asked_db.shape[2]]
            moved = (
                wishes + asked_db * (2 * _NEPERS_PER_DB / np.maximum(seen.span, 1e-12)).astype(np.float32)[..., None]
            )
            np.copyto(wishes, np.clip(moved, _LEAST_ON, 1), where=wishes > -1)
        return actions
