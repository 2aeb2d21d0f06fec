"""What a V2V link's rate is worth, judged by the rates that it could have had so far."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from d2d_env.base.arrays import Array

V2IPrice = Annotated[float, Field(ge=0, le=1)]
"""What one V2I bit/s/Hz for one step is worth, in deliveries."""


def urgency(memory: dict[str, Any], rate: Array, left: Array, steps: int, tails: tuple[float, float]) -> Array:
    """About what one more bit/s/Hz now adds to each link's chance of sending `left` within `steps`. Call once a step.

    `rate` is what the link could get now, and the mean of these is what it expects later. The result is a bell curve of
    the expected surplus, as wide as the fading to come and the error of that mean. It falls as a power, by `tails` for
    a surplus and for a shortfall, so that a link that seems safe or lost still takes what comes cheaply.
    Finishing has a worth of its own, which grows to 1 at the deadline, so that a last few bits are not left unsent.
    """
    count = memory["count"] = memory.get("count", 0) + 1
    total = memory["total"] = memory.get("total", 0) + rate
    squares = memory["squares"] = memory.get("squares", 0) + rate * rate
    mean, later = total / count, max(steps - 1, 0)
    variance = (np.maximum(squares - total * mean, 0) + np.minimum(mean, 1) ** 2) / count  # With a prior.
    deviation = np.sqrt(np.maximum(variance * later * (1 + later / count), 1))
    surplus = (rate + later * mean - left) / deviation
    tail = np.where(surplus > 0, *tails)
    finishing = (rate >= left) / ((1 + later) ** 2 * np.maximum(left, 1e-3))
    return (left > 0) * ((1 + surplus**2 / (2 * tail)) ** -tail / deviation + finishing)
