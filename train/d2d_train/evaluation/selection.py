"""Which policies an evaluation plays, and what it says of each before it does."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import d2d_baselines
from d2d_agents.loading import LearnedPolicy
from d2d_baselines.estimation import knows_exactly
from d2d_baselines.identity import data_key
from d2d_baselines.levels import highest
from d2d_baselines.tuning import Tuned
from d2d_env import InputError, Task
from d2d_train.evaluation import specs
from d2d_train.evaluation.evaluator import Evaluator, Loaded
from d2d_train.evaluation.knowledge import declared_level
from d2d_train.evaluation.results import Budget, PolicyInfo
from d2d_train.evaluation.run_folders import folder_remarks, is_timed
from d2d_train.evaluation.scenario import Scenario
from d2d_train.evaluation.specs import PRETRAINED
from d2d_train.runtime.terminal import note


class Selection(NamedTuple):
    policies: list[str]
    """Those asked for."""
    rows: list[str]
    """Those, then the reference and the controls."""
    reference: str | None


def controls_of(*tasks: Task) -> list[str]:
    """Return the controls of a task, or of all the tasks of a sweep."""
    controls = [spec for spec in specs.CONTROLS if d2d_baselines.make(spec).fits(tasks[0])]
    if specs.CENTRAL in controls and not all(map(knows_exactly, tasks)):
        controls.append(specs.MEASURED_CENTRAL)
    return controls


def _usual(task: Task, controls: list[str]) -> list[str]:
    usual = [*(spec for spec in task.default_policies if spec not in specs.CONTROLS), *controls]
    if controls and d2d_baselines.make(specs.NEIGHBOUR_RULE).fits(task):
        usual.append(specs.NEIGHBOUR_RULE)
    return list(dict.fromkeys([*usual, specs.PRETRAINED]))


def can_run(spec: str, scenario: Scenario, evaluators: Iterable[Evaluator]) -> bool:
    """Whether a policy that the user did not name fits. If not, a note says why."""
    try:
        for evaluator in evaluators:
            evaluator.load(spec)
            if scenario.network or scenario.options or scenario.sweep:
                evaluator.play(spec, 0)
    except InputError as error:
        note(f"Leaving out {spec}. {error}")
        return False
    return True


def select(scenario: Scenario, evaluators: list[Evaluator], paired: bool) -> Selection:
    """Named policies must fit. Implied ones are left out if they do not."""
    task = evaluators[0].task
    named = scenario.policies + ([] if scenario.reference is None else [scenario.reference])
    for spec in sorted(named, key=specs.is_control):  # A mistake shows before a control is fitted.
        for evaluator in evaluators:
            for run in evaluator.runs(spec):
                evaluator.load(run)

    @cache
    def fits(spec: str) -> bool:
        return spec in named or can_run(spec, scenario, evaluators)

    controls = controls_of(*(each.task for each in evaluators)) if scenario.controls else []
    policies = list(filter(fits, dict.fromkeys(scenario.policies or _usual(task, controls))))
    if not policies:
        raise InputError(f"None of the usual policies of {scenario.task} can run here: name one with --policy.")
    reference = scenario.reference
    if not paired:
        controls = []
    elif reference is None and fits(task.reference_policy):
        reference = task.reference_policy
    rows = [*policies, reference, *filter(fits, controls)]
    return Selection(policies, list(dict.fromkeys(filter(None, rows))), reference)


def _budget(loaded: Loaded) -> Budget | None:
    """Return what went into a tuned rule or a trained agent."""
    policy = loaded.policy
    is_search = type(policy) is d2d_baselines.Policy and policy.stages[-1].algorithm.name == specs.CENTRAL
    tuned = loaded.spec.tuned or getattr(policy, "tuned", None if is_search else loaded.fit)
    if isinstance(tuned, Tuned) and (tuning := tuned.fit.tuning):
        constants = len(tuned.constants) if tuned.earlier else tuned.num_constants
        return Budget(constants, tuning.decisions, tuning.budget if tuning.decisions is None else "")
    if type(policy) is d2d_baselines.Policy and policy.fit and (tuning := policy.fit.tuning):
        return Budget(len(policy.fit.values), tuning.decisions, tuning.budget)
    decisions = getattr(policy, "training_decisions", None)
    text = policy.uncounted_search if type(policy) is LearnedPolicy else ""
    return Budget(None, decisions, text) if isinstance(decisions, int) else None


def _is_for_another_objective(loaded: Loaded) -> bool:
    if loaded.spec.tuned and loaded.spec.tuned.another_objective(loaded.env.task):
        return True
    ask = getattr(loaded.policy, "made_for_another_objective", None)
    return callable(ask) and bool(ask(loaded.env.task))


def describe_policy(spec: str, evaluator: Evaluator) -> PolicyInfo:
    """A folder of seeds is described by all of its runs."""
    runs = evaluator.runs(spec)
    loaded = [*map(evaluator.load, runs)]
    remarks = [remark for run in runs for remark in evaluator.remarks(run)]
    if evaluator.parsed(spec).kind == "agent" and spec != PRETRAINED:
        remarks += folder_remarks(Path(spec))
    budgets = [*map(_budget, loaded)]
    if len(set(budgets)) > 1 and not all(is_timed(Path(run)) for run in runs):
        remarks.append("Its seeds were trained for different numbers of decisions.")
    keys = [each.key for each in loaded]
    return PolicyInfo(
        reads=highest(declared_level(each.policy) for each in loaded),
        is_bound=specs.is_bound(loaded[0].policy),
        fingerprint=keys[0] if len(keys) == 1 else data_key(keys),
        remarks=tuple(dict.fromkeys(remarks)),
        budget=budgets[0],
        other_objective=any(map(_is_for_another_objective, loaded)),
    )
