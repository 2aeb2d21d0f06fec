"""An evaluation's episodes, and their summary."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr

from d2d_env import Task
from d2d_env.base.arrays import Array
from d2d_train.evaluation.episode import Episode
from d2d_train.evaluation.specs import CENTRAL, CONTROLS, LOCAL_RULE
from d2d_train.intervals import TIE, Difference, Interval, mean_interval, paired_difference, ratio_interval
from d2d_train.records import fingerprint, hardware, plain, versions
from d2d_train.scenario import Scenario

FORMAT, VERSION = "d2d-evaluation", 1


class PolicyInfo(NamedTuple):
    reads: str
    is_bound: bool
    fingerprint: str
    remarks: tuple[str, ...] = ()
    """What a reader of its score should know, such as that it was trained on these networks."""


class Summary(NamedTuple):
    """One policy over all its episodes."""

    score: Interval
    difference: Difference | None
    """Its score less the reference's, network by network."""
    metrics: dict[str, float]
    """Means, but for the median "decision_s"."""
    details: dict[str, float]
    reads: str
    bound: bool
    episodes: int
    networks: int
    """The distinct ones among its episodes."""
    position: Interval | None
    """0 at `local-rule` and 1 at `central`. None without them, or without room between them."""
    name: str
    remarks: tuple[str, ...]


def _by_network(played: list[Episode], values: Any) -> Array:
    """[network]: the mean of `values[episode]` on each distinct network. A replay is no new sample."""
    groups = np.unique([each.network or f"#{index}" for index, each in enumerate(played)], return_inverse=True)[1]
    return np.bincount(groups, values) / np.bincount(groups)


def _samples(played: list[Episode], values: Any) -> Array:
    """What an interval is taken over: the networks or, if there is only one, its episodes."""
    means = _by_network(played, values)
    return means if means.size > 1 else np.asarray(values)


def _means(played: list[Episode], part: str) -> dict[str, float]:
    """Of each figure in the episodes' "metrics" or "details", with every network counted once."""
    means = {}
    for name in dict.fromkeys(name for episode in played for name in getattr(episode, part)):
        having = [episode for episode in played if name in getattr(episode, part)]
        means[name] = float(_by_network(having, [getattr(episode, part)[name] for episode in having]).mean())
    return means


