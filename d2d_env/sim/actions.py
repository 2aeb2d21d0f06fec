"""Action spaces, and the conversions between actions, requests and allocations.

A *request* is the continuous action of every row: float32 `[network, row, rb (+ mode)]` in [-1, 1].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.model.network import Allocation, Network
from d2d_env.model.roster import Roster
from d2d_env.sim.kernels.legalise import largest_magnitude
from d2d_env.sim.kernels.records import Rules

POWER_RANGE_DB = 140.0
"""The action scale runs this far below a link's budget, unless the link has a higher minimum power."""
_NEPERS_PER_DB = np.log(10) / 10
_LEAST_ON = np.nextafter(np.float32(-1), np.float32(0))


def log_span(max_power_w: Array, min_power_w: Array) -> Array:
    """ln(most power / least power) on the action scale."""
    return np.log(max_power_w / np.maximum(min_power_w, max_power_w * np.exp(-POWER_RANGE_DB * _NEPERS_PER_DB)))


def power_to_wish(power_share: Array, span: Any) -> Array:
    """The action entry for a power given as a share of the budget; -1 for zero."""
    wish = 1 + 2 * np.log(np.maximum(power_share, 1e-30)) / np.maximum(span, 1e-12)
    return np.where(power_share > 0, np.clip(wish, _LEAST_ON, 1), -1).astype(np.float32)


@dataclass(frozen=True)
class Actions:
    """The actions of one task on networks of one shape."""

    roster: Roster
    rules: Rules
    num_rbs: int
    discrete: bool
    power_levels: int
    level_range_db: float
    several_rbs: bool
    """Some link may use more than one RB. A discrete action then changes one RB and leaves the rest."""

    @property
    def width(self) -> int:
        """The length of a row's continuous action."""
        return self.num_rbs + self.rules.choose_mode

    @property
    def num_levels(self) -> int:
        """Discrete choices per RB, from full power down; with several RBs the last is "off"."""
        return (self.power_levels if self.rules.agents_set_power else 1) + self.several_rbs

    @property
    def num_choices(self) -> int:
        """A row's discrete actions: (mode x RBs + rb) x levels + level, then silence if that is separate."""
        silence = self.rules.may_be_silent and not self.several_rbs
        return (1 + self.rules.choose_mode) * self.num_rbs * self.num_levels + silence

    def space(self, num_rows: int, flat: bool = False) -> spaces.Space[Any]:
        """The space of that many rows."""
        if self.discrete:
            return (
                spaces.MultiDiscrete([self.num_choices] * num_rows)
                if num_rows > 1
                else spaces.Discrete(self.num_choices)
            )
        return spaces.Box(-1.0, 1.0, (num_rows * self.width,) if flat else (num_rows, self.width), np.float32)

    def to_request(self, actions: Array, asked_share: Any, span: Array) -> tuple[Array, Array | None]:
        """Check `actions[network, row, ...]`. Returns the request and, unless none was, which rows were clipped.

        `asked_share()` gives the present powers over budgets; `span` is `log_span` of the rows.
        """
        if self.discrete:
            with np.errstate(invalid="ignore"):
                wrong = ~((actions >= 0) & (actions < self.num_choices) & (actions % 1 == 0))
            self._refuse(wrong, actions, f"whole numbers from 0 to {self.num_choices - 1}")
            return self._from_choices(actions.astype(np.int64), asked_share, span), None
        if actions.dtype == np.float32 and actions.flags.carray and largest_magnitude(actions.reshape(-1)) <= 1:
            return actions, None
        self._refuse(~np.isfinite(actions), actions, "finite numbers")
        return np.ascontiguousarray(np.clip(actions, -1, 1), np.float32), np.abs(actions).max(axis=-1) > 1

    def _refuse(self, wrong: Array, actions: Array, allowed: str) -> None:
        if wrong.any():
            where = tuple(np.argwhere(wrong)[0])
            agent = self.roster.agents[self.roster.agent_of_row[where[1]]]
            place = f" in environment {where[0]}" if len(actions) > 1 else ""
            raise InputError(f"The action of {agent}{place} holds {actions[where]}; it must hold {allowed}.")

    def _from_choices(self, choices: Array, asked_share: Any, span: Array) -> Array:
        option, level = np.divmod(choices, self.num_levels)
        mode, rb = np.divmod(option, self.num_rbs)
        silent = level == self.num_levels - 1 if self.several_rbs else mode > self.rules.choose_mode
        below_db = level * self.level_range_db / max(self.power_levels - 1, 1)
        wish = power_to_wish(np.where(silent, 0, np.exp(-below_db * _NEPERS_PER_DB)), span)
        request = np.full((*choices.shape, self.width), -1, np.float32)
        if self.several_rbs:
            share = asked_share()
            held = (
                power_to_wish(share, span[..., None]) if self.rules.agents_set_power else np.where(share > 0, 0.5, -1)
            )
            request[..., : self.num_rbs] = held
        np.put_along_axis(request, rb[..., None], wish[..., None], axis=-1)
        if self.rules.choose_mode:
            request[..., -1] = np.where(mode == 1, 1, -1)
        return request

    def encode(self, network: Network, allocation: Allocation) -> Array:
        """[row, width]: the continuous action that asks for `allocation`."""
        rows = self.roster.rows
        power_w, max_power_w = allocation.power_w[rows], network.max_power_w[rows, None]
        if not np.isfinite(power_w).all():
            raise InputError("The allocation holds a power that is not finite.")
        request = np.full((rows.size, self.width), -1, np.float32)
        if self.rules.agents_set_power:
            span = log_span(max_power_w, network.min_power_w[rows, None])
            request[:, : self.num_rbs] = power_to_wish(power_w / max_power_w, span)
        else:
            request[:, : self.num_rbs] = np.where(power_w > 0, 1, -1)
        if self.rules.choose_mode and allocation.receiver is not None:
            request[:, -1] = np.where(allocation.receiver[rows] != network.receiver[rows], 1, -1)
        return request
