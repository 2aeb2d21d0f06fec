"""Scores on torch tensors. Most objectives run on them as they are; those written for NumPy alone have a twin here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from d2d_env import InputError, Task
from d2d_env.model.objective import OfOutcome
from d2d_env.model.units import TARGET_TOLERANCE
from d2d_env.problem import objective_of
from d2d_env.tasks.admission import Admission
from d2d_env.tasks.mode_selection import ModeSelection
from d2d_env.tasks.multicell import Multicell

TINY = 1e-30
"""Keeps logarithms and their gradients finite in float32."""


@dataclass
class TorchOutcome:
    """An `Outcome` of tensors `[network, link]`, with the detail `[network, link, rb]` behind it."""

    power_w: Tensor
    sinr_by_rb: Tensor
    rate: Tensor
    weight: Tensor
    target_sinr: Tensor
    is_cellular: Tensor
    present: Tensor
    is_fixed: Tensor
    """[link]"""
    softness_db: float

    @property
    def sinr(self) -> Tensor:
        return self.sinr_by_rb.amax(dim=-1)

    @property
    def total_power_w(self) -> Tensor:
        return self.power_w.sum(dim=-1)

    @property
    def met(self) -> Tensor:
        """[network, link, rb]: 1 where the link meets its target, or sigmoid(its margin in dB / softness_db)."""
        sinr = self.sinr_by_rb
        least = (self.target_sinr[..., None] * TARGET_TOLERANCE).clamp(min=TINY)
        if not self.softness_db:
            return (sinr >= least).to(sinr.dtype)
        margin_db = 10 * (sinr.clamp(min=TINY).log10() - least.log10())
        return (margin_db / self.softness_db).sigmoid() * (sinr > 0)

    def on_best_rb(self, by_rb: Tensor) -> Tensor:
        return by_rb.gather(2, self.sinr_by_rb.argmax(dim=2, keepdim=True))[..., 0]


def _links_satisfied(task: Task, outcome: TorchOutcome) -> Tensor:
    return outcome.on_best_rb(outcome.met).sum(dim=-1)


def _pairs_served(task: Task, outcome: TorchOutcome) -> Tensor:
    """The pairs that meet their target on an RB whose cellular users, the fixed links, meet theirs."""
    met = outcome.met
    is_fixed = outcome.is_fixed[:, None]
    unhurt = torch.where(is_fixed & (outcome.power_w > 0), met, 1).prod(dim=1, keepdim=True)
    return outcome.on_best_rb(met * unhurt * ~is_fixed).sum(dim=-1)


def _utility_less_power(task: Any, outcome: TorchOutcome) -> Tensor:
    """sum_k ln(r_k) - omega p_k, over the links that send."""
    utility = torch.where(outcome.total_power_w > 0, outcome.rate.clamp(min=TINY), 1).log()
    return (utility - task.omega * outcome.total_power_w).sum(dim=-1)


_TWINS: dict[Any, Callable[[Any, TorchOutcome], Tensor]] = {
    Multicell.score: _links_satisfied,
    Admission.score: _pairs_served,
    ModeSelection.score: _utility_less_power,
}
"""By the method that each repeats, for the default value of the option `objective`."""


def in_torch(function: Callable[[Any], Any], argument: Any) -> Tensor | None:
    """`function(argument)`, or None if it does not run on tensors."""
    try:
        result = function(argument)
    except (AttributeError, TypeError, RuntimeError, InputError):
        return None
    return result if isinstance(result, Tensor) else None


def torch_score(task: Task, outcome: TorchOutcome) -> Tensor:
    """[network]: the task's objective."""
    objective = objective_of(task)
    twin = _TWINS.get(type(task).score)
    if twin and objective.is_own and task.objective not in task.own_objectives[1:]:
        return twin(task, outcome)
    unchecked = objective.score.function if isinstance(objective.score, OfOutcome) else objective.score
    score = in_torch(unchecked, outcome)
    if score is None:
        raise InputError(
            f"The score of {type(task).__name__}, {objective.name}, needs NumPy or more than one step's powers: "
            "write your loss with rate() and sinr()."
        )
    return score
