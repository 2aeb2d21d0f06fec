"""What Gymnasium expects of both of its views: the episode's length in `spec`, and seeds from `np_random`."""

from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import seeding

from d2d_env.base.arrays import Array
from d2d_env.views.base import View


class GymnasiumView(View):
    np_random: Any
    np_random_seed: Any
    _spec: EnvSpec | None = None
    _followed: np.random.Generator | None = None
    """The `np_random` whose seed the episodes follow."""

    @property
    def spec(self) -> EnvSpec | None:
        """The length is not registered, since Gymnasium would then cut off a longer `max_cycles`."""
        if self._spec is not None:
            self._spec.max_episode_steps = self.max_cycles
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec

    def _start(self, seed: Any, options: dict[str, Any] | None) -> Array:
        """Without a seed, a new `np_random` gives one: its own, or its first draw if it was assigned."""
        if seed is None and self.np_random is not self._followed:
            given = self.np_random_seed if self.np_random_seed >= 0 else int(self.np_random.integers(2**63))
            observations = super()._start(given, options)
        else:
            observations = super()._start(seed, options)
            if seed is not None:
                used: Any = self.simulator.seed
                self._np_random, self._np_random_seed = seeding.np_random(used[0] if isinstance(used, tuple) else used)
        self._followed = self.np_random
        return observations
