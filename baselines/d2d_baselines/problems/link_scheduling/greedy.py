"""The greedy schedule of Cui, Shen and Yu."""

import numpy as np

from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_baselines.problems.link_scheduling.kernels import Links, gained, move
from d2d_baselines.problems.link_scheduling.problem import PROBLEMS, best_first, gap_of, links_of, schedule
from d2d_env import Network
from d2d_env._accel.jit import compiled
from d2d_env.base.arrays import Array


@compiled
def _add_while_it_pays(links: Links, order: Array) -> Array:
    share, heard = np.zeros(order.size), np.ones(order.size)
    for link in order:
        if gained(links, share, heard, link, 1.0) > 0:
            move(links, share, heard, link, 1.0)
    return share


@baseline("greedy", decides="rb", reads="all gains", problems=PROBLEMS, source="Cui", iterative=False)
def greedy(network: Network, run: Run) -> Solution:
    """From the best link down, turn on each that raises the weighted sum rate."""
    links = links_of(network, gap_of(run.task))
    return schedule(network, _add_while_it_pays(links, best_first(links.weight * np.log1p(links.snr))))
