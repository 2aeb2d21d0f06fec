"""`central` for link scheduling."""

from typing import Annotated

import numpy as np
from pydantic import Field

from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_baselines.problems.link_scheduling.fplinq import LEAST_SHARE_ON, ROUNDS, relaxed_shares
from d2d_baselines.problems.link_scheduling.problem import PROBLEMS, gap_of, links_of, schedule
from d2d_baselines.problems.link_scheduling.search import searched
from d2d_baselines.stepwise import Now, scheduler
from d2d_env import Network, Task
from d2d_env.base.arrays import Array

Kicks = Annotated[int, Field(ge=0, le=100_000)]
_HEAD_START_MBIT = 1.0


def _solved(network: Network, task: Task | None, weight: Array, kicks: int, rng: np.random.Generator) -> Solution:
    links = links_of(network)._replace(weight=np.array(weight))
    continuous = task is not None and task.power == "agent"
    start = 1.0 * (relaxed_shares(links, ROUNDS) > LEAST_SHARE_ON)
    order = np.concatenate([rng.permutation(start.size) for _ in range(kicks // start.size + 1)])[:kicks]
    return schedule(network, searched(links._replace(snr=links.snr / gap_of(task)), start, order, continuous))


@baseline("central", decides="rb", reads="all gains", problems=PROBLEMS, iterative=False)
def search_once(network: Network, run: Run, *, kicks: Kicks = 200) -> Solution:
    """From FPLinQ's schedule, change one link at a time while that gains, then force `kicks` flips and climb again."""
    return _solved(network, run.task, network.weight, kicks, run.rng)


@scheduler("central", decides="rb", problems=PROBLEMS, moving=True)
def search_each_step(now: Now, *, kicks: Kicks = 20) -> Solution:
    """The same at every step. Under fairness a link's weight is one over all that it has sent so far.

    That is the gradient of the episode's score, which the running mean only approximates.
    """
    state, weight = now.simulator.task_state, now.network.weight
    if "average_mbps" in state:
        weight = state["priority"][0] / (state["average_mbps"][0] * state["steps"][0] + _HEAD_START_MBIT)
    return _solved(now.network, now.simulator.task, weight, kicks, now.rng)
