"""From a function of arrays `[network, row, ...]` to the dicts of a PettingZoo view."""

from collections.abc import Callable
from typing import Any

from d2d_env.base.arrays import Array


def act_by_agent(env: Any, player: Callable[[Array], Array], observations: dict[str, Array]) -> dict[str, Array]:
    """The actions of `player`, for the observations of `batched_env` or of `parallel_env`."""
    rows = env.join(observations)
    if hasattr(env, "num_envs"):
        return env.split(player(rows))
    return env.split(player(rows[None])[0])
