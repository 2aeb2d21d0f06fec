"""The shadowing and fading of Liang, Ye and Li's simulator."""

from typing import Any

import numpy as np

from d2d_env._accel import pcg
from d2d_env._accel.jit import kernel
from d2d_env._accel.threads import next_network, run_shares
from d2d_env.base.arrays import Array, frozen
from d2d_env.base.errors import InputError
from d2d_env.model.geometry import as_points
from d2d_env.model.layout import Layout
from d2d_env.model.units import from_db
from d2d_env.tasks.v2x.path_loss import V2V_GAIN_DB
from d2d_env.tasks.v2x.roads import RoadLayout, road_directions
from d2d_env.world.channel import Channel
from d2d_env.world.propagation import Propagation

OWN_CAR_LOSS_DB = 50.0
"""From a car's transmitter to its own receiver."""
V2I_SHADOWING_DB = 8.0
V2V_SHADOWING_DB = 3.0
_FAR_FROM_ANY_CAR_M = 1e12


@kernel
def _fade(
    thread: int, work: Array, states: Array, first_link: Array, first_receiver: Array, mean_gain: Array, gain: Array
) -> None:
    """Rayleigh fading for each ordered pair of devices. Later paths between the same two copy the first."""
    b = next_network(work, thread, -1)
    while b >= 0:
        source = pcg.generator(states, b)
        for link in range(gain.shape[1]):
            for receiver in range(gain.shape[2]):
                same_link = first_link[b, link]
                same_receiver = first_receiver[b, receiver]
                if same_link == link and same_receiver == receiver:
                    mean = mean_gain[b, link, receiver]
                    for rb in range(gain.shape[3]):
                        gain[b, link, receiver, rb] = pcg.exponential(source) * mean
                else:
                    for rb in range(gain.shape[3]):
                        gain[b, link, receiver, rb] = gain[b, same_link, same_receiver, rb]
        b = next_network(work, thread, b)


def _first_at_same_place(points: Array) -> Array:
    """[..., point]: the index of the first point that equals each."""
    return (points[..., None] == points[..., None, :]).argmax(axis=-1)


class StreetChannel(Channel):
    """Cars stand still through an episode, and fade anew at each step. Link ends at one position are one car.

    `Task.devices` cannot say that. Which ends are one car differs between networks, and a car both sends and receives.
    """

    _roads: dict[str, Any] | None = None

    def start(self) -> None:
        layout = self.layout
        assert layout.tx_position_m is not None
        assert layout.rx_position_m is not None
        num_links = len(layout.receiver)
        is_enb = layout.is_enb
        transmitters = as_points(layout.tx_position_m)
        receivers = np.where(is_enb, _FAR_FROM_ANY_CAR_M + np.arange(is_enb.size), as_points(layout.rx_position_m))
        # A device is numbered by the first link end at its position, the transmitters counting first.
        device = _first_at_same_place(np.concatenate([transmitters, receivers], axis=1))
        self._firsts = device[:, :num_links].copy(), _first_at_same_place(receivers)
        sender = device[:, :num_links, None]
        listener = device[:, None, num_links:]
        self._own_car = sender == listener

        # Two devices have the same shadowing in both directions.
        normals = self.streams.standard_normal((num_links, device.shape[1]))
        network = np.arange(len(device))[:, None, None]
        normal = normals[network, np.minimum(sender, listener), np.maximum(sender, listener)]
        self._shadowing = from_db(normal * np.where(is_enb, V2I_SHADOWING_DB, V2V_SHADOWING_DB))

        street_deg = getattr(self.task, "street_deg", None)
        if street_deg is not None and not self.given:
            raise InputError("street_deg describes the streets of a given network, but there is none.")
        self._roads = road_directions(self.given, street_deg) if self.given else None
        self.propagation = Propagation(self.task, layout, self.streams)
        self._follow_layout()

    def _follow_layout(self) -> None:
        layout: Layout = self.layout if self._roads is None else RoadLayout(**vars(self.layout), **self._roads)
        unshadowed = self.propagation.mean_gain(layout)
        unshadowed[self._own_car] = from_db(V2V_GAIN_DB - OWN_CAR_LOSS_DB)
        self._mean_gain = frozen(unshadowed * self._shadowing)
        self._followed = self.layout

    def gains(self) -> tuple[Array, Array]:
        if self.layout is not self._followed:  # A recording has moved the cars.
            self._follow_layout()
        mean_gain = self._mean_gain
        streams = self.streams
        if self.task.fading == "none":
            return mean_gain, mean_gain.reshape(*mean_gain.shape, 1)
        gain = np.empty((*mean_gain.shape, self.num_rbs))
        # A thread that starts late must still find its array writable, so it gets a view.
        run_shares(_fade, len(gain), streams.threads, streams.states, *self._firsts, mean_gain, gain.view())
        return mean_gain, gain

    def move(self) -> None:
        """Positions hold for the 100 ms of an episode."""
