"""Which saved episodes still count. Where that cannot be known, they are played again."""

import hashlib
import math
from pathlib import Path

from d2d_train.dependencies import project_fingerprint
from d2d_train.evaluation import specs
from d2d_train.evaluation.arena import Arena
from d2d_train.evaluation.episode import Episode
from d2d_train.evaluation.journal import Journal
from d2d_train.records import fingerprint, versions
from d2d_train.scenario import Scenario
from d2d_train.terminal import note

_PLAYING_CODE = (
    *("d2d_env", "d2d_baselines", "d2d_train/scenario.py"),
    *(f"d2d_train/evaluation/{name}.py" for name in ("arena", "episode", "signalling", "specs")),
)


def open_journal(folder: Path, scenario: Scenario, arena: Arena, redo: bool) -> Journal:
    """The journal of this very run: other networks or options make another, whose results are not ours to replace."""
    options = arena.task.model_dump(mode="json", exclude={"memory_limit_gb", *scenario.sweep})
    identity = {
        "task": scenario.task.removeprefix("d2d/"),
        "seed": scenario.seed,
        "the swept option": next(iter(scenario.sweep), None),
        "the network file's hash": scenario.network and fingerprint([scenario.network]),
        **{f"network.{key}": value for key, value in scenario.network_options.items()},
        **options,
    }
    return Journal(folder, identity, options.keys() - arena.task.model_fields_set, redo)


def _fingerprint(spec: str, arenas: list[Arena]) -> str:
    """Of the policy, the task, this project's code and the libraries."""
    task = arenas[0].fingerprint + "".join(arena.mark for arena in arenas)
    agents = () if specs.kind_of(spec) == "baseline" else ("d2d_agents",)
    parts = arenas[0].enter(spec).fingerprint, task, project_fingerprint(*_PLAYING_CODE, *agents), versions()
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _alike(saved: Episode, new: Episode) -> bool:
    first, second = (each.metrics | {"score": each.score, "decision_s": 0.0} for each in (saved, new))
    return first.keys() == second.keys() and all(math.isclose(first[name], second[name]) for name in first)


def _still_counts(journal: Journal, spec: str, arena: Arena, point: str, episode: int) -> bool:
    """The user's code can read what Python does not report, so it must also repeat one saved episode."""
    if arena.enter(spec).reads is None:
        return True
    return _alike(journal.episodes[point, spec, episode], arena.play(spec, episode))


def discard_stale(journal: Journal, policies: list[str], arenas: dict[str, Arena]) -> None:
    """Void the episodes of each policy for which anything may have changed, and say so."""
    stale = []
    for spec in policies:
        digest, saved = _fingerprint(spec, [*arenas.values()]), [key for key in journal.episodes if key[1] == spec]
        firsts = {point: episode for point, _, episode in sorted(saved, reverse=True) if point in arenas}
        reads = arenas[next(iter(firsts))].enter(spec).reads if firsts else None
        holds = bool(saved) and journal.holds(spec, digest, reads or {})
        if not (holds and all(_still_counts(journal, spec, arenas[point], point, firsts[point]) for point in firsts)):
            journal.declare(spec, digest)
            stale += [spec] * bool(saved)
    if stale:
        note(f"Playing {', '.join(stale)} again: code, weights or files may have changed since the saved episodes.")
