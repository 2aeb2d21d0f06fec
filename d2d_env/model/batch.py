"""Networks of one shape, stacked for the kernels."""

from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array, frozen
from d2d_env.features import log_scaled
from d2d_env.model.network import Network
from d2d_env.model.roster import Roster
from d2d_env.sim.actions import log_span
from d2d_env.sim.kernels.records import Tables


class Batch:
    """Every array has the network as its first axis, and is read-only."""

    def __init__(self, networks: Sequence[Network], roster: Roster) -> None:
        self.networks, self.roster = networks, roster
        self._kept: dict[Any, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self.networks, self.roster)

    def compact(self, field: str) -> Array:
        """As `stacked`, but an array that all networks share is not repeated: its first axis has length 1."""
        if field not in self._kept:
            arrays = list(map(attrgetter(field), self.networks))
            shared = all(array is arrays[0] for array in arrays)
            self._kept[field] = frozen(arrays[0][None] if shared else np.array(arrays))
        return self._kept[field]

    def stacked(self, field: str) -> Array:
        """A field of `Network`, such as "target_sinr" or "layout.serving_enb". One network is not copied."""
        if (field,) not in self._kept:
            array = self.compact(field)
            self._kept[field,] = (
                array if len(array) == len(self.networks) else frozen(array.repeat(len(self.networks), 0))
            )
        return self._kept[field,]

    def derived(self, function: Callable[["Batch"], Array]) -> Array:
        """`function(self)`, computed once for these networks."""
        if function not in self._kept:
            self._kept[function] = frozen(function(self))
        return self._kept[function]

    @cached_property
    def limited(self) -> Array:
        """The receivers that have an interference limit."""
        return np.flatnonzero((self.compact("limit_w") < np.inf).any(axis=(0, 2)))

    def allowance_w(self, room_w: Array) -> Array:
        """[network, row, rb]: the most power that fits in `room_w[network, row or 1, limited receiver, rb]`."""
        gain = self.stacked("stored_gain")[:, self.roster.rows[:, None], self.limited]
        return (np.maximum(room_w, 0) / np.maximum(gain, 1e-200)).min(axis=2, initial=np.inf)

    def snr_feature(self, receiver: Array) -> Array:
        """[network, row, rb or 1]: the SNR at full power towards `receiver[network or 1, row]`, as a feature."""
        each, rows, noise_w = np.arange(len(self.networks))[:, None], self.roster.rows, self.compact("noise_w")
        if (noise_w == noise_w[..., :1]).all():
            noise_w = noise_w[..., :1]
        received_w = self.stacked("stored_gain")[each, rows, receiver] * self.stacked("max_power_w")[:, rows, None]
        return log_scaled(received_w / noise_w[each % len(noise_w), receiver])

    def _limit_feature(self) -> Array:
        rows = self.roster.rows
        cap_w = self.compact("mask_w" if self.networks[0].rule_power_w is None else "rb_power_w")[:, rows]
        if self.limited.size:
            cap_w = np.minimum(cap_w, self.allowance_w(self.compact("limit_w")[:, None, self.limited]))
        if cap_w.min() == np.inf:
            return np.zeros(1, np.float32)
        return log_scaled(np.minimum(cap_w / self.stacked("max_power_w")[:, rows, None], 1))

    @cached_property
    def tables(self) -> Tables:
        rows, home = frozen(self.roster.rows), self.networks[0].receiver
        max_power_w, target = self.stacked("max_power_w"), self.compact("target_sinr")[:, rows, None]
        gain, limit = self.snr_feature(home[None, rows]), self._limit_feature()
        steady = np.empty((len(gain), 3, rows.size, max(gain.shape[-1], limit.shape[-1])), np.float32)
        steady[:, 0], steady[:, 1] = gain, limit
        steady[:, 2] = log_scaled(np.where(target > 0, target, 1))
        return Tables(
            self.stacked("stored_gain"),
            self.compact("noise_w"),
            max_power_w,
            self.compact("mask_w"),
            self.compact("limit_w"),
            self.stacked("weight"),
            self.stacked("quota"),
            self.stacked("layout.serving_enb"),
            frozen(log_span(max_power_w, self.stacked("min_power_w"))),
            frozen(steady),
            rows,
            self.roster.row_of_link,
            home,
        )
