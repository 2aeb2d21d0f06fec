"""Policies that decide anew at every step: rules, which read observations, and schedulers, which read everything."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

from d2d_baselines.algorithm import Algorithm, Decides, Function, Reads, register
from d2d_baselines.signalling import Signalling
from d2d_env import Network, Task
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, DB_PER_UNIT
from d2d_env.sim.actions import power_to_wish
from d2d_env.views.compact.menu import Menu
from d2d_env.views.neighbourhood import Neighbourhood


@dataclass
class Seen:
    """All that a rule is given. An agent's action may depend on its own rows only."""

    rows: Array
    """[network, row, rb, feature]: the observations."""
    features: tuple[str, ...]
    task: Task
    """For its constants, such as `max_cycles`."""
    starts: Array
    """[agent + 1]: where each agent's rows begin."""
    is_enb: Array
    """[agent] bool"""
    span: Array
    """[network, row]: ln(budget / least power) of each link."""
    width: int
    """The length of a row's action."""
    rng: np.random.Generator
    make_menu: Callable[[], Menu]
    """The compact interface, which is a function of the observations."""
    make_neighbourhood: Callable[[int], Neighbourhood]
    """Only for a rule that reads "neighbours": the gains of that many interferers of each link."""
    memory: dict[str, Any] = field(default_factory=dict)
    """The rule's own. It is empty when an episode starts."""
    signalling: Signalling | None = None
    """The episode's so far, if the rule counts its own."""

    @classmethod
    def at_start(cls, simulator: Any, rng: np.random.Generator) -> "Seen":
        roster = simulator.roster
        known = simulator.features, simulator.task, roster.starts, roster.is_enb[roster.receivers], simulator.spans
        makers = partial(Menu, simulator), partial(Neighbourhood, simulator)
        return cls(np.empty(0), *known, simulator.actions.width, rng, *makers)

    def __getitem__(self, feature: str) -> Array:
        """[network, row, rb]: a feature as it is observed."""
        return self.rows[..., self.features.index(feature)]

    def ratio(self, feature: str) -> Array:
        """[network, row, rb]: a feature that is observed in dB, as a linear ratio. The lowest reading is zero."""
        scaled = self[feature].astype(np.float64)
        return np.exp(scaled * (DB_PER_UNIT / 10 * np.log(10))) * (scaled > -BOUND)

    def actions(self, share: Array, via_enb: Array | None = None) -> Array:
        """[network, row, width]: ask for `share[network, row, rb]` of the budgets, and the modes where there are any.

        Under a power rule, any positive share asks for the RB.
        """
        actions = np.full((*share.shape[:2], self.width), -1, np.float32)
        wishes = power_to_wish(share, self.span[..., None]) if self.task.power == "agent" else 2 * (share > 0) - 1
        actions[..., : share.shape[2]] = wishes
        if via_enb is not None and self.width > share.shape[2]:
            actions[..., -1] = 2 * via_enb - 1
        return actions


@dataclass
class Now:
    """What a scheduler is given."""

    simulator: Any
    """For the task, the time, and the task's state, such as its queues."""
    network: Network
    """As the devices last measured it. For `central` and `instant=true`, the one that this step is scored on."""
    rng: np.random.Generator
    memory: dict[str, Any]
    """The scheduler's own. It is empty when an episode starts."""


def rule(
    name: str,
    *,
    problems: tuple[str, ...] | None,
    decides: Decides = "both",
    reads: Literal["sounding", "neighbours"] = "sounding",
    source: str = "",
    summary: str = "",
    moving: bool = False,
) -> Callable[[Function], Function]:
    """Register a function `(seen, *, options) -> actions[network, row, width]`. `moving` is as below."""

    def add(function: Function) -> Function:
        register(Algorithm(name, function, decides, reads, problems, source, False, summary, "rule", moving))
        return function

    return add


def scheduler(
    name: str,
    *,
    problems: tuple[str, ...],
    decides: Decides = "both",
    reads: Reads = "all gains",
    source: str = "",
    summary: str = "",
    moving: bool = False,
) -> Callable[[Function], Function]:
    """Register a function `(now, *, options) -> Solution`. A `moving` variant is for changing problems only."""

    def add(function: Function) -> Function:
        register(Algorithm(name, function, decides, reads, problems, source, False, summary, "scheduler", moving))
        return function

    return add
