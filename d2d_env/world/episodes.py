"""Which network an episode gets: the task's random drops, or the user's own."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from d2d_env.base.errors import InputError
from d2d_env.model.layout import Deployment
from d2d_env.model.network import Network
from d2d_env.options import CHANNEL_OPTIONS, PLACEMENT_OPTIONS, SIZE_OPTIONS
from d2d_env.task import Task
from d2d_env.world.channel import Channel, finish

CHANNEL, PLAY, POLICY = range(3)
"""An episode's independent random streams: the drop, the start and turns, and the policy's own draws."""


def episode_rng(seed: int, episode: int, stream: int = CHANNEL, training: bool = False) -> np.random.Generator:
    """A stream that depends on these four values alone. Training episodes are apart from all others, at any seed."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(training, episode, stream))))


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


def _stated_rbs(source: Network | Deployment) -> int | None:
    return source.num_rbs if isinstance(source, Network) else source.stated_rbs


def _settled_by(source: Network | Deployment) -> dict[str, str]:
    """The options that would have no effect on a user's network, each with what the network states instead."""
    settled = dict.fromkeys(SIZE_OPTIONS, "the size") | dict.fromkeys(PLACEMENT_OPTIONS, "the layout")
    if source.gain is not None:
        settled |= dict.fromkeys(CHANNEL_OPTIONS, "the gains")
    if source.noise_w is not None:
        settled["noise_w"] = "the noise"
    if source.max_power_w is not None and not np.isnan(source.max_power_w).any():
        settled |= dict.fromkeys(("cellular_power_w", "d2d_power_w"), "the budgets")
    return settled


class Episodes:
    """`own` is None, a Network, a Deployment, a file's path, or a sequence that episodes go through in turn."""

    def __init__(self, task: Task, own: Any = None) -> None:
        self.task = task
        self.own: list[Network | Deployment] = [] if own is None else self._checked(own)
        if not self.own and task.size()[0] == 0:
            raise InputError("The network has no links: d2d_per_cell must be at least 1.")

    def _checked(self, own: Any) -> list[Network | Deployment]:
        if isinstance(own, str | os.PathLike):
            from d2d_env.files import read_network_file  # That package builds on this module.

            own = read_network_file(own)
        sources = list(own) if isinstance(own, Sequence) else [own]
        if not sources or not all(isinstance(source, Network | Deployment) for source in sources):
            raise InputError("network must be a Network, a list of them or a file's path; see Network.from_gains.")
        task, first = self.task, sources[0]
        for name, what in _settled_by(first).items():
            if name in task.model_fields_set:
                raise InputError(f"{name} cannot be set beside a given network, which fixes {what}.")
        if "num_rbs" in task.model_fields_set and _stated_rbs(first) not in (None, task.num_rbs):
            raise InputError(f"num_rbs={task.num_rbs}, but the network has {_stated_rbs(first)} RBs.")
        for index, source in enumerate(sources):
            same_links = np.array_equal(source.layout.receiver, first.layout.receiver)
            same_enbs = np.array_equal(source.layout.is_enb, first.layout.is_enb)
            if not (same_links and same_enbs and _stated_rbs(source) == _stated_rbs(first)):
                raise InputError(f"Network {index} has other links, receivers or RBs than network 0.")
            if task.speed_mps > 0 and (isinstance(source, Network) or source.gain is not None):
                raise InputError("Given gains cannot move: give device positions instead, or set speed_mps=0.")
        if task.has_cellular_links:
            return sources
        return [source if isinstance(source, Network) else _without_cellular_links(source) for source in sources]

    def size(self) -> tuple[int, int, int, int]:
        """Links, receivers, RBs and stored gains per pair, known before anything is allocated."""
        task = self.task
        if not self.own:
            return *task.size(), task.num_rbs, task.num_rbs if task.fading == "rayleigh" else 1
        first = self.own[0]
        rbs = _stated_rbs(first) or task.num_rbs
        gain = first.stored_gain if isinstance(first, Network) else first.gain
        stored = (rbs if task.fading == "rayleigh" else 1) if gain is None else gain.shape[2]
        return len(first.layout.receiver), len(first.layout.is_enb), rbs, stored

    def start(self, seed: int, episode: int, training: bool = False) -> tuple[Network, Channel | None]:
        """An episode's first network and, if it moves, its channel."""
        rng = episode_rng(seed, episode, CHANNEL, training)
        source = self.own[episode % len(self.own)] if self.own else Deployment(self.task.place(rng))
        if isinstance(source, Network):
            return finish(self.task, source), None
        channel = Channel(self.task, source, rng)
        return channel.network(), channel if self.task.speed_mps > 0 else None
