"""Multicell and Admission: a long walk over the sets of links that can all be served."""

from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_baselines.common.effort import Effort, rounds_of
from d2d_baselines.comparisons.feasible_search import search_feasible
from d2d_baselines.kilic.pairs import pairs_of
from d2d_env import Network

_WORK = 3e7


def _rounds(network: Network, run: Run, effort: float) -> int:
    """Each move scans the links and solves for the powers on an RB. The least is `feasible-search`'s default."""
    links = network.num_links
    return rounds_of(run, effort, min(max(_WORK / (links * (4 * links + (links / network.num_rbs) ** 3 / 2)), 20), 800))


@baseline("central", decides="both", reads="all gains", problems=("targets",))
def most_satisfied(network: Network, run: Run, *, effort: Effort = 1.0) -> Solution:
    """`feasible-search`, up to 40 times as long."""
    return search_feasible(network, run.rng, _rounds(network, run, effort))


@baseline("central", decides="both", reads="all gains", problems=("admission",))
def most_admitted(network: Network, run: Run, *, effort: Effort = 1.0) -> Solution:
    """The same walk, within the eNBs' limits."""
    return search_feasible(network, run.rng, _rounds(network, run, effort), pairs_of(network).load_per_w)
