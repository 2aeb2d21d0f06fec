"""Untrained play through the compact interface, which shows how much of a score is the interface's own doing.

Both are registered as deciding RBs, since they fit tasks with a power rule too.
"""

from collections.abc import Callable

import numpy as np

from d2d_baselines.common.moves import Share
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array
from d2d_env.views.compact.menu import Menu


def _play(seen: Seen, choose: Callable[[Menu, Array], Array]) -> Array:
    if "menu" not in seen.memory:
        seen.memory["menu"] = seen.make_menu()
    menu = seen.memory["menu"]
    return menu.request(choose(menu, menu.observe(seen.rows)), seen.span)


@rule("compact-random", problems=None, decides="rb", summary="Random choices through the compact interface")
def random_choices(seen: Seen) -> Array:
    return _play(seen, lambda menu, observed: seen.rng.integers(menu.num_choices, size=observed.shape[:2]))


@rule("compact-greedy", problems=None, decides="rb", summary="The best offer of the compact interface")
def best_offers(seen: Seen, *, move: Share = 0.3) -> Array:
    """A link looks beyond its present RBs in a share `move` of the steps, since links that all move at once collide."""

    def choose(menu: Menu, observed: Array) -> Array:
        merit = observed[..., [menu.features.index(f"merit_{offer}") for offer in range(menu.num_offers)]]
        merit[..., 0] = 0
        return 1 + menu.num_levels * np.where(seen.rng.random(merit.shape[:2]) < move, merit.argmax(axis=2), 0)

    return _play(seen, choose)
