"""The channels of a batch, and their course in time."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import Array
from d2d_env.model.deployment import Deployment
from d2d_env.model.geometry import as_points, as_positions
from d2d_env.model.layout import Layout
from d2d_env.task import Task, takes_stacks
from d2d_env.world.fading import Fading, fading_correlation
from d2d_env.world.propagation import Propagation


class Channel:
    """Places devices, and gives their gains step by step. Positions and gains have a leading axis, the network.

    `given` holds each network's deployment if the user gave any. A task with a channel of its own kind sets
    `Task.channel_class` to a subclass. The world reads only `layout`, and calls `gains`, then `move` and `gains` in
    turn. It keeps what they return, so they must make new arrays. The very same `layout` and `mean_gain` say that only
    the fast fading has changed: the task's `equip` may then not be called again.
    """

    def __init__(self, task: Task, given: Sequence[Deployment], num_rbs: int, streams: Streams) -> None:
        self.task, self.given, self.num_rbs, self.streams = task, given, num_rbs, streams
        self.layout = Layout.stack([each.layout for each in given]) if given else self.place()
        self.start()

    def place(self) -> Layout:
        """The task's random drops."""
        task = self.task
        if takes_stacks(task.place) and takes_stacks(task.pair_offsets):
            return task.place(self.streams)  # type: ignore[arg-type]
        return Layout.stack(self.streams.each(task.place))

    def start(self) -> None:
        """Draw what lasts through the episode."""
        task, correlation = self.task, None
        self.propagation = Propagation(task, self.layout, self.streams)
        if task.speed_mps > 0:
            self.velocity = task.speed_mps * np.exp(2j * np.pi * self.streams.random(len(self.layout.receiver)))
            """[network, link], complex"""
            correlation = fading_correlation(task.speed_mps, task.carrier_hz, task.step_s)
        self.fading = Fading(self.streams, self.num_rbs, correlation) if task.fading == "rayleigh" else None

    def gains(self) -> tuple[Array, Array]:
        """The next `mean_gain[network, link, receiver]` and `gain[network, link, receiver, rb or 1]`."""
        mean_gain = self.propagation.mean_gain(self.layout)
        return mean_gain, mean_gain.reshape(*mean_gain.shape, 1) if self.fading is None else self.fading(mean_gain)

    def move(self) -> None:
        """Users go straight, pairs together, and turn back at their cell's radius."""
        layout = self.layout
        assert layout.tx_position_m is not None
        assert layout.rx_position_m is not None
        transmitters, receivers = as_points(layout.tx_position_m), as_points(layout.rx_position_m).copy()
        if layout.cell_radius_m is not None:
            each, enb = np.arange(len(receivers))[:, None], layout.serving_enb
            outward = transmitters - receivers[each, enb]
            outside = np.abs(outward) > np.broadcast_to(layout.cell_radius_m, receivers.shape)[each, enb]
            self.velocity[outside & ((outward * self.velocity.conj()).real > 0)] *= -1
        shift, pairs = self.velocity * self.task.step_s, ~layout.is_cellular
        receivers[:, layout.receiver[pairs]] += shift[:, pairs]
        self.layout = dataclasses.replace(
            layout, tx_position_m=as_positions(transmitters + shift), rx_position_m=as_positions(receivers)
        )


class GivenGains(Channel):
    """The gains that the user's deployments state."""

    def start(self) -> None:
        """There is nothing to draw."""

    def gains(self) -> tuple[Array, Array]:
        gains = [each.gain for each in self.given if each.gain is not None]
        gain = np.ascontiguousarray(gains[0][None] if len(gains) == 1 else gains)
        return gain.mean(axis=3), gain
