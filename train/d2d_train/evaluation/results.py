"""An evaluation's episodes, and their summary."""

from dataclasses import dataclass, field
from functools import cached_property, singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr

from d2d_baselines.algorithm import BEST_RULE, OURS, our_name
from d2d_baselines.levels import LEVELS, NEIGHBOURS, highest, rank
from d2d_baselines.tuning import Tuned
from d2d_env import Task
from d2d_env.base.arrays import Array
from d2d_env.problem import problem_of
from d2d_train.evaluation.episode import Episode
from d2d_train.evaluation.intervals import (
    TIE,
    Difference,
    Interval,
    mean_interval,
    paired_difference,
    ratio_interval,
    unit_of,
    widened,
)
from d2d_train.evaluation.knowledge import UNDECLARED
from d2d_train.evaluation.scenario import Scenario
from d2d_train.evaluation.specs import CENTRAL, CONTROLS, LOCAL_RULE, MEASURED_CENTRAL
from d2d_train.runtime.records import fingerprint, hardware, plain, versions

FORMAT = "d2d-evaluation"
VERSION = 1
_LEAST_ROOM = 1e-100
"""As a share of the largest score. A position in less room than this could overflow."""


class Budget(NamedTuple):
    """What it took to tune a rule, or to train an agent."""

    constants: int | None
    """How many were tuned. None for an agent."""
    decisions: int | None
    """Links x steps x episodes, if they were counted."""
    text: str = ""
    """The budget in words, for where they were not. For an agent, only the part that was not."""


class PolicyInfo(NamedTuple):
    reads: str
    """As the policy declares it."""
    is_bound: bool
    fingerprint: str
    remarks: tuple[str, ...] = ()
    """What a reader of its score should know, such as that it was trained on these networks."""
    budget: Budget | None = None
    other_objective: bool = False
    """It was made for another objective than the one scored."""


class Point(NamedTuple):
    """What depends on the swept value, besides the episodes."""

    task: Task
    policies: dict[str, PolicyInfo]


class Summary(NamedTuple):
    """One policy over all its episodes."""

    score: Interval
    difference: Difference | None
    """Its score less the reference's, network by network."""
    metrics: dict[str, float]
    """Means, but for the median "decision_s"."""
    details: dict[str, float]
    reads: str
    """As declared, or the higher level that it was seen to read."""
    bound: bool
    episodes: int
    networks: int
    """The distinct ones among its episodes."""
    position: Interval | None
    """0 at `Results.rule` and 1 at `Results.ceiling`. None unless `Results.has_positions`."""
    name: str
    remarks: tuple[str, ...]
    budget: Budget | None
    other_objective: bool
    seeds: int
    """How many training runs it is the mean of."""

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"budget": self.budget and self.budget._asdict()}


def _by_network(played: list[Episode], values: Any) -> Array:
    """[network]: the mean of `values[episode]` on each distinct network. A replay is no new sample."""
    groups = np.unique([each.network or f"#{index}" for index, each in enumerate(played)], return_inverse=True)[1]
    unit = unit_of(values)
    return np.bincount(groups, np.divide(values, unit)) / np.bincount(groups) * unit


def _samples(played: list[Episode], values: Any) -> Array:
    """What an interval is taken over: the networks or, if there is only one, its episodes."""
    means = _by_network(played, values)
    return means if means.size > 1 else np.asarray(values)


def _means(played: list[Episode], part: str) -> dict[str, float]:
    """Of each figure in the episodes' "metrics" or "details", with every network counted once."""
    means = {}
    for name in dict.fromkeys(name for episode in played for name in getattr(episode, part)):
        having = [episode for episode in played if name in getattr(episode, part)]
        means[name] = mean_interval(_by_network(having, [getattr(episode, part)[name] for episode in having])).mean
    return means


@singledispatch
def html_of(results: object) -> str | None:
    """Return what a notebook shows. `tables.py` registers the answer, since it imports this module."""
    return None


