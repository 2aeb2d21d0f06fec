"""What follows from devices' positions alone: the direction of their ways, and who is near whom.

Points are complex, x + jy, in metres.
"""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.layout import Layout

_CHORD_M = 10.0
"""Long enough to smooth a change of lane, and short enough to follow a turn."""
_LEAST_WAY_M = 1.0


def headings(track_m: Array) -> Array:
    """[time, device], of length 1: the direction from 10 m back on a device's way to 10 m ahead.

    It goes by distance and not by time, so a car that waits keeps the direction of its road. One that never moves
    gets that of the x axis.
    """
    heading = np.ones(track_m.shape, complex)
    way_m = np.abs(np.diff(track_m, axis=0, prepend=track_m[:1])).cumsum(axis=0)
    for device in np.flatnonzero(way_m[-1] >= _LEAST_WAY_M):
        along_m = way_m[:, device]
        points_m = track_m[:, device]
        chord_m = np.interp(along_m + _CHORD_M, along_m, points_m) - np.interp(along_m - _CHORD_M, along_m, points_m)
        heading[:, device] = np.exp(1j * np.angle(chord_m))
    return heading


def link_lengths_m(layout: Layout) -> Array:
    """[link]: from each transmitter to its own receiver."""
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    return np.hypot(*(layout.tx_position_m - layout.rx_position_m[layout.receiver]).T)


def nearest_pairs(points_m: Array) -> list[tuple[int, int]]:
    """The closest two, then the closest two of the rest, and so on; found by following chains of nearest neighbours."""
    free = np.ones(len(points_m), bool)
    chain: list[int] = []
    pairs: list[tuple[int, int]] = []
    while len(points_m) - 2 * len(pairs) > 1:
        chain = chain or [int(free.argmax())]
        distance_m = np.where(free, np.abs(points_m - points_m[chain[-1]]), np.inf)
        distance_m[chain[-1]] = np.inf
        if len(chain) > 1 and distance_m[chain[-2]] <= distance_m.min():
            pairs.append((min(chain[-2:]), max(chain[-2:])))
            free[chain[-2:]] = False
            del chain[-2:]
        else:
            chain.append(int(distance_m.argmin()))
    return pairs


def nearest_other(points_m: Array) -> Array:
    """[..., device]: the index of each device's nearest other one."""
    distance_m = np.abs(points_m[..., None] - points_m[..., None, :])
    own = np.arange(points_m.shape[-1])
    distance_m[..., own, own] = np.inf
    return distance_m.argmin(axis=-1)
