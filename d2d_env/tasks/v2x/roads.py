"""Which way the road runs at each of a user's cars. Points and directions are complex, x + jy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.deployment import Deployment
from d2d_env.model.geometry import as_points
from d2d_env.model.layout import Layout

STREET_M = 7.0
"""Two cars share a street if they are closer than this across it."""


@dataclass(frozen=True, eq=False)
class RoadLayout(Layout):
    """A stack of layouts whose roads need not follow the axes."""

    tx_road: Array = field(kw_only=True)
    """[network, link], of length 1"""
    rx_road: Array = field(kw_only=True)
    """[network, receiver]"""


def share_a_street(offset_m: Array) -> Array:
    """For cars that lie `offset_m` apart, where streets follow the axes."""
    return np.minimum(np.abs(offset_m.real), np.abs(offset_m.imag)) < STREET_M


def _cars_m(layout: Layout) -> Array:
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    return np.concatenate([as_points(layout.tx_position_m), as_points(layout.rx_position_m)[~layout.is_enb]])


def _single_road(layout: Layout) -> complex | None:
    """The direction of a slanting road on which all the cars stand, if there is one."""
    cars_m = _cars_m(layout)
    if min(np.ptp(cars_m.real), np.ptp(cars_m.imag)) < STREET_M:
        return None
    # Squaring doubles each angle, so that opposite directions add up: this is the least-squares line.
    direction = np.exp(0.5j * np.angle(np.square(cars_m - cars_m.mean()).sum()))
    return complex(direction) if np.ptp((cars_m / direction).imag) < STREET_M else None


def _roads(deployment: Deployment, street_deg: float | None) -> tuple[Array | complex, Array | complex]:
    """At the transmitters and at the receivers."""
    trace = deployment.trace
    if street_deg is not None:
        direction = complex(np.exp(1j * np.radians(street_deg)))
    elif trace is not None and trace.tx_heading is not None and trace.rx_heading is not None:
        return trace.tx_heading[0], trace.rx_heading[0]
    else:
        direction = _single_road(deployment.layout) or 1 + 0j
    return direction, direction


def road_directions(given: Sequence[Deployment], street_deg: float | None) -> dict[str, Array]:
    """The fields that `RoadLayout` adds: the stated grid, or the way that each car drives, or the cars' single road."""
    layout = given[0].layout
    roads = [_roads(deployment, street_deg) for deployment in given]
    return {
        "tx_road": np.array([np.broadcast_to(tx_road, layout.receiver.shape) for tx_road, _ in roads]),
        "rx_road": np.array([np.broadcast_to(rx_road, layout.is_enb.shape) for _, rx_road in roads]),
    }


def road_warnings(layout: Layout) -> Iterator[str]:
    """For cars that stand still, whose positions alone do not show the streets."""
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    offset_m = as_points(layout.tx_position_m - layout.rx_position_m[layout.receiver])[~layout.is_cellular]
    hidden = np.count_nonzero(~share_a_street(offset_m))
    if (direction := _single_road(layout)) is not None:
        yield (
            f"All cars stand on one line, so they are taken to be in sight along a street at "
            f"{np.degrees(np.angle(direction)):.0f} degrees. For streets along the x and y axes, set street_deg=0."
        )
    elif hidden:
        yield (
            f"Streets are taken to run along the x and y axes, so {hidden} of {len(offset_m)} V2V links go round a "
            "corner. To confirm, set street_deg=0, or else give the angle of your street grid."
        )
