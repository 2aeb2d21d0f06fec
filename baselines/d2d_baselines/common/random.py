"""The random baseline."""

import numpy as np

from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_env import Network


@baseline("random", decides="rb", reads="nothing", problems=None, iterative=False, summary="Random RBs at fixed power")
def random_rbs(network: Network, run: Run) -> Solution:
    """Uniformly random RBs at the network's fixed powers, distinct within a cell.

    A link takes its whole quota while RBs last. A link with no quota uses each RB with probability one half.
    """
    receiver = (network.layout.serving_enb if network.modes == "cellular" else network.receiver).copy()
    used = np.zeros((network.num_links, network.num_rbs), bool)
    decided = ~network.is_fixed
    for own in np.unique(receiver[decided]):
        links = np.flatnonzero(decided & (receiver == own))
        if network.num_rbs > 1 and (network.quota[links] >= network.num_rbs).all() and not network.target_sinr.any():
            used[links] = run.rng.random((links.size, network.num_rbs)) < 0.5
        else:
            seats = run.rng.permutation(links.repeat(network.quota[links]))[: network.num_rbs]
            used[seats, run.rng.permutation(network.num_rbs)[: seats.size]] = True
    power_w = np.where(used, network.rb_power_w, 0.0 if network.fixed_power_w is None else network.fixed_power_w)
    return Solution(power_w, receiver)
