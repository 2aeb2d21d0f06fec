"""What all algorithms have in common: a few settings, and the methods of a learner."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Protocol, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool

from d2d_agents.storage import AnyAgent
from d2d_env import Task
from d2d_env.options import NonNegative, PositiveCount


def listed(value: Any) -> Any:
    """A list, from one number or from text such as "0,-6"."""
    if isinstance(value, str):
        return value.strip("[]").split(",")
    return [value] if isinstance(value, int | float) else value


MOST_DECISIONS = 10**12
Share = Annotated[float, Field(ge=0, le=1)]
Decisions = Annotated[PositiveCount, Field(le=MOST_DECISIONS)]
UpToAMillion = Annotated[PositiveCount, Field(le=10**6)]
Width = Annotated[int, Field(ge=1, le=1024)]
Depth = Annotated[int, Field(ge=0, le=8)]
LearningRate = Annotated[float, Field(gt=0, le=10)]
BatchSize = Annotated[int, Field(ge=2, le=10**9)]
EntropyWeight = Annotated[float, Field(ge=0, le=1000)]
Changes = dict[str, Any]
"""New values for some settings, or for `LEARNING_OPTIONS`."""
LEARNING_OPTIONS = frozenset({"reward", "objective"})
"""The task's options that an entrant of a race may change for its own learning. Validation keeps the true objective."""
Candidates = Annotated[tuple[Changes, ...], Field(max_length=20)]
Specs = Annotated[tuple[str, ...], BeforeValidator(listed), Field(max_length=20)]


class Settings(BaseModel):
    """An algorithm adds its own fields, and declares one of these again to change its default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    learns_from_rewards: ClassVar[bool] = True
    """False if it learns from the score alone, and so plays the task without the options of `[train.options]`."""
    is_residual: ClassVar[bool] = False
    """True if the agent starts as a rule, and learns a correction to it."""
    chooses_extra_actions: ClassVar[bool] = False

    algo: str
    tuned: StrictBool = True
    """False gives the general settings, even on a task that has its own."""
    steps: Decisions = 2_000_000
    """The budget. Each link makes one decision per step of the environment."""
    minutes: Annotated[float, Field(gt=0, le=10**6)] | None = None
    """A budget on the clock, in place of `steps`."""
    networks: UpToAMillion = 8
    """How many are played side by side."""
    width: Width = 32
    depth: Depth = 2
    learning_rate: LearningRate = 3e-3

    plays: Candidates = ()
    """Changes to these settings that the trained agent tries at the end. It keeps the best."""
    validations: Annotated[PositiveCount, Field(le=1000)] = 10
    """The points of the learning curve, besides that at the start."""
    validation_networks: Annotated[PositiveCount, Field(le=10_000)] = 16
    controls: Specs | None = None
    """The policies beside the learning curve. None means the usual ones."""
    checkpoint_s: NonNegative = 30.0
    threads: Annotated[PositiveCount, Field(le=256)] = 1

    def variants(self, task: Task) -> list[Task]:
        """The tasks that training plays in turn."""
        return [task]

    def changed(self, changes: Changes) -> Self:
        """Return a checked copy with those changes. It ignores `LEARNING_OPTIONS`, which are no settings."""
        return self.model_validate(self.model_dump() | {key: changes[key] for key in changes.keys() - LEARNING_OPTIONS})

    @property
    def entrants(self) -> tuple[Changes, ...]:
        """Changes to these settings that race at the start of a run."""
        return ()


class Learner(Protocol):
    """It is made from a task, the drops to play, its settings, a seed and a `stream`.

    It plays the seed's training episodes or, if `stream` is not None, the ordinary episodes of that seed.
    """

    settings: Any
    """They may be replaced between two calls, by settings with another budget or way to play."""

    @property
    def steps(self) -> int:
        """The decisions made so far."""

    def agent(self) -> AnyAgent:
        """A copy of what it has learned."""

    def is_finite(self) -> bool: ...
    def save(self, folder: Path) -> None: ...
    def load(self, folder: Path) -> None: ...
    def learn(self, folder: Path, between: Callable[[], None]) -> None:
        """Go on to `settings.steps` decisions, and call `between` between updates.

        It can be called again, also after `between` has raised an exception.
        """
