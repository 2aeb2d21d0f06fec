"""Liang, Ye and Li's street grid: the 3 x 3 blocks of TR 36.885, halved. Points are complex, x + jy, in metres."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.courses import nearest_other
from d2d_env.model.geometry import as_positions
from d2d_env.model.layout import Layout

BLOCK_M = (125.0, 216.5)
LANE_M = 1.75
SIZE_M = (375, 649)
ENB_M = 375 + 649.5j
"""The centre of the grid before it was halved, and so a corner of this one."""

_SOUTH, _NORTH, _WEST, _EAST = range(4)
_DIRECTIONS = np.array([-1j, 1j, -1, 1])
"""[heading]"""
_BLOCKS = 3
_LANES_PER_HEADING = 2 * _BLOCKS
_TURN_PROBABILITY = 0.4
_MOVE_S = 0.1
_LEAST_SPEED_MPS = 10
_NUM_SPEEDS = 5


def _lanes_m(block_m: float, at_far_edge: bool) -> Array:
    """Two lanes inside one edge of each block, in rising order."""
    insets_m = LANE_M * np.array([0.5, 1.5])
    near_edges_m = block_m * np.arange(_BLOCKS)[:, None]
    return np.sort((near_edges_m + block_m - insets_m if at_far_edge else near_edges_m + insets_m).ravel())


_LANES_M = np.array(
    [
        _lanes_m(BLOCK_M[0], at_far_edge=True),
        _lanes_m(BLOCK_M[0], at_far_edge=False),
        _lanes_m(BLOCK_M[1], at_far_edge=False),
        _lanes_m(BLOCK_M[1], at_far_edge=True),
    ]
)
"""[heading, lane]: the x of southbound and northbound lanes, then the y of westbound and eastbound ones."""


def drop_cars(rng: np.random.Generator, count: int) -> Array:
    """[..., car]: cars on the lanes, after the one move with which the authors start an episode.

    Cars come in fours, one per heading, that share a lane's index. Places and speeds are whole numbers.
    """
    four, heading = np.divmod(np.arange(count), len(_DIRECTIONS))
    lane_of_four = (_LANES_PER_HEADING * rng.random(int(four[-1]) + 1)).astype(np.int64)
    place_draw, speed_draw, turn_draw = np.moveaxis(rng.random((3, count)), -2, 0)
    is_north_south = heading <= _NORTH
    along_m = np.floor(place_draw * np.where(is_north_south, SIZE_M[1], SIZE_M[0]))
    across_m = _LANES_M[heading, lane_of_four[..., four]]
    points = np.where(is_north_south, across_m + 1j * along_m, along_m + 1j * across_m)
    speed_mps = _LEAST_SPEED_MPS + np.floor(_NUM_SPEEDS * speed_draw)
    return moved(points, heading, _MOVE_S * speed_mps, turn_draw < _TURN_PROBABILITY)


def _on_the_map(coordinate_m: Array, size_m: float, lanes_m: Array) -> Array:
    """A car that has left the map joins the outermost lane."""
    return np.where(coordinate_m < 0, lanes_m.min(), np.where(coordinate_m > size_m, lanes_m.max(), coordinate_m))


def moved(points: Array, heading: Array, distance_m: Array, turns: Array) -> Array:
    """[..., car]: after a move shorter than a lane's width. `heading[car]` is 0 to 3 for south, north, west and east.

    A car that `turns` does so into the lane that it crosses, if any.
    """
    direction = _DIRECTIONS[heading]
    is_north_south = heading <= _NORTH
    # [car, lane]: the lanes at right angles to each car's own.
    crossing_heading = np.where(is_north_south[:, None], [_WEST, _EAST], [_SOUTH, _NORTH]).repeat(_LANES_PER_HEADING, 1)
    crossing_m = _LANES_M[crossing_heading, np.tile(np.arange(_LANES_PER_HEADING), 2)]
    along_m = np.where(is_north_south, points.imag, points.real)
    forward = direction.real + direction.imag
    ahead_m = (crossing_m - along_m[..., None]) * forward[:, None]
    turns_into = (ahead_m >= 0) & (ahead_m <= distance_m[..., None]) & turns[..., None]
    after_turn_m = np.where(turns_into, distance_m[..., None] - ahead_m, 0.0)
    turn_m = after_turn_m * (_DIRECTIONS[crossing_heading] - direction[:, None])
    points = points + direction * distance_m + turn_m.sum(axis=-1)
    x_m = _on_the_map(points.real, SIZE_M[0], _LANES_M[:_WEST])
    y_m = _on_the_map(points.imag, SIZE_M[1], _LANES_M[_WEST:])
    return x_m + 1j * y_m


def street_layout(cars: Array, num_rbs: int, enb: complex = ENB_M) -> Layout:
    """The links of `cars[..., car]`: V2I from each of the first `num_rbs` cars, then V2V from every car to its nearest.

    Receiver 0 is the eNB, and receiver 1 + k that of car k's V2V link. So one car may stand behind several receivers.
    """
    count = cars.shape[-1]
    num_v2i = min(count, num_rbs)
    nearest = np.take_along_axis(cars, nearest_other(cars), axis=-1)
    return Layout(
        receiver=np.concatenate([np.zeros(num_v2i, np.int64), 1 + np.arange(count)]),
        is_enb=np.arange(1 + count) == 0,
        serving_enb=np.zeros(num_v2i + count, np.int64),
        tx_position_m=as_positions(np.concatenate([cars[..., :num_v2i], cars], axis=-1)),
        rx_position_m=as_positions(np.concatenate([np.full((*cars.shape[:-1], 1), enb), nearest], axis=-1)),
    )
