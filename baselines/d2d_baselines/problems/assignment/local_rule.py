"""HetNet: take the RBs on which a link gains more rate than the others lose."""

import numpy as np

from d2d_baselines.common.moves import Factor, Share, movers, seat
from d2d_baselines.common.local_measurements import price_of, sense
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array


@rule("local-rule", problems=("assignment",), decides="rb")
def priced_assignment(
    seen: Seen,
    *,
    move: Share = 0.81,
    last_move: Share = 0.16,
    victims: Factor = 1.5,
    pricing: Factor = 1.3,
    own_pricing: Factor = 1.7,
    stay: Factor = 0.083,
    heat: Factor = 0.17,
    echo: Factor = 0.5,
) -> Array:
    """The price is a tangent, so it overstates the harm of joining an RB and understates that of staying on it."""
    own, quota = sense(seen), getattr(seen.task, "quota", 1)
    power = own.limit if seen.task.power != "agent" else np.minimum(own.limit, 1 / quota)
    held, harm = own.power > 0, price_of(seen, own, echo / power) * power
    joining = pricing * victims * np.log1p(harm / (victims + 1e-9))
    value = np.log1p(power / own.floor) - np.where(held, own_pricing * harm - stay * own.time, joining)
    value += heat * (1 - own.time) * seen.rng.standard_normal(value.shape)
    moving = movers(seen, move + (last_move - move) * own.time if own.time else 1.0)
    return seen.actions(power * seat(seen, value, moving, held, quota))
