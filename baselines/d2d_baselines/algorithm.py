"""What a classical algorithm is: a plain function `(network, run, *, options) -> Solution`, and its declaration."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from d2d_baselines.levels import ALL_GAINS, ALL_OBSERVATIONS, EXACT_GAINS, FORESIGHT, LEVELS, Reads
from d2d_baselines.params import Fit, Params
from d2d_baselines.signalling import Signalling
from d2d_env import Allocation, InputError, Task
from d2d_env.base.errors import unknown
from d2d_env.options import PositiveCount
from d2d_env.task import BUILT_IN

Rounds = Annotated[PositiveCount, Field(le=10**7)]
Starts = Annotated[PositiveCount, Field(le=10**5)]
Decides = Literal["rb", "power", "both", "bound"]
_DECLARED_LEVELS = [level for level in LEVELS if level not in (ALL_OBSERVATIONS, EXACT_GAINS, FORESIGHT)]
"""An algorithm is given a network or its own observations. The other levels come from how it is played."""
_NEWER_NAMES = ("tdma", "best-rule", "linear-rule")
"""Users may have registered these before this package had them, so theirs replaces ours."""


@dataclass(frozen=True, eq=False)
class Solution(Allocation):
    """What an algorithm returns: an allocation, and how the algorithm came to it.

    Attributes:
        power_w: `[link, rb]`: the power that each link sends on each RB, in watts. Zero means unused.
        receiver: `[link]`: each link's receiver, where links choose a mode. None means each link's own.
        trace: The algorithm's own objective, at the start and after each round.
        rounds: How many rounds it ran.
        converged: False if it stopped at its limit of rounds.
        details: Figures for tables, such as "gap". A bound reports its value as "bound".
        memory: Whatever the algorithm needs to go on from here, such as its multipliers.
        signalling: The messages and soundings of this call. With None, they are counted from the algorithm's
            `reads` and `rounds`.
    """

    trace: tuple[float, ...] = ()
    rounds: int = 1
    converged: bool = True
    details: dict[str, float] = field(default_factory=dict)
    memory: Any = None
    signalling: Signalling | None = None


@dataclass(frozen=True)
class Run:
    """What an algorithm is given besides the network.

    Attributes:
        rng: The generator for all its random draws, so that an episode repeats.
        start: The allocation to begin from. A power rule gets the RB rule's result. An algorithm that plays one round
            per step gets its own last result. Otherwise it is None.
        memory: `Solution.memory` of the algorithm's own last result, if it plays one round per step.
        max_rounds: It must stop after this many rounds, converged or not. None leaves that to the algorithm.
        task: The task being played, or None if the policy was made without one.
        cut_later: True if the eNBs will cut the powers to their limits on another channel than the given one.
        simulator: The episode in play, with arrays `[1, ...]`. It is None outside an environment.
    """

    rng: np.random.Generator
    start: Allocation | None = None
    memory: Any = None
    max_rounds: int | None = None
    task: Task | None = None
    cut_later: bool = False
    simulator: Any = None

    def rounds(self, most: int) -> int:
        """Return how many rounds to run at most, given the algorithm's own limit `most`."""
        return most if self.max_rounds is None else min(most, self.max_rounds)


@dataclass(frozen=True)
class Algorithm:
    """A registered function, and what was declared about it."""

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
    params: Params | None = None
    """Where its fitted constants are."""
    fitter: Callable[[Any], Fit] | None = None
    """Finds its constants from the simulator, if no file holds them."""
    chooser: Callable[[Task, Fit | None, Any], Any] | None = None
    """From the task, any pinned constants and any simulator: the `Stage` that plays in its place, or None."""
    batched: bool = True
    """Its result for a network is the same in any batch."""
    has_objective: bool = True
    """It aims at the score of its `problems`. Random choices and fixed powers aim at nothing."""
    chooses_extra: bool = False
    """It chooses a task's `extra_actions`. Any other algorithm plays their middle value."""
    one_step_ahead: bool = False
    """It maximises the coming step's score alone, and ignores what that step does to the task's state."""
    task: type[Task] | None = None
    """This variant of a name is for that class and its subclasses, where it wins over the problem's variant."""

    @property
    def is_built_in(self) -> bool:
        """Whether it ships with this package. That decides only who may register a name."""
        return self.function.__module__.startswith("d2d_baselines.")

    def fits(self, task: Task | type[Task]) -> bool:
        if self.task is not None and not issubclass(task if isinstance(task, type) else type(task), self.task):
            return False
        return self.problems is None or getattr(task, "problem", None) in self.problems

    @property
    def description(self) -> str:
        """One line: what it does, and whose it is."""
        summary = self.summary or (inspect.getdoc(self.function) or "").partition("\n")[0].rstrip(".")
        return f"{summary} ({self.source})" if self.source else summary


def _needs_task(*given: Any) -> Solution:
    raise InputError("local-rule and central differ from task to task: give the task, as in make(name, task).")


def _control(name: str, reads: Reads, summary: str) -> Algorithm:
    return Algorithm(name, _needs_task, "both", reads, (), summary=summary, kind="control")


