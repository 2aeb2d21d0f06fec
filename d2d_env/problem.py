"""A task's problem as all other code reads it: its objective, its rate model and its metrics.

A task declares them by its methods, and a user replaces them by the options `objective=`, `rate=` and `metrics=`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

from d2d_env.base.arrays import Array
from d2d_env.model import objective as objectives
from d2d_env.model.measurements import Outcome
from d2d_env.model.nr import NR
from d2d_env.model.objective import OBJECTIVES, EnergyEfficiency, Objective, OfOutcome, RateFloors, UnderFloors
from d2d_env.model.rate import CAPACITY, RateFunction, RateModel, Shannon
from d2d_env.options import is_common_option
from d2d_env.task import BUILT_IN_PROBLEMS, Task

_TYPICAL_LINK_RATE = 5.0
"""In bit/s/Hz. It brings the rewards of "sum-rate" to the order of one."""
_SCORING_METHODS = ("score", "episode_score", "rate_model")


def declaring_class(task: Task, name: str) -> type:
    """The class from which the task has that attribute or method."""
    return next(kind for kind in type(task).__mro__ if name in vars(kind))


def _chosen_objective(task: Task) -> Any:
    """The `objective=` option, or None if the task's own `score` stands for it."""
    if not is_common_option(type(task), "objective") or task.objective in task.own_objectives:
        return None
    if task.objective == task.score_equals and declaring_class(task, "score") is declaring_class(task, "score_equals"):
        return None
    return task.objective if callable(task.objective) or task.objective in OBJECTIVES else None


def _function_name(function: Callable[..., Any]) -> str:
    name = getattr(function, "__name__", type(function).__name__)
    return "own objective" if name == "<lambda>" else name.strip("_").replace("_", " ")


def _plain_objective(task: Task) -> Objective:
    chosen = _chosen_objective(task)
    if chosen is None:
        return Objective(task.score_name, task.score, task.reward_scale, replaces_score=False)
    if callable(chosen):
        return Objective(_function_name(chosen), OfOutcome("objective", chosen), lambda links: 1.0)
    if chosen == "energy-efficiency":
        efficiency = EnergyEfficiency(task.rb_hz, task.amplifier_efficiency, task.circuit_power_w)
        return Objective("energy efficiency (bit/J)", efficiency, efficiency.reward_scale)
    return {
        "sum-rate": Objective("sum rate (bit/s/Hz)", objectives.sum_rate, lambda links: _TYPICAL_LINK_RATE),
        "max-min": Objective("least rate (bit/s/Hz)", objectives.least_rate, lambda links: 1.0),
        "proportional-fair": Objective("sum of log rates", objectives.sum_log_rate, lambda links: 1.0),
    }[chosen]


def floors_of(task: Task) -> RateFloors | None:
    """The task's rate floors, if it has any."""
    cellular, d2d = (
        getattr(task, name) if is_common_option(type(task), name) else 0.0
        for name in ("cellular_rate_floor", "d2d_rate_floor")
    )
    return RateFloors(cellular, d2d) if cellular or d2d else None


def objective_of(task: Task) -> Objective:
    """What the task maximises: its `score` or the `objective=` option, under any rate floors."""
    plain = _plain_objective(task)
    floors = floors_of(task)
    if floors is None:
        return plain
    score = UnderFloors(plain.score, floors)
    return dataclasses.replace(plain, name=f"{plain.name}, with rate floors", score=score, has_floors=True)


def _chosen_rate(task: Task) -> Any:
    """The `rate=` option, or None if the task's own `rate_model` stands."""
    if not is_common_option(type(task), "rate"):
        return None
    if task.rate == "shannon":
        return CAPACITY
    return NR(task.block_bits()) if task.rate == "nr" else task.rate


def rate_model_of(task: Task) -> RateModel:
    """The task's bit/s/Hz per RB, as a function of the linear SINR: its `rate_model` or the `rate=` option."""
    model = _chosen_rate(task)
    if model is None:
        model = task.rate_model()
    if isinstance(model, Shannon):
        return Shannon(float(model.gap), float(model.max_sinr))
    return model if isinstance(model, RateFunction | NR) else RateFunction(model)


def outcome_rate_model(task: Task) -> RateModel:
    """The model behind `Outcome.rate`. It is `rate_model_of`, unless `Task.reports_capacity` applies."""
    as_declared = _chosen_rate(task) is None and objective_of(task).is_own
    if task.reports_capacity and as_declared:
        return CAPACITY
    return rate_model_of(task)


def changed_objective(task: Task) -> str | None:
    """How the task's scoring differs from the one that its `problem` was made for, or None if it does not.

    Specialised controls, tuned constants and shipped agents are shortcuts that hold only while this is None.
    """
    chosen = _chosen_objective(task)
    if chosen is not None:
        return "an objective of its own" if callable(chosen) else f"the objective {chosen}"
    if floors_of(task) is not None:
        return "rate floors"
    origin: Any = BUILT_IN_PROBLEMS.get(task.problem) or declaring_class(task, "problem")
    if any(getattr(type(task), name) is not getattr(origin, name) for name in _SCORING_METHODS):
        return "a score of its own"
    if _chosen_rate(task) not in (None, task.rate_model()):
        return "another rate model"
    if task.objective in task.own_objectives[1:] and not task.controls_follow_objective:
        return f"the objective {task.objective}"
    return None


def _common_metrics(task: Task) -> dict[str, Callable[[Outcome], Array]]:
    """The figures that options add, by their headings."""
    floors = floors_of(task)
    metrics: dict[str, Callable[[Outcome], Array]] = {"floors met": floors.share_met} if floors else {}
    if is_common_option(type(task), "metrics"):
        metrics |= {heading: OfOutcome(f"The metric {heading!r}", function) for heading, function in task.metrics}
    return metrics


def metric_names_of(task: Task) -> dict[str, str]:
    """The keys of an episode's metrics, each with its heading in tables."""
    return task.metric_names | {heading: heading for heading in _common_metrics(task)}


def outcome_metrics_of(task: Task) -> Callable[[Outcome], dict[str, Array]] | None:
    """A function that gives all of the task's figures of one outcome. None if there are none."""
    common = _common_metrics(task)
    if not common and declaring_class(task, "outcome_metrics") is Task:
        return None
    return lambda outcome: task.outcome_metrics(outcome) | {name: each(outcome) for name, each in common.items()}
