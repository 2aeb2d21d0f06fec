"""What a classical algorithm is: a plain function `(network, run, *, options) -> Solution`, and its declaration."""

import dataclasses
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from d2d_baselines.signalling import Signalling
from d2d_env import Allocation, InputError, Task
from d2d_env.options import PositiveCount

Rounds = Annotated[PositiveCount, Field(le=10**7)]
Starts = Annotated[PositiveCount, Field(le=10**5)]
Decides = Literal["rb", "power", "both", "bound"]
Reads = Literal["nothing", "own observations", "sounding", "neighbours", "all gains"]
"""From least to most. docs/algorithms.md defines them."""


def observation_level(task: Task) -> Reads:
    """What a policy reads that is given the task's standard observations and nothing else."""
    return "sounding" if task.sounding else "own observations"


@dataclass(frozen=True, eq=False)
class Solution(Allocation):
    """An allocation, and how the algorithm came to it."""

    trace: tuple[float, ...] = ()
    """The algorithm's own objective at the start and after each round."""
    rounds: int = 1
    converged: bool = True
    details: dict[str, float] = field(default_factory=dict)
    """Figures for tables, such as "messages" or "gap". A bound reports its value as "bound"."""
    memory: Any = None
    """What the algorithm needs to go on from here, such as its multipliers."""
    signalling: Signalling | None = None
    """What this call sent. None leaves the count to the algorithm's `reads` and `rounds`."""


@dataclass(frozen=True)
class Run:
    """The circumstances of one call."""

    rng: np.random.Generator
    start: Allocation | None = None
    """The RB rule's result, for a power rule; the algorithm's own last result, when it goes on; otherwise None."""
    memory: Any = None
    """`Solution.memory` of the algorithm's own last result, when it goes on."""
    max_rounds: int | None = None
    """Stop after this many rounds, converged or not. None leaves it to the algorithm."""
    task: Task | None = None
    """The task being played, if there is one."""
    cut_later: bool = False
    """The eNBs will cut the powers to their limits on another channel than the given one."""

    def rounds(self, most: int) -> int:
        """The rounds to allow, given the algorithm's own limit."""
        return most if self.max_rounds is None else min(most, self.max_rounds)


@dataclass(frozen=True)
class Algorithm:
    name: str
    function: Callable[..., Any]
    decides: Decides
    reads: Reads
    problems: tuple[str, ...] | None
    source: str = ""
    iterative: bool = False
    summary: str = ""
    kind: Literal["solver", "rule", "scheduler", "control"] = "solver"
    """A solver is given a network. stepwise.py has the next two. A control stands for one of these in each task."""
    moving: bool = False
    """This variant of a name is for a moving channel or a task with state, where it wins over the others."""
    compares: str = ""
    """An option that counts runs to choose between. Above 1, someone must know every link's result."""

    @property
    def description(self) -> str:
        """One line: what it does, and whose it is."""
        summary = self.summary or (inspect.getdoc(self.function) or "").partition("\n")[0].rstrip(".")
        return f"{summary} ({self.source})" if self.source else summary


def _needs_task(*given: Any) -> Solution:
    raise InputError("local-rule and central differ from task to task: give the task, as in make(name, task).")


def _control(name: str, reads: Reads, summary: str) -> Algorithm:
    return Algorithm(name, _needs_task, "both", reads, (), summary=summary, kind="control")


CONTROLS = {
    "local-rule": _control("local-rule", "sounding", "The task's strongest untrained rule on observations alone"),
    "central": _control("central", "all gains", "The task's strongest search that knows all gains"),
}
VARIANTS: dict[str, list[Algorithm]] = {}
"""What each name stands for. Several are for different problems, and the first is used where no task is known."""
ALGORITHMS: dict[str, Algorithm] = {}
"""Each name's first variant, or its control, with the problems of all."""
Function = TypeVar("Function", bound=Callable[..., Any])


def _clash(first: Algorithm, second: Algorithm) -> bool:
    """Anyone may add a control for a new problem. Other names have variants only within this package."""
    built_in = all(each.function.__module__.startswith("d2d_baselines.") for each in (first, second))
    overlap = set(first.problems or ["all"]) & set(second.problems or ["all"])
    return not (built_in or first.name in CONTROLS) or (bool(overlap) and first.moving == second.moving)


def register(algorithm: Algorithm) -> None:
    name = algorithm.name
    others = VARIANTS.get(name, []) if name in ALGORITHMS else []
    if any(_clash(algorithm, other) for other in others):
        raise InputError(f"A policy named {name!r} is already registered.")
    variants = sorted([*others, algorithm], key=lambda each: (each.problems is not None, each.function.__module__))
    problems = tuple(dict.fromkeys(problem for each in variants for problem in each.problems or ()))
    first, VARIANTS[name] = CONTROLS.get(name, variants[0]), variants
    ALGORITHMS[name] = dataclasses.replace(first, problems=None if variants[0].problems is None else problems)


def baseline(
    name: str,
    *,
    decides: Decides,
    reads: Reads,
    problems: tuple[str, ...] | None,
    source: str = "",
    iterative: bool = True,
    summary: str = "",
    compares: str = "",
) -> Callable[[Function], Function]:
    """Register an algorithm. Its keyword-only parameters become options, checked against their annotations.

    `problems` lists the values of `Task.problem` that it fits; None is all. An `iterative` algorithm honours
    `run.max_rounds` and goes on from `run.start` and `run.memory`, so that it can play one round per step.
    `summary` says in a line what it does, and defaults to the first line of its docstring.
    """

    def add(function: Function) -> Function:
        register(Algorithm(name, function, decides, reads, problems, source, iterative, summary, compares=compares))
        return function

    return add
