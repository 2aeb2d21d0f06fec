"""The search behind `best-rule`: several rules are fitted briefly, and the most promising are fitted further.

Budgets are counted in episodes, never in seconds, so a fit is the same on every machine and with any number of cores.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from d2d_baselines.algorithm import LINEAR_RULE, LOCAL_RULE, OURS, TDMA, VARIANTS, Algorithm
from d2d_baselines.catalog import algorithms, make
from d2d_baselines.levels import NEIGHBOURS
from d2d_baselines.params import Fit
from d2d_baselines.stage import Stage
from d2d_baselines.tuning import Tuned, tune
from d2d_baselines.tuning.search import Progress
from d2d_baselines.tuning.subjects import Registered
from d2d_baselines.tuning.trials import Episodes
from d2d_env import InputError, Task
from d2d_env.problem import problem_of
from d2d_env.sim.simulator import Simulator

_GENERATIONS = 24
"""Of a search, unless `Contest._generations` has a reason for another number."""
_LATER_STEPS = (0.8, 0.55, 0.35)
"""The further searches, each with its first step as a share of the rule's."""
_WITHIN_REACH = 0.85
"""The linear rule has many constants, and so starts slowly. It gets the first further search if it has come this share
of the way from `tdma` to the leader."""
_WORK = 160_000
"""What one candidate plays in a generation, counted as `_work` does. It sets the number of networks."""
_FEWEST_NETWORKS, _MOST_NETWORKS = 2, 16
_CHEAP = 100
"""Where that work is enough for this many networks, the further searches are twice as long."""
_VALIDATION_FACTOR = 8
_MOST_SEARCHES = 4 + len(_LATER_STEPS)

Keep = Callable[[int, Callable[..., Tuned]], Tuned]
"""Given a search's number and the search, returns its result. It may have kept that from an earlier run."""


class _Entrant(NamedTuple):
    policy: str
    population: int
    step: float


_TDMA = _Entrant(OURS + TDMA, population=4, step=0.05)
_OWN = _Entrant(LOCAL_RULE, population=10, step=0.15)
_LINEAR = _Entrant(OURS + LINEAR_RULE, population=20, step=0.035)


def own_rule(task: Task) -> Stage | None:
    """Return the `local-rule` that was made for the task's `problem`, if there is one and it can play the task."""
    algorithms()
    rules = [each for each in VARIANTS[LOCAL_RULE] if each.problems and each.fits(task) and _is_local(each, task)]
    changes = task.moves or problem_of(task).has_state
    best = max(rules, key=lambda each: (each.moving == changes, each.task is not None), default=None)
    return None if best is None else Stage(best, {}).for_task(task)


def _is_local(algorithm: Algorithm, task: Task) -> bool:
    can_play = task.power == "agent" or algorithm.decides == "rb"
    return can_play and algorithm.kind == "rule" and algorithm.reads != NEIGHBOURS


def _work(simulator: Simulator) -> int:
    """Return the cost of an episode: its observed RBs, plus a share of the gains that its steps read or draw anew."""
    _, receivers, stored_rbs = simulator.networks[0].stored_gain.shape
    gains = receivers * (stored_rbs if simulator.task.moves else 1)
    options = simulator.num_rbs * (2 if simulator.rules.choose_mode else 1)
    return simulator.horizon * simulator.num_links * (options + gains // 16)


def _score(tuned: Tuned) -> float:
    return -math.inf if tuned.score is None else tuned.score


class Contest:
    """All searches end on the same validation networks, so their scores can be compared."""

    def __init__(self, task: Task, drops: Any, keep: Keep, progress: Progress) -> None:
        self._task = task
        self._drops = drops
        self._keep = keep
        self._progress = progress
        self._simulator = Episodes(task, drops, 1).simulator()
        self._affordable = affordable = _WORK / _work(self._simulator)
        self._networks = min(max(round(affordable), _FEWEST_NETWORKS), _MOST_NETWORKS)
        self._results: list[Tuned] = []

    def _generations(self, entrant: _Entrant, is_later: bool) -> int:
        """On large networks, searches are shorter. The linear rule's keep at least half of their length."""
        if entrant is _TDMA:
            share = 1 / 8
        elif is_later and self._affordable >= _CHEAP:
            share = 2
        elif entrant is _LINEAR:
            share = min(max(self._affordable / _FEWEST_NETWORKS, 0.5), 1)
        else:
            share = min(2 * self._affordable, 1)
        return math.ceil(share * _GENERATIONS)

    def _search(self, entrant: _Entrant, start: Fit | None, step_share: float = 1.0) -> Tuned:
        number = len(self._results)
        generations = self._generations(entrant, is_later=step_share < 1)
        parts = 2 * _GENERATIONS + 1

        def progress(done: int, total: int) -> None:
            self._progress(number * parts + done * parts // total, _MOST_SEARCHES * parts)

        sizes = {"networks": self._networks, "validation": _VALIDATION_FACTOR * self._networks}
        settings = {"generations": generations, "population": entrant.population, "step": step_share * entrant.step}
        search = partial(tune, entrant.policy, self._task, self._drops, start=start, progress=progress)
        self._results.append(self._keep(number, partial(search, **sizes, **settings)))
        return self._results[-1]

    def _enter_own_rule(self, stage: Stage, like: Tuned) -> None:
        start = Fit(stage.options, stage.fit.tuning if stage.fit else None)
        if Registered(LOCAL_RULE, self._task, self._drops, start).ranges:
            self._search(_OWN, start)
            return
        validation = Episodes(self._task, self._drops, like.validation_networks, validation=True)
        score = float(validation.play(make(LOCAL_RULE, self._task, start), together=stage.algorithm.batched).mean())
        as_it_is = {"policy": LOCAL_RULE, "constants": stage.options, "num_constants": 0, "episodes": 0, "decisions": 0}
        self._results.append(like.model_copy(update=as_it_is | {"start_score": score, "score": score}))

    def _periods(self, turns: Tuned) -> list[int]:
        """Turns can pay only where every step counts. The cycle is then as long as that of the fitted `tdma`."""
        simulator = self._simulator
        groups = math.ceil(simulator.roster.rows.size / int(turns.constants["together"]))
        return sorted({1, math.ceil(groups / simulator.num_rbs) if simulator.averaged else 1})

    def winner(self) -> Tuned:
        """Return the best rule's fit. Its budget is that of all searches, and its start is the task's own rule."""
        results = self._results
        first = turns = self._search(_TDMA, None)
        if (stage := own_rule(self._task)) is not None:
            with suppress(InputError):  # A subclass may have dropped a feature that the rule reads.
                self._enter_own_rule(stage, turns)
                first = results[-1]
        for period in self._periods(turns):
            self._search(_LINEAR, Fit({"timing.period": period}))

        for share in _LATER_STEPS:
            chosen = max((each for each in results[1:] if each.num_constants), key=_score)
            linear = max((each for each in results if each.policy == _LINEAR.policy), key=_score)
            way = _score(chosen) - _score(turns)
            if share == _LATER_STEPS[0] and _score(linear) - _score(turns) >= _WITHIN_REACH * way:
                chosen = linear
            self._search(_LINEAR if chosen is linear else _OWN, chosen.fit, share)

        best = max(results, key=_score)
        budget = {name: sum(getattr(each, name) for each in results) for name in ("episodes", "decisions")}
        earlier = first.earlier if best.policy == LOCAL_RULE else None
        return best.model_copy(update=budget | {"start_score": first.start_score, "earlier": earlier})
