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


def broadcasting(episodes: Sequence[Deployment]) -> list[Deployment]:
    """The episodes in which two vehicles meet, all with as many cars as the fullest."""
    found = [(episode, tracks, _vehicles(tracks)) for episode in episodes if (tracks := tracks_of(episode))]
    found = [
        (episode, tracks, cars) for episode, tracks, cars in found if tracks.present[:, cars].sum(axis=1).max() > 1
    ]
    if not found:
        raise InputError("No two vehicles are there at the same time in this recording.")
    most_cars = max(len(cars) for _, _, cars in found)
    return [_with_cars(episode, tracks, padded(cars, most_cars)) for episode, tracks, cars in found]
