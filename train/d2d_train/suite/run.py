"""Evaluating and training on every task of a suite."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from d2d_agents.extra import require_train_extra
from d2d_agents.storage import read_record
from d2d_env import InputError
from d2d_train.evaluation import Scenario, evaluate
from d2d_train.evaluation.run_folders import has_begun, runs_in
from d2d_train.evaluation.specs import PRETRAINED, Spec
from d2d_train.runtime.records import hardware, versions
from d2d_train.runtime.terminal import progress_bar
from d2d_train.runtime.workers import Workers
from d2d_train.suite.definition import CONTROLS, HARD, RULE, ZERO, References, suite_named
from d2d_train.suite.results import SuiteResults
from d2d_train.suite.rows import Played, Row, row_of
from d2d_train.training.curves import Curve, read_curve

_SAME_ON_EVERY_TASK: dict[str, object] = {"algo": "ppo", "tuned": False, "controls": [ZERO, RULE]}


def _curve(spec: Spec) -> Curve | None:
    runs = [Path(run) for run in spec.seeds or [spec.text] if spec.kind == "agent" and has_begun(Path(run))]
    has_curves = runs and all(read_record(run).get("training", {}).get("curve") for run in runs)
    return read_curve(runs) if has_curves else None


def _play(scenario: Scenario, template: str, out: Path | None, workers: Workers | None) -> Played:
    reference = scenario.make_task().reference_policy
    spec = template.replace("{task}", scenario.task).replace("{reference}", reference)
    scenario = scenario.changed(policies=[spec])
    results = evaluate(scenario, out, workers, progress=False, paired=False, samples=False, all_cores=True)
    summary = results.summary(spec)
    if summary.bound:
        raise InputError(f"{spec!r} is a bound, which cannot be played.")
    scores = np.array([results.scores(run) for run in results.seeds.get(spec, [spec])])
    return Played(scores, summary.reads, summary.metrics.get("messages"), summary.remarks, _curve(Spec.parse(spec)))


def _control(spec: str, references: References, tasks: Sequence[str]) -> Row:
    stored = {task: references.tasks[task][spec] for task in tasks}
    played = {task: Played(np.array([each.scores]), each.reads, each.messages) for task, each in stored.items()}
    return row_of(spec, played, {}, references)


def evaluate_suite(
    policies: str | Sequence[str] = PRETRAINED,
    suite: str = HARD.name,
    out: Path | str | None = None,
    workers: Workers | None = None,
    *,
    options: dict[str, Any] | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = True,
) -> SuiteResults:
    """Play policies on the test networks of every task of a suite, and give each one score.

    Args:
        policies: One SPEC or several, as for a `Scenario`. In a SPEC, "{task}" stands for each task's id, and
            "{reference}" for the SPEC of each task's reference policy.
        suite: The suite's name.
        out: A folder in which episodes are saved as they finish. A later call keeps those that cannot be stale.
        workers: The processes that play the episodes. By default, long runs use all cores.
        options: Task options that leave the problem as it is, such as `{"interface": "compact"}`.
        names: By SPEC, what tables and figures call that policy.
        progress: Whether to show a progress bar on standard error.

    Returns:
        A row for each policy and control. A policy that is missing or fails on a task gets no aggregate.

    Raises:
        InputError: If the suite is unknown, an option changes a problem, or a policy can play none of the tasks.

    Example:
        >>> results = evaluate_suite([], progress=False)
        >>> results.controls["central:gains=measured"].score.mean
        1.0
    """
    chosen = suite_named(suite)
    references = chosen.references()
    scenarios = {task: chosen.scenario(task, options) for task in chosen.networks}
    specs = [policies] if isinstance(policies, str) else list(dict.fromkeys(policies))
    rows = {}
    with workers or nullcontext(), progress_bar(f"{suite} tasks", len(specs) * len(scenarios), progress) as advance:
        for spec in specs:
            played = {}
            failures = {}
            for task, scenario in scenarios.items():
                try:
                    played[task] = _play(scenario, spec, None if out is None else Path(out, task), workers)
                except Exception as error:  # A user's policy may fail in any way, and its other tasks still count.
                    failures[task] = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
                    if len(failures) == len(scenarios):
                        raise InputError(f"{spec} can play no task of {suite}. On {task}: {failures[task]}") from error
                advance()
            rows[spec] = row_of((names or {}).get(spec, spec), played, failures, references)
    controls = {spec: _control(spec, references, list(scenarios)) for spec in CONTROLS}
    return SuiteResults(suite=suite, policies=rows, controls=controls, versions=versions(), hardware=hardware())


def train_suite(
    out: Path | str,
    suite: str = HARD.name,
    *,
    seeds: Sequence[int] = (),
    resume: bool = False,
    workers: Workers | None = None,
    options: dict[str, Any] | None = None,
    **settings: Any,
) -> str:
    """Train an agent for every task of a suite. By default it is PPO from nothing, with the same settings on each.

    Args:
        out: The folder, which gets `TASK/seed-S` for each task and seed, or only `TASK` for a single seed.
        suite: The suite's name.
        seeds: The training seeds. The default is 0.
        resume: Whether to go on from the runs in `out`, and to start those that have not begun.
        workers: The processes among which all runs are shared. By default, this one trains them in turn.
        options: Task options for training, such as `{"reward": "difference"}`.
        **settings: Training settings, such as `minutes=5`, which is each run's budget. With `tuned=True`, each task
            uses its own settings.

    Returns:
        The SPEC that `evaluate_suite` takes for these agents.

    Raises:
        InputError: If the suite is unknown, a setting is wrong, or `out` holds runs and `resume` is false.
    """
    require_train_extra("Training")
    from d2d_train.training.launch import plan, run_jobs, save_curves, with_training_settings

    by_task = []
    for task in suite_named(suite).networks:
        folder = Path(out, task)
        defaults = {} if resume and runs_in(folder) else _SAME_ON_EVERY_TASK  # A run keeps what it began with.
        scenario = with_training_settings(Scenario(task=task), defaults).with_settings(options or {})
        by_task.append(plan(with_training_settings(scenario, settings), list(seeds), folder, resume))
    run_jobs([job for jobs in by_task for job in jobs], workers or Workers())
    for jobs in by_task:
        save_curves([job.folder for job in jobs])
    return str(Path(out, "{task}"))
