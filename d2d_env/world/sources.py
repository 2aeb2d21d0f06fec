"""A user's own networks, checked against the task that is to play them."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from d2d_env.base.errors import InputError
from d2d_env.files import read_network_file
from d2d_env.model.deployment import Deployment
from d2d_env.model.network import Network
from d2d_env.options import CHANNEL_OPTIONS, PLACEMENT_OPTIONS, SIZE_OPTIONS
from d2d_env.task import Task


def _without_cellular_links(deployment: Deployment) -> Deployment:
    layout, keep = deployment.layout, ~deployment.layout.is_cellular
    if not keep.any():
        raise InputError("No link has anything to decide: this task needs at least one D2D pair.")

    def kept(array: Any) -> Any:
        return None if array is None else array[keep]

    names = layout.link_names and tuple(name for name, wanted in zip(layout.link_names, keep, strict=True) if wanted)
    layout = dataclasses.replace(
        layout,
        receiver=layout.receiver[keep],
        serving_enb=layout.serving_enb[keep],
        tx_position_m=kept(layout.tx_position_m),
        link_names=names,
    )
    return dataclasses.replace(
        deployment, layout=layout, gain=kept(deployment.gain), max_power_w=kept(deployment.max_power_w)
    )


def stated_rbs(source: Network | Deployment) -> int | None:
    return source.num_rbs if isinstance(source, Network) else source.stated_rbs


def _settled_by(task: Task, source: Network | Deployment) -> dict[str, str]:
    """The options that would have no effect on a user's network, each with what the network states instead."""
    settled = dict.fromkeys(SIZE_OPTIONS, "the size") | dict.fromkeys(PLACEMENT_OPTIONS, "the layout")
    settled |= dict.fromkeys(task.layout_options, "the layout")
    if source.gain is not None:
        settled |= dict.fromkeys(CHANNEL_OPTIONS + task.gain_options, "the gains")
    if source.noise_w is not None:
        settled["noise_w"] = "the noise"
    if source.max_power_w is not None and not np.isnan(source.max_power_w).any():
        settled |= dict.fromkeys(("cellular_power_w", "d2d_power_w"), "the budgets")
    return settled


def checked_sources(task: Task, own: Any) -> list[Network | Deployment]:
    if isinstance(own, str | os.PathLike):
        own = read_network_file(own)
    sources = list(own) if isinstance(own, Sequence) else [own]
    if not sources or not all(isinstance(source, Network | Deployment) for source in sources):
        raise InputError("network must be a Network, a list of them or a file's path; see Network.from_gains.")
    first = sources[0]
    for name, what in _settled_by(task, first).items():
        if name in task.model_fields_set:
            raise InputError(f"{name} cannot be set beside a given network, which fixes {what}.")
    if "num_rbs" in task.model_fields_set and stated_rbs(first) not in (None, task.num_rbs):
        raise InputError(f"num_rbs={task.num_rbs}, but the network has {stated_rbs(first)} RBs.")
    for index, source in enumerate(sources):
        same_links = np.array_equal(source.layout.receiver, first.layout.receiver)
        same_enbs = np.array_equal(source.layout.is_enb, first.layout.is_enb)
        if not (same_links and same_enbs and stated_rbs(source) == stated_rbs(first)):
            raise InputError(f"Network {index} has other links, receivers or RBs than network 0.")
        if task.speed_mps > 0 and (isinstance(source, Network) or source.gain is not None):
            raise InputError("Given gains cannot move: give device positions instead, or set speed_mps=0.")
    if task.has_cellular_links:
        return sources
    return [source if isinstance(source, Network) else _without_cellular_links(source) for source in sources]
