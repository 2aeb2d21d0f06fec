"""`central` for V2X."""

from typing import Any

import numpy as np

from d2d_baselines.algorithm import Solution
from d2d_baselines.problems.v2x.search import EXACT_LINKS, ExactLinks, best_powers_w
from d2d_baselines.problems.v2x.urgency import V2IPrice, urgency
from d2d_baselines.stepwise import Now, scheduler
from d2d_env.base.arrays import Array
from d2d_env.model.batch import Batch
from d2d_env.model.units import from_db

_SHARES = from_db(-np.array([0.0, 4, 8, 13, 18, 25, 35]))
_EFFICIENCY, _TAILS = 0.95, (1.0, 2.0)
_V2I_PRICE = 5e-5


def best_lone_rates(batch: Batch) -> Array:
    """[network, row]: each V2V link's rate on its best RB at full power, if no other V2V link sent."""
    roster, stacked = batch.roster, batch.stacked
    rows, own = roster.rows, roster.home[roster.rows]
    gain = stacked("stored_gain")[:, :, own]
    floor_w = (gain * stacked("fixed_power_w")[:, :, None]).sum(axis=1) + stacked("noise_w")[:, own]
    return np.log2(1 + (gain[:, rows, np.arange(rows.size)] / floor_w).max(axis=2) * stacked("max_power_w")[:, rows])


def rate_worths(batch: Batch, left: Array, steps: int, memory: dict[str, Any], v2i_price: float) -> tuple[Array, Array]:
    """[network, link] each: what a bit/s/Hz is worth in deliveries, and how many of them count. Call once per step."""
    rows, shape = batch.roster.rows, (len(batch), batch.roster.home.size)
    weight, cap = np.full(shape, v2i_price), np.full(shape, np.inf)
    weight[:, rows] = urgency(memory, _EFFICIENCY * best_lone_rates(batch), left, steps, _TAILS)
    cap[:, rows] = left + 1e-3
    return weight, cap


def central_powers_w(
    batch: Batch,
    left: Array,
    steps: int,
    memory: dict[str, Any],
    v2i_price: float = _V2I_PRICE,
    exact_links: int = EXACT_LINKS,
) -> Array:
    """[network, link, rb], for links that have `left[network, row]` to send within `steps`."""
    return best_powers_w(batch, *rate_worths(batch, left, steps, memory, v2i_price), _SHARES, True, exact_links)


@scheduler(
    "central", problems=("v2x",), summary="Each step, the RBs and powers that add most to the chances of delivery"
)
def central(now: Now, *, v2i_price: V2IPrice = _V2I_PRICE, exact_links: ExactLinks = EXACT_LINKS) -> Solution:
    simulator = now.simulator
    batch, steps = Batch([now.network], simulator.roster), simulator.horizon - simulator.time
    return Solution(central_powers_w(batch, simulator.task_state["left"], steps, now.memory, v2i_price, exact_links)[0])
