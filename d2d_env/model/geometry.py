"""Cells, and random points in them. Points are complex numbers, in metres.

Given `Streams` in place of a generator, the functions draw for every network at once, and points gain a leading axis.
"""

from functools import lru_cache

import numpy as np

from d2d_env.base.arrays import Array, frozen
from d2d_env.model.layout import Layout

CLUSTERS = {1: (1, 0), 3: (1, 1), 7: (2, 1), 19: (3, 2), 37: (4, 3), 61: (5, 4)}
"""The numbers of cells that can wrap around. The next copy lies so many cells ahead, then so many at 60 degrees."""
_CORNERS = np.exp(2j * np.pi / 3 * np.arange(4))


@lru_cache(maxsize=16)
def hexagonal_grid(num_cells: int, radius_m: float) -> Array:
    """[cell]: the centres of touching hexagons, ring by ring. `radius_m` runs from centre to corner."""
    sides = np.sqrt(3) * radius_m * np.exp(1j * np.pi * (1 / 6 + np.arange(6) / 3))
    centres, ring = [0j], 0
    while len(centres) < num_cells:
        ring += 1
        centres += [ring * sides[side] + step * sides[(side + 2) % 6] for side in range(6) for step in range(ring)]
    return frozen(np.array(centres[:num_cells]))


def in_hexagon(rng: np.random.Generator, count: int) -> Array:
    """Uniform over the hexagon of radius 1, which is three rhombi."""
    choice, along, across = rng.random((3, count)).swapaxes(0, -2)
    rhombus = (3 * choice).astype(np.int64)
    return along * _CORNERS[rhombus] + across * _CORNERS[rhombus + 1]


def in_ring(
    rng: np.random.Generator, count: int, inner: float = 0.0, outer: float = 1.0, by_area: bool = True
) -> Array:
    """Between two circles: uniform over the area, or uniform in distance."""
    share, turn = rng.random((2, count)).swapaxes(0, -2)
    distance = np.sqrt(inner**2 + share * (outer**2 - inner**2)) if by_area else inner + share * (outer - inner)
    return distance * np.exp(2j * np.pi * turn)


def as_positions(points: Array) -> Array:
    """[..., point, 2] from complex points."""
    return np.ascontiguousarray(points).view(np.float64).reshape(*points.shape, 2)


def as_points(positions_m: Array) -> Array:
    """The inverse of `as_positions`."""
    return np.ascontiguousarray(positions_m, np.float64).view(np.complex128)[..., 0]


def cluster_periods_m(num_cells: int, radius_m: float) -> Array:
    """[2, 2]: two shifts by which copies of `hexagonal_grid` tile the plane, for a number of cells in `CLUSTERS`."""
    straight, turned = CLUSTERS[num_cells]
    shift = np.sqrt(3) * radius_m * (straight * np.exp(1j * np.pi / 6) + turned * 1j)
    return as_positions(shift * np.exp(1j * np.pi / 3 * np.arange(2)))


def cellular_layout(
    centres: Array, radius_m: Array, cell: Array, transmitters: Array, pair_offsets: Array, hexagonal: bool
) -> Layout:
    """Links in `cell[link]`, the last of them D2D pairs with `pair_offsets`. The eNBs are the first receivers."""
    num_cells = len(centres)
    num_pairs = pair_offsets.shape[-1]
    num_cellular = len(cell) - num_pairs
    receivers = np.arange(num_cells + num_pairs)
    enbs = np.broadcast_to(centres, (*transmitters.shape[:-1], num_cells))
    return Layout(
        receiver=np.concatenate([cell[:num_cellular], receivers[num_cells:]]),
        is_enb=receivers < num_cells,
        serving_enb=cell,
        tx_position_m=as_positions(transmitters),
        rx_position_m=as_positions(np.concatenate([enbs, transmitters[..., num_cellular:] + pair_offsets], axis=-1)),
        cell_radius_m=np.concatenate([radius_m, np.zeros(num_pairs)]),
        hexagonal=hexagonal,
    )
