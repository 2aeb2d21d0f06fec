"""Multicell and Admission: a long walk over the sets of links that can all be served."""

from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_baselines.central.effort import Effort, rounds_of
from d2d_baselines.comparisons.feasible_search import search_feasible
from d2d_baselines.kilic.pairs import pairs_of
from d2d_env import Network

_ROUNDS = 800


@baseline("central", decides="both", reads="all gains", problems=("targets",))
def most_satisfied(network: Network, run: Run, *, effort: Effort = 1.0) -> Solution:
    """`feasible-search`, 40 times as long."""
    return search_feasible(network, run.rng, rounds_of(run, effort, _ROUNDS))


@baseline("central", decides="both", reads="all gains", problems=("admission",))
def most_admitted(network: Network, run: Run, *, effort: Effort = 1.0) -> Solution:
    """The same walk, within the eNBs' limits."""
    return search_feasible(network, run.rng, rounds_of(run, effort, _ROUNDS), pairs_of(network).load_per_w)
