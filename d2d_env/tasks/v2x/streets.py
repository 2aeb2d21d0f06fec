"""Liang, Ye and Li's street grid: the 3 x 3 blocks of TR 36.885, halved. Points are complex, x + jy, in metres."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.geometry import as_positions
from d2d_env.model.layout import Layout

BLOCK_M = (125.0, 216.5)
LANE_M = 1.75
SIZE_M = (375, 649)
ENB_M = 375 + 649.5j
"""The centre of the grid before it was halved, and so a corner of this one."""

_HEADINGS = np.array([-1j, 1j, -1, 1])
_INSETS_M = LANE_M * np.array([0.5, 1.5])
_LANES_M = np.array(
    [
        np.sort((block_m * (np.arange(3)[:, None] + far) + (1 - 2 * far) * _INSETS_M).ravel())
        for block_m, far in ((BLOCK_M[0], 1), (BLOCK_M[0], 0), (BLOCK_M[1], 0), (BLOCK_M[1], 1))
    ]
)
"""[heading, lane]: the x of southbound and northbound lanes, then the y of westbound and eastbound ones."""
_TURN_PROBABILITY = 0.4
_MOVE_S = 0.1


def drop_cars(rng: np.random.Generator, count: int) -> Array:
    """[..., car]: cars on the lanes, after the one move with which the authors start an episode.

    Cars come in fours, one per heading, that share a lane's index. Places and speeds are whole numbers.
    """
    car = np.arange(count)
    kind, north_south = car % 4, car % 4 < 2
    lane = (6 * rng.random(-(-count // 4))).astype(np.int64)[..., car // 4]
    place, speed, turn = np.moveaxis(rng.random((3, count)), -2, 0)
    along_m = np.floor(place * np.where(north_south, SIZE_M[1], SIZE_M[0]))
    across_m = _LANES_M[kind, lane]
    points = np.where(north_south, across_m + 1j * along_m, along_m + 1j * across_m)
    return moved(points, kind, _MOVE_S * (10 + np.floor(5 * speed)), turn < _TURN_PROBABILITY)


def moved(points: Array, kind: Array, distance_m: Array, turns: Array) -> Array:
    """[..., car]: after a move shorter than a lane's width. `kind[car]` is 0 to 3 for south, north, west and east.

    A car that `turns` does so into the lane that it crosses, if any. One that leaves the map joins the outermost lane.
    """
    heading, north_south = _HEADINGS[kind], kind < 2
    crossing_kind = np.where(north_south, 2, 0)[:, None] + np.arange(2).repeat(6)
    crossing_m = _LANES_M[crossing_kind, np.tile(np.arange(6), 2)]
    along_m = np.where(north_south, points.imag, points.real)
    ahead_m = (crossing_m - along_m[..., None]) * (heading.real + heading.imag)[:, None]
    crossed = (ahead_m >= 0) & (ahead_m <= distance_m[..., None]) & turns[..., None]
    turn_m = crossed * (distance_m[..., None] - ahead_m) * (_HEADINGS[crossing_kind] - heading[:, None])
    points = points + heading * distance_m + turn_m.sum(axis=-1)
    x_m, y_m = (
        np.where(value < 0, lanes.min(), np.where(value > size, lanes.max(), value))
        for value, size, lanes in zip((points.real, points.imag), SIZE_M, (_LANES_M[:2], _LANES_M[2:]), strict=True)
    )
    return x_m + 1j * y_m


def street_layout(cars: Array, num_rbs: int, enb: complex = ENB_M) -> Layout:
    """The links of `cars[..., car]`: V2I from each of the first `num_rbs` cars, then V2V from every car to its nearest.

    Receiver 0 is the eNB, and receiver 1 + k that of car k's V2V link. So one car may stand behind several receivers.
    """
    count = cars.shape[-1]
    num_v2i, distance_m = min(count, num_rbs), np.abs(cars[..., None] - cars[..., None, :])
    distance_m[..., np.arange(count), np.arange(count)] = np.inf
    nearest = np.take_along_axis(cars, distance_m.argmin(axis=-1), axis=-1)
    return Layout(
        receiver=np.concatenate([np.zeros(num_v2i, np.int64), 1 + np.arange(count)]),
        is_enb=np.arange(1 + count) == 0,
        serving_enb=np.zeros(num_v2i + count, np.int64),
        tx_position_m=as_positions(np.concatenate([cars[..., :num_v2i], cars], axis=-1)),
        rx_position_m=as_positions(np.concatenate([np.full((*cars.shape[:-1], 1), enb), nearest], axis=-1)),
    )
