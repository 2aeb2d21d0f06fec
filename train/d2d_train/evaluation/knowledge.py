"""Notices what a user's policy reads besides its observations. It catches honest mistakes, and is no sandbox."""

import sys
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cache
from types import FrameType
from typing import Any

from d2d_agents.loading import LearnedPolicy
from d2d_baselines import Policy
from d2d_baselines.algorithm import observation_level
from d2d_env.views.graph import graph_of

UNDECLARED = "not declared"
NEIGHBOURS = "neighbours"
ALL_OBSERVATIONS = "all observations"
ALL_GAINS = "all gains"
FORESIGHT = "all gains, without delay"
LEVELS = (
    "nothing",
    "own observations",
    "sounding",
    NEIGHBOURS,
    ALL_OBSERVATIONS,
    ALL_GAINS,
    "all gains, without error",
    FORESIGHT,
)
"""From least to most."""

_NETWORKS = ("networks", "known_networks", "upcoming_networks")
"""A simulator's. Asking for them reveals nothing yet: a policy may only want their sizes and budgets."""
_COPYING = ("__reduce_ex__", "__deepcopy__")
_REVEALS = {
    "task_state": ALL_OBSERVATIONS,
    **dict.fromkeys(("stored_gain", "mean_gain", "gain", "tx_position_m", "rx_position_m"), ALL_GAINS),
    **dict.fromkeys(("batch", "known_batch", "engine", "measured", "state"), ALL_GAINS),
    **dict.fromkeys(("upcoming_batch", "upcoming_networks", *_COPYING), FORESIGHT),
}
"""By attribute of an environment, a simulator, a network or a layout."""
_NOTICED = {*_REVEALS, *_NETWORKS, "check_running", "graph"}
_ENTITLED = ("d2d_env.views.compact", "d2d_env.views.graph", "d2d_env.views.neighbourhood")
"""They read the network on a policy's behalf, and pass on no more than its level allows."""
_SIZES = ("num_links", "num_receivers")
"""They look at the shape of the gains only."""
_OUR_POLICIES = ("d2d_baselines.", "d2d_agents.")


def rank(level: str) -> int:
    """A label that is no level ranks below all."""
    return LEVELS.index(level) if level in LEVELS else -1


def highest(levels: Iterable[str]) -> str:
    """Of equals, the first."""
    return max(levels, key=rank)


def is_ours(policy: Any) -> bool:
    """Its label and its count of messages come from this project's code, and need no check."""
    return type(policy) in (Policy, LearnedPolicy)


def declared_level(policy: Any) -> str:
    """The policy's `reads`, with a warning if that is no level."""
    label = getattr(policy, "reads", None)
    if label is None:
        return UNDECLARED
    label = str(label)
    if label not in LEVELS:
        hint = "".join(f" Did you mean {each!r}?" for each in get_close_matches(label, LEVELS, 1))
        warnings.warn(
            f"{type(policy).__name__}.reads is {label!r}, from which no messages can be counted.{hint} "
            f"The levels are: {'; '.join(LEVELS)}.",
            stacklevel=2,
        )
    return label


@cache
def _watched(kind: type) -> type:
    """A subclass that reports to the active watcher."""

    def getattribute(self: Any, name: str) -> Any:
        if name == "__class__":
            return kind
        if name not in _NOTICED or Watcher.active is None:
            return object.__getattribute__(self, name)
        return Watcher.active.read(self, name, sys._getframe(1))

    return type(kind.__name__, (kind,), {"__getattribute__": getattribute, "__slots__": ()})


