"""HetNet: exact best responses to values that are blurred less and less."""

import numpy as np

from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_baselines.common.assignment import best_rbs
from d2d_baselines.common.effort import Effort, rounds_of
from d2d_baselines.common.rb_game import EXACT_RATE, Game, adopt, new_game, rb_values
from d2d_baselines.della_penda.exact_best_response import exact_best_response
from d2d_env import Network
from d2d_env._accel.jit import compiled
from d2d_env.base.arrays import Array

_MOST_ROUNDS, _WORK = 400, 1e7
"""A round's work is about the square of the links, times the links on an RB."""
_HOT, _COLD = 0.2, 0.02
"""The blur's first and last scale, as a share of the mean weighted rate of a link on an RB."""


@compiled
def _blurred_round(game: Game, blur: Array) -> None:
    for player in range(game.starts.size - 1):
        first, last = game.starts[player], game.starts[player + 1]
        value, quota = rb_values(game, player, int(EXACT_RATE)), np.empty(last - first, np.int64)
        for row in range(first, last):
            quota[row - first] = game.quota[game.links[row]]
            for rb in range(value.shape[1]):
                value[row - first, rb] += blur[row, rb] if game.power_w[game.links[row], rb] > 0 else -1e300
        adopt(game, player, best_rbs(value, quota))


@baseline("central", decides="rb", reads="all gains", problems=("assignment",))
def annealed_assignment(network: Network, run: Run, *, effort: Effort = 1.0) -> Solution:
    """Annealing from the result of `exact-best-response`, which stands unless the annealing beats it."""
    first = exact_best_response(network, Run(run.rng, run.start))
    game = new_game(network, first.power_w)
    entries = max(int(game.used.sum()), 1)
    rounds = rounds_of(run, effort, min(_MOST_ROUNDS, _WORK * 3 * network.num_rbs / (network.num_links * entries**2)))
    for scale in np.geomspace(_HOT, _COLD, rounds) * game.rate.sum() / entries:
        blur = run.rng.gumbel(size=(game.links.size, network.num_rbs + 1))
        _blurred_round(game, scale * (blur[:, 1:] - blur[:, :1]))
    last = exact_best_response(network, Run(run.rng, Solution(game.allocated_w)))
    best = max(first, last, key=lambda each: each.trace[-1])
    return Solution(best.power_w, trace=(first.trace[-1], best.trace[-1]), rounds=rounds)
