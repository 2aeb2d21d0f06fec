"""A centralised reference for SINR targets: a random walk over the sets of links that can all be served."""

from typing import NamedTuple

import numpy as np

from d2d_baselines.algorithm import Rounds, Run, Solution, baseline
from d2d_env import Network
from d2d_env._accel.jit import compiled
from d2d_env.base.arrays import Array
from d2d_env.model.lte_power import target_or_default

_MOVES_PER_LINK = 20
_UNSERVED = -1


class _Problem(NamedTuple):
    """The links that are not fixed."""

    gain: Array
    receiver: Array
    target: Array
    background_w: Array
    """[receiver, rb]: noise, and interference from fixed links."""
    least_w: Array
    most_w: Array
    """[link, rb]"""
    load_per_w: Array
    """[rb, limited eNB, link]: the share of that eNB's limit which a watt takes."""


@compiled
def _least_powers(problem: _Problem, rb_of: Array, rb: int, members: Array, system: Array) -> int:
    """Solve (I - F) P = u for the RB. Returns how many `members` it has, or -1 if their targets cannot all be met.

    F holds target x cross gain / own gain, so a positive solution exists exactly if elimination meets only positive
    pivots. The powers end in column `count` of `system`. Minimum powers are kept by solving for the excess over them.
    """
    gain, least_w = problem.gain, problem.least_w
    stored, count = rb if gain.shape[2] > 1 else 0, 0
    for link in range(rb_of.size):
        if rb_of[link] == rb:
            members[count] = link
            count += 1
    for row in range(count):
        link = members[row]
        own = problem.receiver[link]
        if gain[link, own, stored] == 0:
            return -1
        scale = problem.target[link] / gain[link, own, stored]
        need_w = scale * problem.background_w[own, rb]
        for column in range(count):
            system[row, column] = 1.0 if column == row else -scale * gain[members[column], own, stored]
            need_w -= system[row, column] * least_w[members[column]]
        system[row, count] = max(need_w, 0.0)
    for pivot in range(count):
        if not system[pivot, pivot] > 0:
            return -1
        for row in range(pivot + 1, count):
            factor = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot + 1, count + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            system[row, count] -= system[row, column] * system[column, count]
        system[row, count] /= system[row, row]
    for row in range(count):
        system[row, count] += least_w[members[row]]
        if not system[row, count] <= problem.most_w[members[row], rb]:
            return -1
    for enb in range(problem.load_per_w.shape[1]):
        load = 0.0
        for row in range(count):
            load += problem.load_per_w[rb, enb, members[row]] * system[row, count]
        if load > 1:
            return -1
    return count


@compiled
def _walk(problem: _Problem, rb_of: Array, draws: Array) -> Array:
    """Try one move for each row of uniform `draws[move, 4]`. Updates `rb_of[link]` and returns `power_w[link, rb]`."""
    num_links, num_rbs = problem.most_w.shape
    members, system = np.empty(num_links, np.int64), np.empty((num_links, num_links + 1))
    for move in range(len(draws)):
        link, rb = int(draws[move, 0] * num_links), int(draws[move, 1] * num_rbs)
        if draws[move, 2] < 0.5:
            for _ in range(num_links):
                if rb_of[link] != _UNSERVED:
                    link = link + 1 if link + 1 < num_links else 0
        old, sibling, count = rb_of[link], -1, 0
        if old == rb:
            continue
        for other in range(num_links):
            if rb_of[other] == rb:
                members[count] = other
                count += 1
                sibling = other if problem.receiver[other] == problem.receiver[link] else sibling
        partner = sibling if sibling >= 0 or count == 0 else members[int(draws[move, 3] * count)]
        rb_of[link] = rb
        if sibling < 0 and _least_powers(problem, rb_of, rb, members, system) >= 0:
            continue
        if partner >= 0:
            rb_of[partner] = old
            legal = True
            if old != _UNSERVED:
                for other in range(num_links):
                    if other != partner and rb_of[other] == old:
                        legal &= problem.receiver[other] != problem.receiver[partner]
                legal = legal and _least_powers(problem, rb_of, old, members, system) >= 0
            if legal and _least_powers(problem, rb_of, rb, members, system) >= 0:
                continue
            rb_of[partner] = rb
        rb_of[link] = old
    power_w = np.zeros((num_links, num_rbs))
    for rb in range(num_rbs):
        count = _least_powers(problem, rb_of, rb, members, system)
        for row in range(count):
            power_w[members[row], rb] = system[row, count]
    return power_w


def search_feasible(
    network: Network, rng: np.random.Generator, rounds: int, load_per_w: Array | None = None
) -> Solution:
    """The walk from silence. It ends early once every link is served that could be served alone."""
    free = ~network.is_fixed
    power_w = np.zeros(network.mask_w.shape) if network.fixed_power_w is None else network.fixed_power_w.copy()
    own_gain = network.gain[np.arange(network.num_links), network.receiver][free].T
    problem = _Problem(
        np.ascontiguousarray(network.stored_gain[free]),
        network.receiver[free],
        target_or_default(network.target_sinr[free]),
        network.noise_w + np.einsum("lb,lrb->rb", power_w[~free], network.gain[~free]),
        network.min_power_w[free],
        np.minimum(network.max_power_w[:, None], network.mask_w)[free],
        np.zeros((network.num_rbs, 0, free.sum())) if load_per_w is None else load_per_w,
    )
    alone_w = (problem.target * problem.background_w[problem.receiver].T / np.maximum(own_gain, 1e-100)).T
    alone_w = np.maximum(alone_w, problem.least_w[:, None])
    possible = (alone_w <= problem.most_w) & (problem.load_per_w * alone_w.T[:, None] <= 1).all(axis=1).T
    rb_of, served = np.full(free.sum(), _UNSERVED), [0.0]
    while len(served) <= rounds and served[-1] < possible.any(axis=1).sum():
        power_w[free] = _walk(problem, rb_of, rng.random((_MOVES_PER_LINK * rb_of.size, 4)))
        served.append(float((rb_of != _UNSERVED).sum()))
    return Solution(power_w, trace=tuple(served), rounds=len(served) - 1)


@baseline(
    "feasible-search",
    decides="both",
    reads="all gains",
    problems=("targets",),
    iterative=False,
    summary="A random walk over the sets of links that can all be served",
)
def feasible_search(network: Network, run: Run, *, rounds: Rounds = 20) -> Solution:
    """Move a random link to a random RB, and keep the move if every target on that RB can still be met.

    If they cannot, the link tries to trade places with one that is there. So the number served, which is the trace,
    never falls. Half the moves go to unserved links. A round is 20 moves per link. Served links send their least
    powers, and the others are silent. Fixed links count only as interference.
    """
    return search_feasible(network, run.rng, rounds)