@dataclass(frozen=True, repr=False)
class Results:
    """What `evaluate` returns: every episode, and the statistics that the tables show.

    The methods share two arguments. `spec` names a policy as the scenario does. Under a sweep, `point` is a label such
    as "num_rbs=8", and defaults to the first. Either raises `KeyError` if it was not played. Scores are in the unit
    that `score_name` states. An interval has a `mean`, and the `low` and `high` ends of its 95% confidence interval.

    In Jupyter, it displays as the main table, with the notes that a reader of the scores needs.

    Example:
        >>> from d2d_train.evaluation import Scenario, evaluate
        >>> scenario = Scenario(task="Overlay-v0", policies=["random"], episodes=4, controls=False)
        >>> results = evaluate(scenario, progress=False)
        >>> results.scores("random").shape
        (4,)
        >>> list(results.ranking())  # The task's reference has played too.
        ['iadrmp', 'random']
    """

    scenario: Scenario
    """What was played. Its `policies` include any that joined, such as `best-rule`."""
    task: Task
    """The task with its options, at the first point."""
    entrants: dict[str, PolicyInfo]
    """The scenario's policies, then the reference and the controls if they are not among them."""
    reference: str | None
    """The SPEC that differences are taken to, or None if no reference could play."""
    episodes: dict[str, dict[str, list[Episode]]]
    """By point, policy and episode."""
    read: dict[str, str] = field(default_factory=dict)
    """By point: the line that says how the network file was read."""
    drops: int | None = None
    """How many of the network file's drops there were to play."""
    seeds: dict[str, list[str]] = field(default_factory=dict)
    """By folder of seeds: its runs. `episodes` has those of each run, and their means under the folder's SPEC."""
    fits: dict[str, Tuned] = field(default_factory=dict)
    """By point: the fit of `best-rule`, if any policy needed it."""
    options: dict[str, Any] | None = None
    """The task's options as they were used, at the first point."""
    points: dict[str, Point] = field(default_factory=dict)
    """By point: the task and the policies there. `task` and `entrants` are those of the first."""

    def __repr__(self) -> str:
        scenario = self.scenario
        sweep = f", sweep={scenario.written_sweep()}" if scenario.sweep else ""
        return f"<Results task={scenario.task!r}, episodes={scenario.episodes}, policies={[*self.policies]}{sweep}>"

    def _repr_html_(self) -> str | None:
        return html_of(self)

    def at(self, point: str | None) -> Point:
        """Return the task at one swept value, and what is known of the policies there."""
        return self.points.get(point or "") or Point(self.task, self.entrants)

    @cached_property
    def swept_values(self) -> list[Any]:
        """The values of the sweep, one for each point. A function stands by its name."""
        return next(iter(self.scenario.written_sweep().values()), [])

    @property
    def policies(self) -> dict[str, PolicyInfo]:
        """By SPEC: every row of the tables. `entrants` is the name under which this was first released."""
        return self.entrants

    @property
    def score_name(self) -> str:
        """What the score measures, with its unit. If a sweep changes that, it names them all."""
        return " or ".join(dict.fromkeys(map(self.score_name_at, self.episodes)))

    def score_name_at(self, point: str | None) -> str:
        """Return what the score measures at one swept value."""
        return problem_of(self.at(point).task).objective.name

    @property
    def has_several_scores(self) -> bool:
        """Whether a sweep changes what the score measures."""
        return self.score_name != self.score_name_at(None)

    def differences(self, point: str | None = None) -> tuple[str, ...]:
        """Return how the problem differs from the one that `local-rule` was fitted to, such as `("num_rbs=4",)`."""
        return problem_of(self.at(point).task, self.scenario.network).differences

    @property
    def rule(self) -> str:
        """The control that room is measured from: `best-rule` if it played, and otherwise `local-rule`."""
        return next((spec for spec in (our_name(BEST_RULE), OURS + BEST_RULE) if spec in self.policies), LOCAL_RULE)

    @property
    def ceiling(self) -> str:
        """The control that room is measured to: `central`, on no better knowledge than devices can have."""
        return MEASURED_CENTRAL if MEASURED_CENTRAL in self.policies else CENTRAL

    def name(self, spec: str) -> str:
        """What tables and figures call the policy."""
        return self.scenario.names.get(spec, spec)

    def played(self, spec: str, point: str | None = None) -> list[Episode]:
        """Return the policy's episodes in order, each with its `score` and its `metrics`."""
        return self.episodes[next(iter(self.episodes)) if point is None else point][spec]

    def scores(self, spec: str, point: str | None = None) -> Array:
        """Return the policy's scores as `[episode]`."""
        return np.array([episode.score for episode in self.played(spec, point)])

    def _shared(self, specs: tuple[str, ...], point: str | None) -> tuple[list[Episode], list[Array]]:
        """The episodes that all these policies played, and each one's scores on them."""
        count = min(len(self.played(spec, point)) for spec in specs)
        return self.played(specs[0], point)[:count], [self.scores(spec, point)[:count] for spec in specs]

    def _seed_half_width(self, spec: str, point: str | None, count: int, metric: str | None = None) -> float:
        """Of the interval over a policy's training seeds, on the first `count` episodes. Zero for a single run."""
        means = []
        for run in self.seeds.get(spec, []):
            played = self.played(run, point)[:count]
            score = mean_interval(_by_network(played, [each.score for each in played])).mean
            means.append(score if metric is None else _means(played, "metrics").get(metric))
        known = [mean for mean in means if mean is not None]
        return mean_interval(known).half_width if known else 0.0

    def difference(self, spec: str, rival: str, point: str | None = None) -> Difference:
        """Return `spec`'s score less `rival`'s, network by network: an interval with `median`, `wins` and `ties`."""
        played, scores = self._shared((spec, rival), point)
        interval: Interval = paired_difference(*(_samples(played, each) for each in scores))
        if spec != rival:
            interval = widened(interval, *(self._seed_half_width(each, point, len(played)) for each in (spec, rival)))
        found = Difference(*interval)
        vars(found).update(vars(paired_difference(*(_by_network(played, each) for each in scores))))
        return found

    def metric(self, spec: str, name: str, point: str | None = None) -> Interval | None:
        """Return the mean of one of the episodes' metrics, with its interval. None if no episode has it."""
        played = self.played(spec, point)
        having = [episode for episode in played if name in episode.metrics]
        if not having:
            return None
        interval = mean_interval(_samples(having, [episode.metrics[name] for episode in having]))
        return widened(interval, self._seed_half_width(spec, point, len(played), name))

    def room(self, point: str | None = None) -> Difference | None:
        """Return the lead of `ceiling` over `rule`, if both played."""
        if self.rule in self.policies and self.ceiling in self.policies:
            return self.difference(self.ceiling, self.rule, point)
        return None

    def has_room(self, point: str | None = None) -> bool:
        """Whether that lead is clear of chance, by its interval or by a sign test. If not, a share of it is noise.

        The sign test finds a lead that holds on nearly all networks, but whose size varies widely.
        """
        room = self.room(point)
        if room is None:
            return False
        played, (scores, _) = self._shared((self.ceiling, self.rule), point)
        networks = _by_network(played, scores).size
        least = np.abs(TIE * scores).mean()
        decided = round(networks * (1 - room.ties))
        lost = decided - round(networks * room.wins)
        return bool(room.low > least or (room.mean > least and bdtr(lost, decided, 0.5) < 0.025))

    def leads_over(self, rival: str, point: str | None = None) -> dict[str, Difference]:
        """Return the played policies whose mean score is above that of `rival`, each with its lead."""
        if rival not in self.policies:
            return {}
        least = np.abs(TIE * self.scores(rival, point)).mean()
        played = [spec for spec, info in self.policies.items() if not info.is_bound]
        leads = {spec: self.difference(spec, rival, point) for spec in played}
        return {spec: lead for spec, lead in leads.items() if lead.mean > least}

    def leads_over_central(self, point: str | None = None) -> dict[str, Difference]:
        """Return `leads_over` for `central`."""
        return self.leads_over(CENTRAL, point)

    def _reads(self, spec: str, point: str | None) -> str:
        return highest([self.at(point).policies[spec].reads, *(each.reads for each in self.played(spec, point))])

    def above_the_ceiling(self, point: str | None = None) -> list[str]:
        """Return the local policies that beat `central`. Those that hear only their neighbours count as local."""
        return [spec for spec in self.leads_over(CENTRAL, point) if rank(self._reads(spec, point)) <= rank(NEIGHBOURS)]

    def blind_winners(self, point: str | None = None) -> list[str]:
        """Return the policies that read nothing, and yet beat `rule`."""
        return [spec for spec in self.leads_over(self.rule, point) if self._reads(spec, point) == LEVELS[0]]

    @cached_property
    def _has_positions(self) -> dict[str, bool]:
        return {
            point: self.has_room(point) and not self.above_the_ceiling(point) and not self.blind_winners(point)
            for point in self.episodes
        }

    def has_positions(self, point: str | None = None) -> bool:
        """Whether there is room, no local policy beats `central`, and none that reads nothing beats `rule`."""
        return self._has_positions[point or next(iter(self.episodes))]

    def position(self, spec: str, point: str | None = None) -> Interval | None:
        """Return the share of the way from `rule` to `ceiling` that the policy's mean score covers, or None."""
        if not self.has_positions(point):
            return None
        played, scores = self._shared((spec, self.rule, self.ceiling), point)
        unit = unit_of(*scores)
        own, low, high = (_samples(played, each / unit) for each in scores)
        room = float((high - low).mean())
        if room <= _LEAST_ROOM:
            return None
        seeds = self._seed_half_width(spec, point, len(played)) / unit
        return widened(ratio_interval(own - low, high - low), seeds / room)

    @cached_property
    def _summaries(self) -> dict[tuple[str, str | None], Summary]:
        return {}

    def summary(self, spec: str, point: str | None = None) -> Summary:
        """Return the policy's row of the table, whose fields are the JSON keys in the results reference."""
        if (spec, point) not in self._summaries:
            self._summaries[spec, point] = self._summary(spec, point)
        return self._summaries[spec, point]

    def _summary(self, spec: str, point: str | None) -> Summary:
        played = self.played(spec, point)
        scores = self.scores(spec, point)
        info = self.at(point).policies[spec]
        decision_s = float(np.median([episode.metrics["decision_s"] for episode in played]))
        reads = self._reads(spec, point)
        remarks = info.remarks
        if reads != info.reads and info.reads != UNDECLARED:
            remarks += (f"It declares that it reads {info.reads}, but was seen to read {reads}.",)
        return Summary(
            score=widened(mean_interval(_samples(played, scores)), self._seed_half_width(spec, point, len(played))),
            difference=None if self.reference is None else self.difference(spec, self.reference, point),
            metrics=_means(played, "metrics") | {"decision_s": decision_s},
            details=_means(played, "details"),
            reads=reads,
            bound=info.is_bound,
            episodes=len(played),
            networks=_by_network(played, scores).size,
            position=self.position(spec, point),
            name=self.name(spec),
            remarks=remarks,
            budget=info.budget,
            other_objective=info.other_objective,
            seeds=len(self.seeds.get(spec, [spec])),
        )

    def ranking(self, point: str | None = None) -> dict[str, Summary]:
        """Return every summary by SPEC, best first and bounds last. The paired difference decides, if there is one."""
        summaries = {spec: self.summary(spec, point) for spec in self.policies}
        return dict(
            sorted(summaries.items(), key=lambda item: (item[1].bound, -(item[1].difference or item[1].score).mean))
        )

    def _point(self, point: str) -> dict[str, Any]:
        controls = [spec for spec in (*CONTROLS, MEASURED_CENTRAL, self.rule) if spec in self.policies]
        room = self.room(point)
        fit = self.fits.get(point)
        return {
            "score_name": self.score_name_at(point),
            "differences": self.differences(point),
            "policies": {spec: self.summary(spec, point).as_json() for spec in self.scenario.policies},
            "reference": self.reference and {"policy": self.reference, **self.summary(self.reference, point).as_json()},
            "controls": {spec: self.summary(spec, point).as_json() for spec in controls},
            "room": room and room._asdict() | {"exists": self.has_room(point), "from": self.rule, "to": self.ceiling},
            "beat_central": list(self.leads_over_central(point)),
            "fitted_rule": fit and fit.model_dump(mode="json"),
        }

    def document(self) -> dict[str, Any]:
        """Return the contents of results.json, as plain dicts and lists."""
        scenario = self.scenario
        sweep = None
        network: dict[str, Any] | None = None
        if scenario.network is not None:
            network = {"file": str(scenario.network), "options": scenario.network_options}
            network["fingerprint"] = fingerprint([scenario.network])
            network["read"] = next(iter(self.read.values()), None)
        for key in scenario.sweep:
            points = [
                {"value": value, **self._point(label), "read": self.read.get(label)}
                for value, label in zip(self.swept_values, self.episodes, strict=True)
            ]
            sweep = {"option": key, "points": points}
        return plain(
            {
                "format": FORMAT,
                "version": VERSION,
                "task": scenario.task,
                "seed": scenario.seed,
                "episodes": scenario.episodes,
                **self._point(next(iter(self.episodes))),
                "sweep": sweep,
                "options": self.options or self.task.model_dump(mode="json"),
                "network": network,
                "fingerprints": {spec: info.fingerprint for spec, info in self.policies.items()},
                "versions": versions(),
                "hardware": hardware(),
            }
        )
