"""Which saved episodes still count. Where that cannot be known, they are played again."""

import hashlib
import math
from pathlib import Path

from d2d_train.dependencies import project_fingerprint
from d2d_train.evaluation import specs
from d2d_train.evaluation.evaluator import Evaluator
from d2d_train.evaluation.episode import Episode
from d2d_train.evaluation.journal import Journal
from d2d_train.records import fingerprint, versions
from d2d_train.scenario import Scenario
from d2d_train.terminal import note

_PLAYING_CODE = (
    *("d2d_env", "d2d_baselines", "d2d_train/scenario.py"),
    *(f"d2d_train/evaluation/{name}.py" for name in ("evaluator", "episode", "signalling", "specs")),
)


def open_journal(folder: Path, scenario: Scenario, evaluator: Evaluator, redo: bool) -> Journal:
    """The journal of this very run: other networks or options make another, whose results are not ours to replace."""
    options = evaluator.task.model_dump(mode="json", exclude={"memory_limit_gb", *scenario.sweep})
    identity = {
        "task": scenario.task.removeprefix("d2d/"),
        "seed": scenario.seed,
        "the swept option": next(iter(scenario.sweep), None),
        "the network file's hash": scenario.network and fingerprint([scenario.network]),
        **{f"network.{key}": value for key, value in scenario.network_options.items()},
        **options,
    }
    return Journal(folder, identity, options.keys() - evaluator.task.model_fields_set, redo)


def _fingerprint(spec: str, evaluators: list[Evaluator]) -> str:
    """Of the policy, the task, this project's code and the libraries."""
    task = evaluators[0].fingerprint + "".join(evaluator.mark for evaluator in evaluators)
    agents = () if specs.kind_of(spec) == "baseline" else ("d2d_agents",)
    parts = evaluators[0].load(spec).fingerprint, task, project_fingerprint(*_PLAYING_CODE, *agents), versions()
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _alike(saved: Episode, new: Episode) -> bool:
    first, second = (each.metrics | {"score": each.score, "decision_s": 0.0} for each in (saved, new))
    return first.keys() == second.keys() and all(math.isclose(first[name], second[name]) for name in first)


def _still_counts(journal: Journal, spec: str, evaluator: Evaluator, point: str, episode: int) -> bool:
    """The user's code can read what Python does not report, so it must also repeat one saved episode."""
    if evaluator.load(spec).reads is None:
        return True
    return _alike(journal.episodes[point, spec, episode], evaluator.play(spec, episode))


def discard_stale(journal: Journal, policies: list[str], evaluators: dict[str, Evaluator]) -> None:
    """Void the episodes of each policy for which anything may have changed, and say so."""
    stale = []
    for spec in policies:
        digest, saved = _fingerprint(spec, [*evaluators.values()]), [key for key in journal.episodes if key[1] == spec]
        firsts = {point: episode for point, _, episode in sorted(saved, reverse=True) if point in evaluators}
        reads = evaluators[next(iter(firsts))].load(spec).reads if firsts else None
        holds = bool(saved) and journal.holds(spec, digest, reads or {})
        if not (holds and all(_still_counts(journal, spec, evaluators[point], point, firsts[point]) for point in firsts)):
            journal.declare(spec, digest)
            stale += [spec] * bool(saved)
    if stale:
        note(f"Playing {', '.join(stale)} again: code, weights or files may have changed since the saved episodes.")
