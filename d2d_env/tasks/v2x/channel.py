"""The channel of Liang, Ye and Li's simulator, at 2 GHz. docs/papers/liang.md lists its oddities, which are kept."""

import numpy as np

from d2d_env._accel import pcg
from d2d_env._accel.jit import kernel
from d2d_env._accel.threads import next_network, run_shares
from d2d_env.base.arrays import Array, frozen
from d2d_env.model.geometry import as_points
from d2d_env.model.layout import Layout
from d2d_env.model.units import from_db
from d2d_env.world.channel import Channel
from d2d_env.world.propagation import Propagation

V2I_GAIN_DB, V2V_GAIN_DB = 3 + 8 - 5, 3 + 3 - 9
"""Both antennas' gains less the receiver's noise figure."""
OWN_CAR_LOSS_DB = 50.0
V2I_SHADOWING_DB, V2V_SHADOWING_DB = 8.0, 3.0
_CARRIER = np.log10(2 / 5)
_BREAKPOINT_M = 4 * 0.5 * 0.5 * 2e9 / 3e8
_STREET_M = 7.0
_ENB_ABOVE_CARS_M = 25 - 1.5


def v2i_loss_db(distance_m: Array) -> Array:
    """From a car to an eNB that is `distance_m` away along the ground (TR 36.885)."""
    return 128.1 + 37.6 * np.log10(np.hypot(distance_m, _ENB_ABOVE_CARS_M) / 1000)


def _in_sight_db(distance_m: Array) -> Array:
    decades = np.log10(np.maximum(distance_m, 3))
    near_db, far_db = 22.7 * decades + 41 + 20 * _CARRIER, 40 * decades + 9.45 - 34.6 * np.log10(1.5) + 2.7 * _CARRIER
    return np.where(distance_m < _BREAKPOINT_M, near_db, far_db)


def _round_a_corner_db(first_m: Array, second_m: Array) -> Array:
    exponent = np.maximum(2.8 - 0.0024 * second_m, 1.84)
    return _in_sight_db(first_m) + 20 + exponent * (10 * np.log10(np.maximum(second_m, 1)) - 12.5) + 3 * _CARRIER


def v2v_loss_db(offset_m: Array) -> Array:
    """Between cars that lie a complex `offset_m` apart (WINNER B1). They are in sight if they share a street."""
    east_m, north_m = np.abs(offset_m.real), np.abs(offset_m.imag)
    hidden_db = np.minimum(_round_a_corner_db(east_m, north_m), _round_a_corner_db(north_m, east_m))
    return np.where(np.minimum(east_m, north_m) < _STREET_M, _in_sight_db(np.abs(offset_m) + 0.001), hidden_db)


def street_loss_db(distance_m: Array, layout: Layout) -> Array:
    """[..., link, receiver]: the path loss, less antenna gains and plus noise figures."""
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    senders, listeners, enb = as_points(layout.tx_position_m), as_points(layout.rx_position_m), layout.is_enb
    loss_db = np.empty(distance_m.shape)
    loss_db[..., enb] = v2i_loss_db(distance_m[..., enb]) - V2I_GAIN_DB
    loss_db[..., ~enb] = v2v_loss_db(senders[..., None] - listeners[..., None, ~enb]) - V2V_GAIN_DB
    return loss_db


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
                same_link, same_receiver = first_link[b, link], first_receiver[b, receiver]
                if same_link == link and same_receiver == receiver:
                    mean = mean_gain[b, link, receiver]
                    for rb in range(gain.shape[3]):
                        gain[b, link, receiver, rb] = pcg.exponential(source) * mean
                else:
                    for rb in range(gain.shape[3]):
                        gain[b, link, receiver, rb] = gain[b, same_link, same_receiver, rb]
        b = next_network(work, thread, b)


def _first_at_same_place(points: Array) -> Array:
    return (points[..., None] == points[..., None, :]).argmax(axis=-1)


class StreetChannel(Channel):
    """Cars stand still through an episode, and fade anew at each step. Devices at one position are one car."""

    def start(self) -> None:
        layout = self.layout
        assert layout.tx_position_m is not None
        assert layout.rx_position_m is not None
        senders, enb = as_points(layout.tx_position_m), layout.is_enb
        listeners = np.where(enb, 1e12 + np.arange(enb.size), as_points(layout.rx_position_m))  # No eNB is a car.
        device, links = _first_at_same_place(np.concatenate([senders, listeners], axis=1)), senders.shape[1]
        self._firsts = device[:, :links].copy(), _first_at_same_place(listeners)
        sender, listener = device[:, :links, None], device[:, None, links:]
        pair = np.arange(len(device))[:, None, None], np.minimum(sender, listener), np.maximum(sender, listener)
        normal = self.streams.standard_normal((links, device.shape[1]))[pair]
        self._shadowing = from_db(normal * np.where(enb, V2I_SHADOWING_DB, V2V_SHADOWING_DB))
        self._own_car, self.propagation = sender == listener, Propagation(self.task, layout, self.streams)
        self._follow_layout()

    def _follow_layout(self) -> None:
        unshadowed = self.propagation.mean_gain(self.layout)
        unshadowed[self._own_car] = from_db(V2V_GAIN_DB - OWN_CAR_LOSS_DB)
        self._followed, self._mean_gain = self.layout, frozen(unshadowed * self._shadowing)

    def gains(self) -> tuple[Array, Array]:
        if self.layout is not self._followed:  # A recording has moved the cars.
            self._follow_layout()
        mean_gain, streams = self._mean_gain, self.streams
        if self.task.fading == "none":
            return mean_gain, mean_gain.reshape(*mean_gain.shape, 1)
        gain = np.empty((*mean_gain.shape, self.num_rbs))
        # A thread that starts late must still find its array writable, so it gets a view.
        run_shares(_fade, len(gain), streams.threads, streams.states, *self._firsts, mean_gain, gain.view())
        return mean_gain, gain

    def move(self) -> None:
        """Positions hold for the 100 ms of an episode."""
