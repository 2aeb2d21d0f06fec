"""Which network an episode gets: the task's random drops, or the user's own."""

from typing import Any

import numpy as np

from d2d_env.base.errors import InputError
from d2d_env.model.deployment import Deployment
from d2d_env.model.network import Network
from d2d_env.task import Task
from d2d_env.world.channel import Channel, finish
from d2d_env.world.sources import checked_sources, stated_rbs
from d2d_env.world.split import drop_of

CHANNEL, PLAY, POLICY = range(3)
"""An episode's independent random streams: the drop, the start and turns, and the policy's own draws."""


def episode_rng(seed: int, episode: int, stream: int = CHANNEL, training: bool = False) -> np.random.Generator:
    """A stream that depends on these four values alone. Training episodes are apart from all others, at any seed."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(training, episode, stream))))


class Episodes:
    """`own` is None, a Network, a Deployment, a file's path, or a sequence that episodes go through in turn."""

    def __init__(self, task: Task, own: Any = None) -> None:
        self.task = task
        self.own: list[Network | Deployment] = [] if own is None else checked_sources(task, own)
        if not self.own and task.size()[0] == 0:
            raise InputError("The network has no links: d2d_per_cell must be at least 1.")

    def size(self) -> tuple[int, int, int, int]:
        """Links, receivers, RBs and stored gains per pair, known before anything is allocated."""
        task = self.task
        if not self.own:
            return *task.size(), task.num_rbs, task.num_rbs if task.fading == "rayleigh" else 1
        first = self.own[0]
        rbs = stated_rbs(first) or task.num_rbs
        gain = first.stored_gain if isinstance(first, Network) else first.gain
        stored = (rbs if task.fading == "rayleigh" else 1) if gain is None else gain.shape[2]
        return len(first.layout.receiver), len(first.layout.is_enb), rbs, stored

    def start(self, seed: int, episode: int, training: bool = False) -> tuple[Network, Channel | None]:
        """An episode's first network and, if it moves, its channel."""
        rng = episode_rng(seed, episode, CHANNEL, training)
        source = self.own[drop_of(self.own, episode, training)] if self.own else Deployment(self.task.place(rng))
        if isinstance(source, Network):
            return finish(self.task, source), None
        channel = Channel(self.task, source, rng)
        return channel.network(), channel if self.task.speed_mps > 0 else None