class Watcher:
    """Watches one batch of episodes. While the policy runs, the environment and its parts are of a subclass."""

    active: "Watcher | None" = None

    def __init__(self, env: Any) -> None:
        self.level = UNDECLARED
        """The most that the policy's own code has read."""
        self.graph_neighbours = 0
        """The most neighbours that it has asked `graph()` for."""
        self.wrapped: list[Any] = []
        """This project's policies that it has started. They answer for what they read."""
        self._env = env.unwrapped
        self._exposed: weakref.WeakSet[Any] = weakref.WeakSet([self._env, self._env.simulator])

    def call(self, method: Callable[[Any], Any], argument: Any) -> Any:
        """Run the policy's `reset` or `act`."""
        with self._watching():
            return method(argument)

    def label(self, declared: str) -> str:
        """The declared level, or a higher one that was noticed."""
        simulator = self._env.simulator
        noticed = [self.level, *(policy.reads for policy in self.wrapped)]
        if simulator.meter.used:
            noticed.append(NEIGHBOURS)
        found = highest([declared, *noticed])
        if declared == "own observations" and found == observation_level(simulator.task):
            return declared  # The price is part of the observations.
        return found

    @contextmanager
    def _watching(self) -> Iterator[None]:
        outer = Watcher.active
        Watcher.active = self
        for each in self._exposed:
            self._expose(each)
        try:
            yield
        finally:
            self._restore()
            Watcher.active = outer

    def _expose(self, thing: Any) -> None:
        object.__setattr__(thing, "__class__", _watched(thing.__class__))

    def _restore(self) -> None:
        for each in self._exposed:
            object.__setattr__(each, "__class__", each.__class__)

    def _noticed_graph(self, neighbours: int | None = 8) -> Any:
        graph = graph_of(self._env.simulator, neighbours)
        self.level = highest([self.level, NEIGHBOURS])
        asked = self._env.simulator.num_links if neighbours is None else neighbours
        self.graph_neighbours = max(self.graph_neighbours, asked)
        return graph

    def read(self, thing: Any, name: str, caller: FrameType) -> Any:
        """`thing.name`, taken note of."""
        if name == "graph" and thing is self._env:
            return self._noticed_graph
        if name in _COPYING:  # A copy must be of the real class.
            self._restore()
        value = object.__getattribute__(thing, name)
        stack = _stack_of_the_policy(caller)
        if name == "check_running":
            self._note_wrapped(stack)
        elif not self._is_entitled(stack):
            self._note(thing, name, value)
        return value

    def _note(self, thing: Any, name: str, value: Any) -> None:
        simulator = self._env.simulator
        level = _REVEALS.get(name, UNDECLARED)
        if level == FORESIGHT and not (thing in (simulator, self._env) and simulator.task.moves):
            level = ALL_GAINS
        self.level = highest([self.level, level])
        if name in _NETWORKS:
            for network in value:
                for each in (network, network.layout):
                    self._exposed.add(each)
                    self._expose(each)

    def _note_wrapped(self, stack: list[FrameType]) -> None:
        """Each of this project's policies checks that an episode is running as it starts."""
        for frame in stack:
            owner = frame.f_locals.get("self") if _module(frame).startswith(_OUR_POLICIES) else None
            if hasattr(owner, "reads") and hasattr(owner, "act") and owner not in self.wrapped:
                self.wrapped.append(owner)

    def _is_entitled(self, stack: list[FrameType]) -> bool:
        """Whether the reader is the simulator itself, a view of it, or a wrapped policy at play."""
        modules = [_module(frame) for frame in stack]
        if not modules or any(module.startswith(("d2d_env.sim.simulator", *_ENTITLED)) for module in modules):
            return True
        if stack[0].f_code.co_name in _SIZES:
            return True
        ours = [frame for frame in stack if _module(frame).startswith(_OUR_POLICIES)]
        return bool(self.wrapped and ours) and ours[-1].f_code.co_name not in ("solve", "improve")


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _stack_of_the_policy(frame: FrameType | None) -> list[FrameType]:
    """The calls within the policy's `reset` or `act`, innermost first. None of the watcher's own reading counts."""
    stack = []
    while frame is not None and frame.f_code is not Watcher.call.__code__:
        if frame.f_code is Watcher._note.__code__:
            return []
        stack.append(frame)
        frame = frame.f_back
    return stack
