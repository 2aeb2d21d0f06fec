"""Who talks to whom and where they stand, before any radio parameter is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array, Immutable
from d2d_env.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Layout(Immutable):
    """Links, receivers and, where known, their positions."""

    receiver: Array
    """[link] int64: the link's own receiver."""
    is_enb: Array
    """[receiver] bool. Any other receiver is the D2D receiver of exactly one link."""
    serving_enb: Array
    """[link] int64: the receiver index of the eNB whose cell holds the link, or -1 if there is no eNB."""
    tx_position_m: Array | None = None
    """[link, 2]"""
    rx_position_m: Array | None = None
    """[receiver, 2]"""
    cell_radius_m: Array | None = None
    """[receiver]: the radius of each eNB's cell, zero for D2D receivers."""
    hexagonal: bool = False
    link_names: tuple[str, ...] | None = None
    receiver_names: tuple[str, ...] | None = None

    @classmethod
    def of(cls, receiver: Any, num_receivers: int, closeness: Array, is_enb: Any = None, **known: Any) -> "Layout":
        """A checked layout. Each D2D link is served by the eNB with the largest `closeness[link, receiver]`.

        Unless `is_enb` says otherwise, a receiver with no link or several links is an eNB.
        """
        given = np.asarray(receiver)
        if given.shape != closeness.shape[:1] or given.dtype.kind not in "iuf":
            raise InputError(f"receiver must hold one index for each of the {len(closeness)} links, not {receiver!r}.")
        if not np.isin(given, np.arange(num_receivers)).all():
            raise InputError(f"receiver must hold whole numbers from 0 to {num_receivers - 1}, not {given.tolist()}.")
        receiver = given.astype(np.int64)
        shared = np.bincount(receiver, minlength=num_receivers) != 1
        is_enb = shared if is_enb is None else np.array(is_enb, dtype=bool)
        if is_enb.shape != shared.shape or (shared & ~is_enb).any():
            raise InputError("is_enb must hold one flag per receiver, true for those that have no link or several.")
        closest = np.where(is_enb, closeness, -np.inf).argmax(axis=1) if is_enb.any() else -1
        return cls(receiver, is_enb, np.where(is_enb[receiver], receiver, closest), **known)

    @property
    def is_cellular(self) -> Array:
        """[link] bool: the link's own receiver is an eNB."""
        return self.is_enb[self.receiver]

    def distance_m(self) -> Array:
        """[link, receiver]: from each transmitter to each receiver."""
        if self.tx_position_m is None or self.rx_position_m is None:
            raise InputError("This network has gains but no positions.")
        east = self.tx_position_m[:, 0, None] - self.rx_position_m[:, 0]
        north = self.tx_position_m[:, 1, None] - self.rx_position_m[:, 1]
        return np.sqrt(east * east + north * north)
