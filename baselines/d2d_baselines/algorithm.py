"""What a classical algorithm is: a plain function `(network, run, *, options) -> Solution`, and its declaration."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

from d2d_env import Allocation, InputError

Decides = Literal["rb", "power", "both", "bound"]
Reads = Literal["nothing", "own observations", "neighbours", "all gains"]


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

    def rounds(self, most: int) -> int:
        """The rounds to allow, given the algorithm's own limit."""
        return most if self.max_rounds is None else min(most, self.max_rounds)


@dataclass(frozen=True)
class Algorithm:
    name: str
    function: Callable[..., Solution]
    decides: Decides
    reads: Reads
    problems: tuple[str, ...] | None
    source: str
    iterative: bool


ALGORITHMS: dict[str, Algorithm] = {}
Function = TypeVar("Function", bound=Callable[..., Solution])


def baseline(
    name: str,
    *,
    decides: Decides,
    reads: Reads,
    problems: tuple[str, ...] | None,
    source: str = "",
    iterative: bool = True,
) -> Callable[[Function], Function]:
    """Register an algorithm. Its keyword-only parameters become options, checked against their annotations.

    `problems` lists the values of `Task.problem` that it fits; None is all. An `iterative` algorithm honours
    `run.max_rounds` and goes on from `run.start` and `run.memory`, so that it can play one round per step.
    """

    def add(function: Function) -> Function:
        if name in ALGORITHMS:
            raise InputError(f"A policy named {name!r} is already registered.")
        ALGORITHMS[name] = Algorithm(name, function, decides, reads, problems, source, iterative)
        return function

    return add
