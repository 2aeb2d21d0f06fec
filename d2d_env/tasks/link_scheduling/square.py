"""Pairs scattered over a square."""

from typing import Any, NamedTuple

import numpy as np

from d2d_env._accel import pcg
from d2d_env._accel.jit import compiled, kernel
from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import Array, constant
from d2d_env.model.layout import Layout

_CLEARANCE_M = 1.0
_MOST_CROWDED_DRAWS = 100


class Square(NamedTuple):
    side_m: float
    shortest_m: float
    longest_m: float
    by_area: bool
    """A pair's distance is uniform over the ring's area, and not over its radius."""
    wraps: bool


@kernel
def _scatter(source: Any, square: Square, tx_m: Array, rx_m: Array) -> None:
    side_m, shortest_m, longest_m, by_area, wraps = square
    for link in range(len(tx_m)):
        tx_m[link, 0], tx_m[link, 1] = side_m * pcg.uniform(source), side_m * pcg.uniform(source)
    for link in range(len(tx_m)):
        draws = 0
        while draws < _MOST_CROWDED_DRAWS:
            share = pcg.uniform(source)
            angle = 2 * np.pi * pcg.uniform(source)
            distance_m = shortest_m + share * (longest_m - shortest_m)
            if by_area:
                distance_m = np.sqrt(shortest_m**2 + share * (longest_m**2 - shortest_m**2))
            x_m = tx_m[link, 0] + distance_m * np.cos(angle)
            y_m = tx_m[link, 1] + distance_m * np.sin(angle)
            if wraps or (0 <= x_m <= side_m and 0 <= y_m <= side_m):
                rx_m[link, 0], rx_m[link, 1], draws, close = x_m, y_m, draws + 1, 0
                for other in range(len(tx_m)):
                    east_m = tx_m[other, 0] - x_m
                    north_m = tx_m[other, 1] - y_m
                    close += (other != link) & (east_m**2 + north_m**2 < _CLEARANCE_M**2)
                if not close:
                    break


@kernel
def _scatter_stack(states: Array, square: Square, tx_m: Array, rx_m: Array) -> None:
    for b in range(len(states)):
        _scatter(pcg.generator(states, b), square, tx_m[b], rx_m[b])


@compiled
def _scatter_one(rng: np.random.Generator, square: Square, tx_m: Array, rx_m: Array) -> None:
    _scatter(rng.bit_generator, square, tx_m, rx_m)


def pairs_in_square(rng: np.random.Generator | Streams, num_links: int, square: Square) -> Layout:
    """Transmitters are uniform. A receiver is drawn again while it lies outside, or within 1 m of another transmitter.

    Receivers are independent given the transmitters, so this has the same law as drawing them all again. Where the
    square is too crowded for the clearance, the hundredth draw stands.
    """
    if isinstance(rng, Streams):
        tx_m, rx_m = np.empty((2, len(rng), num_links, 2))
        _scatter_stack(rng.states, square, tx_m, rx_m)
    else:
        tx_m, rx_m = np.empty((2, num_links, 2))
        _scatter_one(rng, square, tx_m, rx_m)
    links = (num_links,)
    periods_m = square.side_m * np.eye(2) if square.wraps else None
    return Layout(np.arange(num_links), constant(links, False), constant(links, -1), tx_m, rx_m, periods_m=periods_m)
