"""ModeSelection: simulated annealing over every link's mode, RB and power."""

from typing import NamedTuple

import numpy as np

from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_baselines.belleschi.grants import Grants
from d2d_baselines.belleschi.mininterf import min_interference
from d2d_baselines.belleschi.utility_max import utility_max
from d2d_baselines.common.effort import Effort, rounds_of
from d2d_env import Network
from d2d_env._accel.jit import compiled, kernel
from d2d_env.base.arrays import Array

_ROUNDS, _MOVES = 100, 2500
_HOT, _COLD = 0.1, 0.005
"""The first and last temperature, in utility."""
_POWER_STEP = 1.5
"""A move changes a power by at most this many nepers."""


class _Problem(NamedTuple):
    gain: Array
    noise_w: Array
    least_w: Array
    """[link]"""
    most_w: Array
    """[link, rb]"""
    choices: Array
    """[link, 2]: the receivers that it may send to."""
    is_free: Array
    """[link] bool: it has no fixed power."""
    omega: float


class _State(NamedTuple):
    """The first three are [link]."""

    rb: Array
    receiver: Array
    power_w: Array
    members: Array
    """Working space."""


@kernel
def _utility(problem: _Problem, state: _State, rb: int) -> float:
    """Of the links on one RB, up to a constant per link; minus infinity if they are not legal."""
    gain, members, power_w, count, total = problem.gain, state.members, state.power_w, 0, 0.0
    stored = rb if gain.shape[2] > 1 else 0
    for link in range(members.size):
        members[count] = link
        count += state.rb[link] == rb
    for place in range(count):
        link = members[place]
        own = state.receiver[link]
        sensed_w = problem.noise_w[own, rb]
        for index in range(count):
            other = members[index]
            if other != link:
                if state.receiver[other] == own:
                    return -np.inf
                sensed_w += power_w[other] * gain[other, own, stored]
        rate = np.log1p(power_w[link] * gain[link, own, stored] / sensed_w)
        total += np.log(max(rate, 1e-300)) - problem.omega * power_w[link]
    return total


@kernel
def _place(problem: _Problem, state: _State, link: int, rb: int, draw: float) -> None:
    power_w = state.power_w[link] * np.exp(_POWER_STEP * (2 * draw - 1) ** 3)
    state.rb[link], state.power_w[link] = rb, min(max(power_w, problem.least_w[link]), problem.most_w[link, rb])


@compiled
def _anneal(problem: _Problem, state: _State, temperature: float, draws: Array) -> None:
    """One Metropolis move for each row of uniform `draws[move, 6]`.

    A link takes a new RB, mode and power. It trades places with a link that has the same receiver there or, in some
    moves, with a random one.
    """
    num_links, num_rbs = problem.most_w.shape
    utility = np.empty(num_rbs)
    for rb in range(num_rbs):
        utility[rb] = _utility(problem, state, rb)
    for draw in draws:
        link, partner = int(draw[0] * num_links), int(draw[1] * num_links)
        old, rb, receiver = state.rb[link], state.rb[partner], state.receiver[link]
        if draw[2] < 0.7:
            rb, partner = int(draw[1] * num_rbs) if draw[2] > 0.15 else old, link
        chosen = problem.choices[link, int(draw[3] * 2)] if draw[2] < 0.25 else receiver
        for other in range(num_links):
            if other != link and state.rb[other] == rb and state.receiver[other] == chosen:
                partner = other
        if not (problem.is_free[link] and problem.is_free[partner]):
            continue
        power_w, partner_w, partner_rb = state.power_w[link], state.power_w[partner], state.rb[partner]
        _place(problem, state, partner, old, 0.5)
        _place(problem, state, link, rb, draw[4])
        state.receiver[link] = chosen
        here = _utility(problem, state, rb)
        there = _utility(problem, state, old) if old != rb else here
        if here + there - utility[rb] - utility[old] > (1 + (old == rb)) * temperature * np.log(draw[5]):
            utility[rb], utility[old] = here, there
        else:
            state.rb[partner], state.power_w[partner] = partner_rb, partner_w
            state.rb[link], state.power_w[link], state.receiver[link] = old, power_w, receiver


def _score(network: Network, solution: Solution) -> float:
    rate = np.maximum(network.rate(solution.power_w, solution.receiver), 1e-300)
    return float(np.log(rate).sum() - network.power_cost * solution.power_w.sum())


@baseline("central", decides="both", reads="all gains", problems=("modes",))
def annealed_modes(network: Network, run: Run, *, effort: Effort = 1.0) -> Solution:
    """Annealing from `mininterf+utility-max`, which stands unless it is beaten. `utility-max` sets the last powers."""
    first = utility_max(network, Run(run.rng, run.start or min_interference(network, Run(run.rng))))
    grants, enb = Grants.of(network, Run(run.rng, first)), network.layout.serving_enb
    direct = enb if network.modes == "cellular" else network.receiver
    problem = _Problem(
        network.stored_gain,
        network.noise_w,
        grants.least_w.max(axis=1),
        np.minimum(network.max_power_w[:, None], network.mask_w),
        np.stack([direct, direct if network.modes == "direct" else enb], axis=1),
        ~network.is_fixed,
        float(network.power_cost),
    )
    links, rounds = np.arange(network.num_links), rounds_of(run, effort, _ROUNDS)
    state = _State(first.power_w.argmax(axis=1), grants.receiver.copy(), first.power_w.max(axis=1), links.copy())
    moves = min(_MOVES, 4 * network.mask_w.size)
    for temperature in np.geomspace(_COLD, _HOT if run.start is None else _COLD, rounds)[::-1]:
        _anneal(problem, state, temperature, run.rng.random((moves, 6)))
    power_w = np.zeros(network.mask_w.shape)
    power_w[links, state.rb] = state.power_w
    last = utility_max(network, Run(run.rng, Solution(power_w, state.receiver)))
    scores = _score(network, first), _score(network, last)
    best = last if scores[1] > scores[0] else first
    return Solution(best.power_w, best.receiver, (scores[0], max(scores)), rounds)
