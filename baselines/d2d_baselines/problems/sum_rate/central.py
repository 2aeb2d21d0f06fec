"""Overlay, Underlay and Mobility: IADRMPIC, kicked out of one local optimum after another."""

import copy

import numpy as np

from d2d_baselines.abrardo.climbs import best_climb
from d2d_baselines.abrardo.dual_bound import dual_bound
from d2d_baselines.abrardo.game import Game, game_of, single_user_w, toll_of
from d2d_baselines.abrardo.iadrmp_ms import iadrmp_ms
from d2d_baselines.abrardo.iadrmpic import Progress, iadrmpic
from d2d_baselines.abrardo.outcome import PROBLEMS
from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_baselines.common.effort import Effort, rounds_of
from d2d_env import Network
from d2d_env.base.arrays import Array

_ROUNDS, _KICKS = 30, 8
_MOST_MULTIPLIERS = 8
"""`dual-bound` takes seconds with more."""


def _kicked(game: Game, power_w: Array, alone_w: Array, count: int, rng: np.random.Generator) -> Array:
    """[start, rb, link]: on each RB, a few links or many fall silent or send as if they were alone."""
    shape = (count, *power_w.shape)
    kicked = rng.random(shape) < rng.random((count, len(power_w), 1)) ** 2 + 1 / power_w.shape[1]
    return np.where(kicked, np.where(rng.random(shape) < 0.5, game.fixed_w, alone_w), power_w)


def _balanced(
    network: Network, run: Run, power_w: Array, multipliers: Array, step: float, tolerance: float
) -> Solution:
    progress = Progress(power_w, multipliers, np.full(multipliers.shape, step), np.zeros(multipliers.shape), 0)
    return iadrmpic(network, Run(run.rng, memory=progress), inner_rounds=1, rounds=100, tolerance=tolerance)


@baseline("central", decides="both", reads="all gains", problems=PROBLEMS)
def iterated_search(network: Network, run: Run, *, effort: Effort = 1.0) -> Solution:
    """Each round climbs from kicked copies of the best powers at the present tolls, then lets the tolls settle again.

    The results of `iadrmpic`, `iadrmp-ms` and, for one limited eNB, `dual-bound` stand unless they are beaten.
    """

    def score(solution: Solution) -> float:
        return float(network.weight @ network.rate(solution.power_w))

    game, rivals = game_of(network), list[Solution]()
    alone_w, multipliers = single_user_w(game), np.zeros(game.exposure.shape[:2])
    if run.memory is None:
        rivals.append(iadrmp_ms(network, Run(copy.deepcopy(run.rng))))
        if 0 < multipliers.size <= _MOST_MULTIPLIERS and run.start is None:
            rivals.append(dual_bound(network, Run(copy.deepcopy(run.rng))))
        best = iadrmpic(network, Run(run.rng, run.start))
    else:
        best = _balanced(network, run, run.memory.power_w, run.memory.multipliers, 0.5, 2e-3)
    trace = [score(best)]
    for _ in range(rounds_of(run, effort, _ROUNDS)):
        power_w, multipliers = best.memory.power_w, best.memory.multipliers
        starts_w = power_w, *_kicked(game, power_w, alone_w, _KICKS, run.rng)
        power_w = best_climb(game, starts_w, toll_of(game, multipliers), run.rng, 1e-4)[0]
        found = _balanced(network, run, power_w, multipliers, 0.2, 1e-4 if run.memory is None else 5e-4)
        if (value := score(found)) > trace[-1]:
            best = found
        trace.append(max(value, trace[-1]))
    sent = max([best, *rivals], key=score)
    return Solution(sent.power_w, trace=(*trace[:-1], score(sent)), rounds=len(trace) - 1, memory=best.memory)
