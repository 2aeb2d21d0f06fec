"""An evaluation's episodes, and their summary."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_env import Task
from d2d_env.base.arrays import Array
from d2d_train.evaluation.episode import Episode
from d2d_train.intervals import Interval, mean_interval
from d2d_train.records import fingerprint, hardware, plain, versions
from d2d_train.scenario import Scenario

FORMAT, VERSION = "d2d-evaluation", 1


class Entrant(NamedTuple):
    reads: str
    is_bound: bool
    fingerprint: str


class Summary(NamedTuple):
    """One policy over all its episodes."""

    score: Interval
    difference: Interval | None
    """Its score less the reference's, network by network."""
    metrics: dict[str, float]
    """Means, but for the median "decision_s"."""
    details: dict[str, float]
    reads: str
    bound: bool
    episodes: int


def _means(rows: list[dict[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: float(np.mean([row[name] for row in rows if name in row])) for name in names}


@dataclass(frozen=True)
class Results:
    """Under a sweep, `point` is a label such as "num_rbs=8". It defaults to the first."""

    scenario: Scenario
    task: Task
    entrants: dict[str, Entrant]
    """The scenario's policies, then the reference if it is not among them."""
    reference: str | None
    episodes: dict[str, dict[str, list[Episode]]]
    """[point][policy][episode]"""

    def played(self, spec: str, point: str | None = None) -> list[Episode]:
        return self.episodes[next(iter(self.episodes)) if point is None else point][spec]

    def scores(self, spec: str, point: str | None = None) -> Array:
        """[episode]"""
        return np.array([episode.score for episode in self.played(spec, point)])

    def summary(self, spec: str, point: str | None = None) -> Summary:
        played, scores, difference = self.played(spec, point), self.scores(spec, point), None
        if self.reference is not None:
            reference = self.scores(self.reference, point)
            difference = mean_interval(scores[: len(reference)] - reference[: len(scores)])
        metrics = _means([episode.metrics for episode in played])
        metrics["decision_s"] = float(np.median([episode.metrics["decision_s"] for episode in played]))
        details = _means([episode.details for episode in played])
        reads, bound, _ = self.entrants[spec]
        return Summary(mean_interval(scores), difference, metrics, details, reads, bound, len(played))

    def ranking(self, point: str | None = None) -> dict[str, Summary]:
        """Every entrant, best first, with bounds last. The paired difference decides, where there is one."""
        summaries = {spec: self.summary(spec, point) for spec in self.entrants}
        return dict(
            sorted(summaries.items(), key=lambda item: (item[1].bound, -(item[1].difference or item[1].score).mean))
        )

    def _point(self, point: str | None) -> dict[str, Any]:
        reference = self.reference and {"policy": self.reference, **self.summary(self.reference, point)._asdict()}
        policies = {spec: self.summary(spec, point)._asdict() for spec in self.scenario.policies}
        return {"policies": policies, "reference": reference}

    def document(self) -> dict[str, Any]:
        """The contents of results.json."""
        scenario, network, sweep = self.scenario, None, None
        if scenario.network is not None:
            network = {"file": str(scenario.network), "options": scenario.network_options}
            network["fingerprint"] = fingerprint([scenario.network])
        for key, values in scenario.sweep.items():
            points = [
                {"value": value, **self._point(label)} for value, label in zip(values, self.episodes, strict=True)
            ]
            sweep = {"option": key, "points": points}
        return plain(
            {
                "format": FORMAT,
                "version": VERSION,
                "task": scenario.task,
                "seed": scenario.seed,
                "episodes": scenario.episodes,
                "score_name": self.task.score_name,
                **self._point(None),
                "sweep": sweep,
                "options": self.task.model_dump(mode="json"),
                "network": network,
                "fingerprints": {spec: entrant.fingerprint for spec, entrant in self.entrants.items()},
                "versions": versions(),
                "hardware": hardware(),
            }
        )