@dataclass(frozen=True)
class Results:
    """Under a sweep, `point` is a label such as "num_rbs=8". It defaults to the first."""

    scenario: Scenario
    task: Task
    entrants: dict[str, PolicyInfo]
    """The scenario's policies, then the reference and the controls if they are not among them."""
    reference: str | None
    episodes: dict[str, dict[str, list[Episode]]]
    """By point, policy and episode."""
    read: dict[str, str] = field(default_factory=dict)
    """By point: the line that says how the network file was read."""
    drops: int | None = None
    """How many of the network file's drops there were to play."""

    def name(self, spec: str) -> str:
        """What tables and figures call the policy."""
        return self.scenario.names.get(spec, spec)

    def played(self, spec: str, point: str | None = None) -> list[Episode]:
        return self.episodes[next(iter(self.episodes)) if point is None else point][spec]

    def scores(self, spec: str, point: str | None = None) -> Array:
        """[episode]"""
        return np.array([episode.score for episode in self.played(spec, point)])

    def _shared(self, specs: tuple[str, ...], point: str | None) -> tuple[list[Episode], list[Array]]:
        """The episodes that all these policies played, and each one's scores on them."""
        count = min(len(self.played(spec, point)) for spec in specs)
        return self.played(specs[0], point)[:count], [self.scores(spec, point)[:count] for spec in specs]

    def difference(self, spec: str, rival: str, point: str | None = None) -> Difference:
        """One policy's score less another's, network by network."""
        played, scores = self._shared((spec, rival), point)
        found = paired_difference(*(_samples(played, each) for each in scores))
        vars(found).update(vars(paired_difference(*(_by_network(played, each) for each in scores))))
        return found

    def room(self, point: str | None = None) -> Difference | None:
        """The lead of `central` over `local-rule`, if both played."""
        return self.difference(CENTRAL, LOCAL_RULE, point) if set(CONTROLS) <= set(self.entrants) else None

    def has_room(self, point: str | None = None) -> bool:
        """Whether that lead is clear of chance, by its interval or by a sign test. If not, a share of it is noise.

        The sign test finds a lead that holds on nearly all networks, but whose size varies widely.
        """
        room = self.room(point)
        if room is None:
            return False
        played, (scores, _) = self._shared((CENTRAL, LOCAL_RULE), point)
        networks, least = _by_network(played, scores).size, TIE * np.abs(scores).mean()
        decided, won = round(networks * (1 - room.ties)), round(networks * room.wins)
        return bool(room.low > least or (room.mean > least and bdtr(decided - won, decided, 0.5) < 0.025))

    def position(self, spec: str, point: str | None = None) -> Interval | None:
        """The share of the way from `local-rule` to `central` that the policy's mean score covers."""
        if not self.has_room(point):
            return None
        played, scores = self._shared((spec, *CONTROLS), point)
        own, low, high = (_samples(played, each) for each in scores)
        return ratio_interval(own - low, high - low) if high.mean() > low.mean() else None

    @cached_property
    def _summaries(self) -> dict[tuple[str, str | None], Summary]:
        return {}

    def summary(self, spec: str, point: str | None = None) -> Summary:
        if (spec, point) not in self._summaries:
            self._summaries[spec, point] = self._summary(spec, point)
        return self._summaries[spec, point]

    def _summary(self, spec: str, point: str | None) -> Summary:
        played, scores, info = self.played(spec, point), self.scores(spec, point), self.entrants[spec]
        decision_s = float(np.median([episode.metrics["decision_s"] for episode in played]))
        return Summary(
            score=mean_interval(_samples(played, scores)),
            difference=None if self.reference is None else self.difference(spec, self.reference, point),
            metrics=_means(played, "metrics") | {"decision_s": decision_s},
            details=_means(played, "details"),
            reads=info.reads,
            bound=info.is_bound,
            episodes=len(played),
            networks=_by_network(played, scores).size,
            position=self.position(spec, point),
            name=self.name(spec),
            remarks=info.remarks,
        )

    def ranking(self, point: str | None = None) -> dict[str, Summary]:
        """Every info, best first, with bounds last. The paired difference decides, where there is one."""
        summaries = {spec: self.summary(spec, point) for spec in self.entrants}
        return dict(
            sorted(summaries.items(), key=lambda item: (item[1].bound, -(item[1].difference or item[1].score).mean))
        )

    def _point(self, point: str | None) -> dict[str, Any]:
        reference = self.reference and {"policy": self.reference, **self.summary(self.reference, point)._asdict()}
        policies = {spec: self.summary(spec, point)._asdict() for spec in self.scenario.policies}
        controls = {spec: self.summary(spec, point)._asdict() for spec in CONTROLS if spec in self.entrants}
        room = self.room(point)
        measured = room and room._asdict() | {"exists": self.has_room(point)}
        return {"policies": policies, "reference": reference, "controls": controls, "room": measured}

    def document(self) -> dict[str, Any]:
        """The contents of results.json."""
        scenario, sweep = self.scenario, None
        network: dict[str, Any] | None = None
        if scenario.network is not None:
            network = {"file": str(scenario.network), "options": scenario.network_options}
            network["fingerprint"] = fingerprint([scenario.network])
            network["read"] = next(iter(self.read.values()), None)
        for key, values in scenario.sweep.items():
            points = [
                {"value": value, **self._point(label), "read": self.read.get(label)}
                for value, label in zip(values, self.episodes, strict=True)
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
                "fingerprints": {spec: info.fingerprint for spec, info in self.entrants.items()},
                "versions": versions(),
                "hardware": hardware(),
            }
        )
