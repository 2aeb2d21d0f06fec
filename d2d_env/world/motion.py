"""Devices that go straight, and turn back at the edge of their cell."""

import dataclasses

import numpy as np

from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import Array
from d2d_env.model.devices import DeviceMap
from d2d_env.model.geometry import as_points, as_positions
from d2d_env.model.layout import Layout
from d2d_env.task import Task


class Motion:
    """Each link has a heading, which both its ends follow. A device on several links follows the first of them.

    A transmitter turns back at the radius of its serving eNB's cell. A receiver whose transmitter stands still turns
    back `cell_radius_m` away from it. Points and velocities are complex.
    """

    def __init__(self, task: Task, layout: Layout, devices: DeviceMap, streams: Streams) -> None:
        self._task = task
        self._devices = devices
        num_links = len(layout.receiver)
        self.velocity = task.speed_mps * np.exp(2j * np.pi * streams.random(num_links))
        """[network, link]"""
        link_of_receiver = np.zeros(len(layout.is_enb), np.int64)
        link_of_receiver[layout.receiver] = np.arange(num_links)
        self._moving_receivers = np.flatnonzero(devices.receiver_moves)
        own_links = link_of_receiver[devices.first_receiver[self._moving_receivers]]
        self._followed = np.where(devices.transmitter_moves[own_links], devices.first_link[own_links], own_links)
        """For each receiver that moves, the link whose velocity it has."""
        self._is_default = not devices.shares_paths and bool(devices.transmitter_moves.all())

    def _turn_back(self, outward: Array, radius_m: Array | float, may_turn: Array) -> None:
        leaving = (np.abs(outward) > radius_m) & ((outward * self.velocity.conj()).real > 0)
        self.velocity[leaving & may_turn] *= -1

    def moved(self, layout: Layout) -> Layout:
        """The stack of layouts one step later."""
        assert layout.tx_position_m is not None
        assert layout.rx_position_m is not None
        devices = self._devices
        transmitters = as_points(layout.tx_position_m)
        receivers = as_points(layout.rx_position_m).copy()
        if layout.cell_radius_m is not None:
            enbs = np.arange(len(receivers))[:, None], layout.serving_enb
            radius_m = np.broadcast_to(layout.cell_radius_m, receivers.shape)[enbs]
            self._turn_back(transmitters - receivers[enbs], radius_m, devices.transmitter_moves)
        if not self._is_default:
            outward = receivers[:, layout.receiver] - transmitters
            self._turn_back(outward, self._task.cell_radius_m, ~devices.transmitter_moves)
        shift = self.velocity * self._task.step_s
        receivers[:, self._moving_receivers] += shift[:, self._followed]
        if not self._is_default:
            shift = np.where(devices.transmitter_moves, shift[:, devices.first_link], 0)
        return dataclasses.replace(
            layout, tx_position_m=as_positions(transmitters + shift), rx_position_m=as_positions(receivers)
        )
