"""Checks a scenario, plays the episodes that are still missing, and gathers the results."""

import uuid
import warnings
from collections import Counter
from contextlib import ExitStack, closing
from functools import cache, partial
from pathlib import Path

import d2d_baselines
from d2d_baselines.catalog import algorithms
from d2d_env import InputError
from d2d_train.dependencies import Reads
from d2d_train.evaluation import specs
from d2d_train.evaluation.evaluator import Evaluator
from d2d_train.evaluation.episode import Episode
from d2d_train.evaluation.journal import Key
from d2d_train.evaluation.results import PolicyInfo, Results
from d2d_train.evaluation.reuse import discard_stale, open_journal
from d2d_train.scenario import Scenario
from d2d_train.terminal import note, progress_bar
from d2d_train.workers import Workers

SAMPLED_EPISODES = 50
"""The first episodes, whose per-link values and curves are kept for plots."""
_MOST_EPISODES = 10**8
"""Over all policies and swept values."""

_evaluators: dict[str, dict[str, Evaluator]] = {}
"""By run and sweep point: this process's evaluators for the run that it is working on."""


def _play(run: str, scenario: Scenario, sampled: int, key: Key) -> tuple[Episode, Reads]:
    point, spec, episode = key
    if run not in _evaluators:
        _evaluators.clear()
    evaluators = _evaluators.setdefault(run, {})
    if point not in evaluators:
        with warnings.catch_warnings(action="ignore"):  # The main process has shown them.
            evaluators[point] = Evaluator(scenario.points()[point])
    return evaluators[point].play(spec, episode, episode < sampled), dict(evaluators[point].load(spec).reads or {})


def _choose(scenario: Scenario, evaluators: list[Evaluator], paired: bool) -> tuple[list[str], list[str], str | None]:
    """The policies asked for, all that play, and the reference. Named ones must fit; implied ones may be left out."""
    task = evaluators[0].task

    @cache
    def can_run(spec: str) -> bool:
        if spec in named:
            return True
        try:
            for evaluator in evaluators:
                evaluator.load(spec)
                if scenario.network or scenario.options or scenario.sweep:
                    evaluator.play(spec, 0)
        except InputError as error:
            note(f"Leaving out {spec}. {error}")
            return False
        return True

    named = scenario.policies + ([] if scenario.reference is None else [scenario.reference])
    for evaluator in evaluators:
        for spec in named:
            evaluator.load(spec)
    fitting = [spec for spec in specs.CONTROLS if spec in algorithms() and d2d_baselines.make(spec).fits(task)]
    controls = fitting if scenario.controls else []
    usual = [*(spec for spec in task.default_policies if spec not in specs.CONTROLS), *controls]
    usual += [specs.NEIGHBOUR_RULE] * (bool(controls) and d2d_baselines.make(specs.NEIGHBOUR_RULE).fits(task))
    policies = list(filter(can_run, dict.fromkeys(scenario.policies or [*usual, specs.PRETRAINED])))
    if not policies:
        raise InputError(f"None of the usual policies of {scenario.task} can run here: name one with --policy.")
    reference = scenario.reference or (task.reference_policy if paired and can_run(task.reference_policy) else None)
    added = filter(can_run, controls if paired else [])
    return policies, list(dict.fromkeys(filter(None, [*policies, reference, *added]))), reference


def _check_names(names: dict[str, str], playing: list[str]) -> None:
    for name, count in Counter(names.get(spec, spec) for spec in playing).items():
        if count > 1:
            raise InputError(f"{count} policies are called {name!r}: give each a name of its own.")


def _info(spec: str, evaluators: list[Evaluator]) -> PolicyInfo:
    policy, _, fingerprint, _ = evaluators[0].load(spec)
    remarks = tuple(dict.fromkeys(remark for evaluator in evaluators for remark in evaluator.remarks(spec)))
    return PolicyInfo(str(getattr(policy, "reads", "not declared")), specs.is_bound(policy), fingerprint, remarks)


def evaluate(
    scenario: Scenario,
    out: Path | str | None = None,
    workers: Workers | None = None,
    *,
    progress: bool = True,
    paired: bool = True,
    samples: bool = True,
    most_episodes: dict[str, int] | None = None,
    redo_changed: bool = False,
) -> Results:
    """Play every policy of `scenario` on the same networks.

    With `out`, episodes are saved there as they finish, and are played again only if they may be stale. `paired` adds
    the task's reference policy and the controls, and `samples` keeps what the report plots. `most_episodes` holds slow
    policies to the first few networks. `redo_changed` discards another run's episodes, instead of refusing `out`.
    """
    evaluators = {label: Evaluator(point) for label, point in scenario.points().items()}
    first = next(iter(evaluators.values()))
    read = {label: line for label, evaluator in evaluators.items() if (line := evaluator.describe())}
    policies, playing, reference = _choose(scenario, list(evaluators.values()), paired)
    _check_names(scenario.names, playing)
    if scenario.episodes * len(evaluators) * len(playing) > _MOST_EPISODES:
        raise InputError(f"Episodes x policies x swept values must be at most {_MOST_EPISODES:,}.")
    entrants = {spec: _info(spec, list(evaluators.values())) for spec in playing}
    if read and progress:
        note(next(iter(read.values())))
    for spec, info in entrants.items():
        for remark in info.remarks:
            note(f"{spec}: {remark}")
    keys = [
        (label, spec, episode)
        for episode in range(scenario.episodes)
        for label in evaluators
        for spec in entrants
        if episode < (most_episodes or {}).get(spec, scenario.episodes)
    ]

    with ExitStack() as stack:
        journal, played = None, {}
        if out is not None:
            journal = stack.enter_context(open_journal(Path(out), scenario, first, redo_changed))
            discard_stale(journal, playing, evaluators)
            played = dict(journal.episodes)
        missing = [key for key in keys if key not in played]
        if progress and len(missing) < len(keys):
            note(f"{len(keys) - len(missing)} of {len(keys)} episodes are already in {out}.")
        run = uuid.uuid4().hex
        _evaluators[run] = evaluators
        stack.callback(_evaluators.pop, run, None)
        advance = stack.enter_context(progress_bar(f"{scenario.task} episodes", len(missing), progress))
        play = partial(_play, run, scenario, SAMPLED_EPISODES if samples else 0)
        finished = stack.enter_context(closing((workers or Workers()).as_finished(play, missing)))
        for index, (episode, reads) in finished:
            played[missing[index]] = episode
            if journal:
                journal.add(missing[index], episode, reads)
            advance()

    episodes: dict[str, dict[str, list[Episode]]] = {label: {spec: [] for spec in entrants} for label in evaluators}
    for key in keys:
        episodes[key[0]][key[1]].append(played[key])
    drops = None if first.drops is None else len(first.drops)
    return Results(scenario.changed(policies=policies), first.task, entrants, reference, episodes, read, drops)
