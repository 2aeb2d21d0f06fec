"""What every steering agent has, whichever rule it steers."""

from typing import Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict, model_validator

from d2d_agents.network import Weights
from d2d_agents.steering.inputs import possible_inputs
from d2d_env import InputError
from d2d_env.base.errors import unknown
from d2d_env.sim.interface import Simulation


class Reader(BaseModel):
    """The task that an agent was made for, and the inputs that its network reads."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    problem: str
    power: str
    features: tuple[str, ...]
    inputs: tuple[str, ...]

    @model_validator(mode="after")
    def _inputs_are_known(self) -> Self:
        for name in set(self.inputs).difference(known := possible_inputs(self.features)):
            raise unknown("input", name, known)
        return self


Own = TypeVar("Own", bound=Reader)


class Steerer(Generic[Own]):
    """One set of weights, shared by all links. With outputs of zero, it is the rule that it steers."""

    def __init__(self, description: Own, weights: Weights) -> None:
        self.description, self.weights = description, weights

    def check(self, simulator: Simulation) -> None:
        """Raise an error that says why, if the agent cannot run in this environment."""
        own, task = self.description, simulator.task
        for name, trained, present in (
            ("the problem", own.problem, task.problem),
            ("power", own.power, task.power),
            ("the features", (own.features, len(own.features)), (simulator.features, simulator.num_features)),
        ):
            if trained != present:
                raise InputError(f"The agent does not fit: it was trained with {name} {trained!r}, not {present!r}.")
