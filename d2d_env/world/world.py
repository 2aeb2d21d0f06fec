"""The networks of a batch of episodes, step by step."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import constant
from d2d_env.model.batch import Snapshots, one_of
from d2d_env.model.checks import checked_array
from d2d_env.model.deployment import Deployment
from d2d_env.model.lte_power import open_loop_power_w
from d2d_env.model.network import Network
from d2d_env.task import Task, takes_stacks
from d2d_env.world.channel import Channel, GivenGains
from d2d_env.world.recorded import Recorded


def finish(task: Task, network: Network) -> Network:
    """Give a network the task's limits, and the powers of its power rule."""
    network = task.equip(network)
    if task.power in ("ofpc", "closed-loop"):
        receiver = network.layout.serving_enb if network.modes == "cellular" else network.receiver
        return dataclasses.replace(network, rule_power_w=open_loop_power_w(network, receiver))
    return network


def _as_stated(network: Network, given: Deployment) -> Network:
    """With whatever the user's deployment states in place of the task's values."""
    if given.noise_w is not None:
        network = dataclasses.replace(network, noise_w=checked_array("noise_w", given.noise_w, network.noise_w.shape))
    if given.max_power_w is not None:
        max_power_w = np.where(np.isnan(given.max_power_w), network.max_power_w, given.max_power_w)
        network = dataclasses.replace(network, max_power_w=max_power_w)
    return network.replace(**given.fields) if given.fields else network


def _channel_class(task: Task, given: Sequence[Deployment]) -> type[Channel]:
    if given and given[0].trace is not None:
        return Recorded
    if given and given[0].gain is not None:
        return GivenGains
    return task.channel_class or Channel


class World:
    """`networks` is the present, and `advance()` moves it on by a step. `own` is each network's source, or empty."""

    def __init__(self, task: Task, own: Sequence[Network | Deployment], num_rbs: int, streams: Streams) -> None:
        self.task = task
        self.networks: Sequence[Network] = ()
        self.only_faded = False
        """The latest step changed nothing but the fast fading."""
        self._given = given = [each for each in own if isinstance(each, Deployment)]
        if len(given) < len(own):
            self.networks = [finish(task, each) for each in own if isinstance(each, Network)]
            return
        self._channel = _channel_class(task, given)(task, given, num_rbs, streams)
        self._draw()
        if not task.moves or type(self._channel) is GivenGains:
            del self._channel

    def advance(self) -> None:
        """Given gains stay as they are, also in a task whose own drops fade."""
        if hasattr(self, "_channel"):
            self._channel.move()
            self._draw()

    def _draw(self) -> None:
        task = self.task
        given = self._given
        layout = self._channel.layout
        mean_gain, gain = self._channel.gains()
        present = self._channel.present
        last = self.networks.stack if isinstance(self.networks, Snapshots) else None
        self.only_faded = last is not None and last.mean_gain is mean_gain and last.layout is layout
        self.only_faded &= last is not None and last.present is present
        if last is not None and self.only_faded:
            self.networks = Snapshots(dataclasses.replace(last, stored_gain=gain), len(gain))
            return
        noise_w = constant((len(layout.is_enb), self._channel.num_rbs), task.noise_w)
        max_power_w = np.where(layout.is_cellular, task.cellular_power_w, task.d2d_power_w)
        stack = Network.plain(layout, gain, mean_gain, noise_w, max_power_w)
        if present is not None:
            stack = dataclasses.replace(stack, present=present)
        if takes_stacks(task.equip) and all(each is given[0] for each in given):
            self.networks = Snapshots(finish(task, _as_stated(stack, given[0]) if given else stack), len(gain))
            return
        networks = (one_of(stack, index) for index in range(len(gain)))
        self.networks = [finish(task, each) for each in (map(_as_stated, networks, given) if given else networks)]
