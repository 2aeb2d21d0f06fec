"""What LTE does: proportional fair scheduling at eNBs, open-loop power control, and pairs that sense."""

from typing import Annotated

import numpy as np
from pydantic import Field

from d2d_baselines.common.moves import Share, movers, seat
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array
from d2d_env.model.units import from_db
from d2d_env.options import Decibels
from d2d_env.tasks.traffic.features import RATE_PER_UNIT

Steps = Annotated[float, Field(ge=1, le=1e6)]
_CANDIDATES = 0.2
_LEAST_COUNT, _MOST_COUNT = 5, 15


def _running_mean(seen: Seen, name: str, value: Array, steps: float) -> Array:
    """An exponential mean over about that many steps, which starts at the first value."""
    mean = seen.memory.get(name, value)
    seen.memory[name] = mean = mean + (value - mean) / steps
    return mean


class _Links:
    """What both rules work out in every step. Arrays are `[network, row, rb or 1]`."""

    def __init__(self, seen: Seen, cellular_db: float, pair_db: float, alpha: float, window: float) -> None:
        self.seen, self.quota = seen, min(seen.task.quota, seen.rows.shape[2])  # type: ignore[attr-defined]
        self.is_pair = ~seen.is_enb.repeat(np.diff(seen.starts))[:, None]
        self.backlog, self.rise = RATE_PER_UNIT * seen["backlog"][..., :1], seen.ratio("interference")
        snr, used = seen.ratio("gain"), seen.ratio("power")
        mean_snr = _running_mean(seen, "snr", snr.mean(axis=2, keepdims=True), 10) / self.quota
        target = from_db(np.where(self.is_pair, pair_db, cellular_db))
        self.share = np.minimum(target / np.maximum(mean_snr, 1e-30), 1) ** alpha / self.quota
        """Of the budget, on each RB: Belleschi's Eq. 1-2, with the target stated over the noise."""
        self.rate = np.log2(1 + self.share * snr / self.rise)
        sent = np.minimum(np.log2(1 + used * snr / self.rise).sum(axis=2, keepdims=True), seen.memory.get("backlog", 1))
        seen.memory["backlog"] = self.backlog
        self.fair = np.minimum(self.rate, self.backlog) / (_running_mean(seen, "sent", sent, window) + 0.01)
        self.held = seen.memory.get("held", np.zeros(snr.shape, bool))

    def actions(self, pairs_value: Array, pairs_move: Array) -> Array:
        """eNBs schedule anew. A pair keeps its RBs, also through pauses, unless it moves or has none."""
        moving = (pairs_move | ~self.is_pair | ~self.held.any(axis=2, keepdims=True))[..., 0]
        value = np.where(self.is_pair, pairs_value, self.fair)
        self.seen.memory["held"] = held = seat(self.seen, value, moving, self.held, self.quota)
        return self.seen.actions(held * self.share)


@rule(
    "proportional-fair",
    problems=("traffic",),
    summary="eNBs schedule by rate over mean rate, pairs take their best RB, and LTE's open loop sets powers",
)
def proportional_fair(
    seen: Seen,
    *,
    cellular_db: Decibels = 30.0,
    pair_db: Decibels = 35.0,
    alpha: Share = 0.6,
    window: Steps = 500.0,
    move: Share = 0.5,
) -> Array:
    """Each eNB maximises the sum of its users' rates over their means in the last `window` steps.

    A rate counts up to the backlog. With probability `move`, a pair changes to the RB of the best measured SINR.
    `cellular_db` and `pair_db` are the SNR targets of the power control.
    """
    links = _Links(seen, cellular_db, pair_db, alpha, window)
    return links.actions(links.rate, movers(seen, move)[..., None])


@rule(
    "semi-persistent",
    problems=("traffic",),
    source="after LTE sidelink mode 4",
    summary="Pairs keep a quiet RB for some steps and then sense again; eNBs are proportional fair",
)
def semi_persistent(
    seen: Seen,
    *,
    cellular_db: Decibels = 30.0,
    pair_db: Decibels = 45.0,
    alpha: Share = 0.4,
    window: Steps = 500.0,
    keep: Share = 0.0,
    sensing: Steps = 1.0,
) -> Array:
    """A pair draws its RB from the fifth with the least mean interference in the last `sensing` steps.

    It uses that RB for 5 to 15 transmissions, and then keeps it with probability `keep`. Pairs announce no
    reservations. eNBs and powers are as in `proportional-fair`.
    """
    links, rng = _Links(seen, cellular_db, pair_db, alpha, window), seen.rng
    shape, sensed = links.backlog.shape, _running_mean(seen, "sensed", links.rise, sensing)
    place = np.lexsort((rng.random(sensed.shape), sensed)).argsort()
    is_candidate = place < max(np.ceil(_CANDIDATES * sensed.shape[2]), links.quota)
    count = seen.memory.get("count", np.zeros(shape, np.int64))
    expired = count <= 0
    count = np.where(expired, rng.integers(_LEAST_COUNT, _MOST_COUNT + 1, shape), count)
    seen.memory["count"] = count - (links.backlog > 0)
    return links.actions(is_candidate * (1 + rng.random(sensed.shape)), expired & (rng.random(shape) >= keep))
