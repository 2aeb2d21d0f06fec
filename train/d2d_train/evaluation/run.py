"""Checks a scenario, plays the episodes that are still missing, and gathers the results."""

import uuid
import warnings
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from d2d_env import InputError
from d2d_train.evaluation import specs
from d2d_train.evaluation.arena import Arena
from d2d_train.evaluation.episode import Episode
from d2d_train.evaluation.journal import Journal, Key
from d2d_train.evaluation.results import Entrant, Results
from d2d_train.records import fingerprint, versions
from d2d_train.scenario import Scenario
from d2d_train.terminal import note, progress_bar
from d2d_train.workers import Workers

SAMPLED_EPISODES = 50
"""The first episodes, whose per-link values and curves are kept for plots."""

_arenas: dict[str, dict[str, Arena]] = {}
"""By run and sweep point: this process's arenas for the run that it is working on."""


def _play(run: str, scenario: Scenario, sampled: int, key: Key) -> Episode:
    point, spec, episode = key
    if run not in _arenas:
        _arenas.clear()
    arenas = _arenas.setdefault(run, {})
    if point not in arenas:
        with warnings.catch_warnings(action="ignore"):  # The main process has shown them.
            arenas[point] = Arena(scenario.points()[point])
    return arenas[point].play(spec, episode, episode < sampled)


def _choose(scenario: Scenario, arenas: list[Arena], reference: str | None) -> tuple[list[str], str | None]:
    """The policies to show and the reference. Named ones must fit; implied ones that cannot run are left out."""
    task = arenas[0].task

    def can_run(spec: str) -> bool:
        try:
            for arena in arenas:
                arena.enter(spec)
                if scenario.network or scenario.options or scenario.sweep:
                    arena.play(spec, 0)
        except InputError as error:
            note(f"Leaving out {spec}. {error}")
            return False
        return True

    policies = list(dict.fromkeys(scenario.policies))
    for arena in arenas:
        for spec in policies:
            arena.enter(spec)
    usual = [] if policies else list(dict.fromkeys([*task.default_policies, specs.PRETRAINED]))
    policies += filter(can_run, usual)
    if not policies:
        raise InputError(f"None of the usual policies of {scenario.task} can run here: name one with --policy.")
    if reference is not None and reference not in policies and (reference in usual or not can_run(reference)):
        reference = None
    return policies, reference


def _identity(scenario: Scenario, arena: Arena) -> dict[str, Any]:
    """All that must be equal for saved episodes to count."""
    options = arena.task.model_dump(mode="json", exclude={"memory_limit_gb", *scenario.sweep})
    own_code = specs.source_files(scenario.task, *(value for value in options.values() if isinstance(value, str)))
    return {
        "task": scenario.task.removeprefix("d2d/"),
        "seed": scenario.seed,
        "the swept option": next(iter(scenario.sweep), None),
        "the network file's hash": scenario.network and fingerprint([scenario.network]),
        **{f"network.{key}": value for key, value in scenario.network_options.items()},
        **options,
        "the hash of your task and option code": fingerprint(own_code),
        "d2d-env": versions().get("d2d-env"),
    }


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

    With `out`, episodes are saved there as they finish and saved ones are not played again. `paired` adds the task's
    reference policy, and `samples` keeps what the report plots. `most_episodes` holds slow policies to the first few
    networks. `redo_changed` discards saved episodes that no longer apply, instead of refusing to go on.
    """
    arenas = {label: Arena(point) for label, point in scenario.points().items()}
    first = next(iter(arenas.values()))
    policies, reference = _choose(scenario, list(arenas.values()), first.task.reference_policy if paired else None)
    entrants = {}
    for spec in policies + ([] if reference in (None, *policies) else [str(reference)]):
        policy = first.enter(spec)[0]
        files = specs.policy_files(spec, policy, first.task)
        entrants[spec] = Entrant(
            str(getattr(policy, "reads", "not declared")), specs.is_bound(policy), fingerprint(files)
        )
    keys = [
        (label, spec, episode)
        for episode in range(scenario.episodes)
        for label in arenas
        for spec in entrants
        if episode < (most_episodes or {}).get(spec, scenario.episodes)
    ]

    with ExitStack() as stack:
        journal, played = None, {}
        if out is not None:
            fingerprints = {spec: entrant.fingerprint for spec, entrant in entrants.items()}
            journal = stack.enter_context(Journal(Path(out), _identity(scenario, first), fingerprints, redo_changed))
            played = dict(journal.episodes)
        missing = [key for key in keys if key not in played]
        if progress and len(missing) < len(keys):
            note(f"{len(keys) - len(missing)} of {len(keys)} episodes are already in {out}.")
        run = uuid.uuid4().hex
        _arenas[run] = arenas
        stack.callback(_arenas.pop, run, None)
        advance = stack.enter_context(progress_bar(f"{scenario.task} episodes", len(missing), progress))
        play = partial(_play, run, scenario, SAMPLED_EPISODES if samples else 0)
        for index, episode in stack.enter_context(closing((workers or Workers()).as_finished(play, missing))):
            played[missing[index]] = episode
            if journal:
                journal.add(missing[index], episode)
            advance()

    episodes: dict[str, dict[str, list[Episode]]] = {label: {spec: [] for spec in entrants} for label in arenas}
    for key in keys:
        episodes[key[0]][key[1]].append(played[key])
    return Results(scenario.changed(policies=policies), first.task, entrants, reference, episodes)
