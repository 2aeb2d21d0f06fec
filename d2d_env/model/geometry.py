"""Cells, and random points in them. Points are complex numbers, in metres."""

from functools import lru_cache

import numpy as np

from d2d_env.base.arrays import Array, frozen
from d2d_env.model.layout import Layout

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
    choice, along, across = rng.random((3, count))
    rhombus = (3 * choice).astype(np.int64)
    return along * _CORNERS[rhombus] + across * _CORNERS[rhombus + 1]


def in_ring(
    rng: np.random.Generator, count: int, inner: float = 0.0, outer: float = 1.0, by_area: bool = True
) -> Array:
    """Between two circles: uniform over the area, or uniform in distance."""
    share, turn = rng.random((2, count))
    distance = np.sqrt(inner**2 + share * (outer**2 - inner**2)) if by_area else inner + share * (outer - inner)
    return distance * np.exp(2j * np.pi * turn)


def as_positions(points: Array) -> Array:
    """[point, 2] from complex points."""
    return np.ascontiguousarray(points).view(np.float64).reshape(-1, 2)


def cellular_layout(
    centres: Array, radius_m: Array, cell: Array, transmitters: Array, pair_offsets: Array, hexagonal: bool
) -> Layout:
    """Links in `cell[link]`, the last `len(pair_offsets)` of them D2D pairs. The eNBs are the first receivers."""
    num_cells, num_pairs = len(centres), len(pair_offsets)
    num_cellular = len(cell) - num_pairs
    receivers = np.arange(num_cells + num_pairs)
    return Layout(
        receiver=np.concatenate([cell[:num_cellular], receivers[num_cells:]]),
        is_enb=receivers < num_cells,
        serving_enb=cell,
        tx_position_m=as_positions(transmitters),
        rx_position_m=as_positions(np.concatenate([centres, transmitters[num_cellular:] + pair_offsets])),
        cell_radius_m=np.concatenate([radius_m, np.zeros(num_pairs)]),
        hexagonal=hexagonal,
    )