LOCAL_RULE = "local-rule"
CENTRAL = "central"
BEST_RULE = "best-rule"
LINEAR_RULE = "linear-rule"
TDMA = "tdma"
OURS = "d2d/"
"""Before one of the last three names, it means our policy even if a user has registered that name."""
CONTROLS = {
    LOCAL_RULE: _control(
        LOCAL_RULE, "sounding", "The task's tuned rule, in which each link reads only its own observations"
    ),
    CENTRAL: _control(CENTRAL, "all gains", "Centralised search with all channel gains known"),
}
VARIANTS: dict[str, list[Algorithm]] = {}
"""What each name stands for. Several are for different problems, and the first is used where no task is known."""
ALGORITHMS: dict[str, Algorithm] = {}
"""Each name's first variant, or its control, with the problems of all."""
Function = TypeVar("Function", bound=Callable[..., Any])


def _is_for_own_problems(algorithm: Algorithm) -> bool:
    """It names only problems that no built-in task has."""
    built_in = {kind.problem for kind in BUILT_IN.values()}
    return algorithm.problems is not None and built_in.isdisjoint(algorithm.problems)


def _clash(first: Algorithm, second: Algorithm) -> bool:
    """Two variants of a name may not serve the same case, and no outside one may change what a built-in name means."""
    if first.problems is None or second.problems is None:
        overlap = first.problems == second.problems
    else:
        overlap = not set(first.problems).isdisjoint(second.problems)
    if overlap and (first.moving, first.task) == (second.moving, second.task):
        return True
    outside = [each for each in (first, second) if not each.is_built_in]
    return bool(outside) and first.name not in CONTROLS and not any(map(_is_for_own_problems, outside))


def _precedence(algorithm: Algorithm) -> tuple[bool, bool, bool, str]:
    """General variants come first, and built-in ones before others. So the order of imports changes nothing."""
    is_for_one_task = algorithm.task is not None
    return algorithm.problems is not None, not algorithm.is_built_in, is_for_one_task, algorithm.function.__module__


def register(algorithm: Algorithm) -> None:
    name = algorithm.name
    if algorithm.reads not in _DECLARED_LEVELS:
        problem = unknown("level of reads", algorithm.reads, _DECLARED_LEVELS)
        warnings.warn(f'{problem} Policy {name!r} counts as reading "all gains".', stacklevel=3)
        algorithm = dataclasses.replace(algorithm, reads=ALL_GAINS)
    others = VARIANTS.get(name, []) if name in ALGORITHMS else []
    if name in _NEWER_NAMES and algorithm.is_built_in:
        VARIANTS[OURS + name] = [algorithm]
    if name in _NEWER_NAMES and not algorithm.is_built_in:
        others = [each for each in others if not each.is_built_in]
    elif name in _NEWER_NAMES and not all(each.is_built_in for each in others):
        return
    if any(_clash(algorithm, other) for other in others):
        raise InputError(
            f"A policy named {name!r} is already registered. Choose another name, or give your task a `problem` of "
            "its own and list only that in `problems`."
        )
    variants = sorted([*others, algorithm], key=_precedence)
    problems = tuple(dict.fromkeys(problem for each in variants for problem in each.problems or ()))
    first = CONTROLS.get(name, variants[0])
    VARIANTS[name] = variants
    ALGORITHMS[name] = dataclasses.replace(first, problems=None if variants[0].problems is None else problems)


def our_name(name: str) -> str:
    """Return the shortest name that means our `best-rule`, `linear-rule` or `tdma`, whatever users have registered."""
    return name if all(each.is_built_in for each in VARIANTS.get(name, ())) else OURS + name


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
    params: Params | None = None,
    has_objective: bool = True,
    chooses_extra: bool = False,
) -> Callable[[Function], Function]:
    """Return a decorator that registers a function `(network, run, *, options) -> Solution` as a policy.

    The function's keyword-only parameters become the policy's options, and are checked against their annotations.

    Args:
        name: What `make` and `--policy` call it.
        decides: "rb", "power" or "both". An RB rule can be joined to a power rule with "+". A "bound" is not played,
            and reports a limit on the score in `Solution.details["bound"]`.
        reads: Its knowledge level: "nothing", "own observations", "sounding", "neighbours" or "all gains".
        problems: The values of `Task.problem` that it fits. None means all.
        source: Its paper, for `d2d list`.
        iterative: True if it honours `run.max_rounds` and goes on from `run.start` and `run.memory`, so that it can
            play one round per step.
        summary: One line that says what it does. The default is the first line of its docstring.
        compares: The name of an option that counts runs of which it keeps the best. With more than one run, someone
            must know every link's result, so it then reads all gains.
        params: The file that holds its options' defaults.
        has_objective: True if it aims at the score of its `problems`. Tables then warn when a task has another.
        chooses_extra: True if it chooses a task's `extra_actions`. Otherwise it plays their middle value.

    Raises:
        InputError: If the name is taken for one of those problems.
    """

    def add(function: Function) -> Function:
        algorithm = Algorithm(name, function, decides, reads, problems, source, iterative, summary)
        algorithm = dataclasses.replace(algorithm, compares=compares, params=params)
        register(dataclasses.replace(algorithm, has_objective=has_objective, chooses_extra=chooses_extra))
        return function

    return add
