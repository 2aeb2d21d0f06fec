"""Sidelink on a user's trace: every vehicle is a car that broadcasts while it is there."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.model.deployment import Deployment, Tracks
from d2d_env.tasks.sidelink.highway import cars_at
from d2d_env.world.tracks import NOBODY, padded, trace_of, tracks_of


def _vehicles(tracks: Tracks) -> Array:
    """Those that are there at some time of the episode."""
    return np.flatnonzero(tracks.present.any(axis=0) & ~tracks.is_person)


def _with_cars(episode: Deployment, tracks: Tracks, cars: Array) -> Deployment:
    """Cars to spare are never there."""
    is_real = cars != NOBODY
    cars = np.where(is_real, cars, cars[0])
    position_m = tracks.position_m[:, cars]
    heading = tracks.heading[:, cars]
    trace = dataclasses.replace(
        trace_of(episode),
        tx_position_m=position_m,
        rx_position_m=position_m,
        tx_heading=heading,
        rx_heading=heading,
        present=tracks.present[:, cars] & is_real,
        tracks=None,
    )
    names = tuple(tracks.names[car] if real else "" for car, real in zip(cars, is_real, strict=True))
    return dataclasses.replace(
        episode,
        layout=cars_at(position_m[0].copy(), link_names=names, receiver_names=names),
        noise_w=None if episode.noise_w is None else episode.noise_w[:1],
        max_power_w=tracks.max_power_w[cars],
        fields={},
        trace=trace,
        read_as=f"{episode.units}, every vehicle broadcasting",
    )


def _cars_meet(episode: Deployment, tracks: Tracks, counted_from_s: float, range_m: float) -> bool:
    """Whether two vehicles are in range at two samples in a row that count. Between the two, both are there."""
    from scipy.spatial import KDTree  # It is slow to import.

    is_there = tracks.present[:-1] & tracks.present[1:] & ~tracks.is_person
    for sample in np.flatnonzero(trace_of(episode).time[1:] > counted_from_s):
        course_m = tracks.position_m[sample : sample + 2, is_there[sample]]
        first, second = (KDTree(position_m).query_pairs(range_m) for position_m in course_m)
        if first & second:
            return True
    return False


def broadcasting(episodes: Sequence[Deployment], counted_from_s: float, range_m: float) -> list[Deployment]:
    """The episodes that have a packet to count, all with as many cars as the fullest."""
    found = []
    for episode in episodes:
        tracks = tracks_of(episode)
        if tracks and _cars_meet(episode, tracks, counted_from_s, range_m):
            found.append((episode, tracks, _vehicles(tracks)))
    if not found:
        raise InputError(f"After the warm-up, no two vehicles of this recording are ever within range_m={range_m:g}.")
    most_cars = max(len(cars) for _, _, cars in found)
    return [_with_cars(episode, tracks, padded(cars, most_cars)) for episode, tracks, cars in found]
