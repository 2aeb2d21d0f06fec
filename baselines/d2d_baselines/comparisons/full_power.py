"""No power control."""

import dataclasses

from d2d_baselines.abrardo.game import even_w, game_of
from d2d_baselines.abrardo.outcome import PROBLEMS, solution
from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_env import Network


@baseline(
    "full-power",
    decides="both",
    reads="own observations",
    problems=PROBLEMS,
    iterative=False,
    summary="Every link spreads its whole budget over all RBs",
)
def full_power(network: Network, run: Run) -> Solution:
    """Every link spends its budget on all RBs, as evenly as its mask allows."""
    return dataclasses.replace(solution(network, run, even_w(game_of(network)), (), True), rounds=1)
