"""From a deployment to networks: path loss, shadowing, fading and, if users move, their course in time."""

import dataclasses

import numpy as np

from d2d_env.base.arrays import Array, constant
from d2d_env.base.errors import InputError
from d2d_env.model.checks import checked_array
from d2d_env.model.deployment import Deployment
from d2d_env.model.geometry import as_positions
from d2d_env.model.layout import Layout
from d2d_env.model.lte_power import open_loop_power_w
from d2d_env.model.network import Network
from d2d_env.task import Task

LIGHT_MPS = 299_792_458.0


def fading_correlation(speed_mps: float, carrier_hz: float, step_s: float) -> float:
    """The correlation of a fading coefficient over one step, J0(2 pi f_D T), from Clarke's model."""
    from scipy.special import j0  # Importing scipy.special costs a still channel 0.2 s.

    return float(j0(2 * np.pi * speed_mps * carrier_hz / LIGHT_MPS * step_s))


def path_gain(task: Task, layout: Layout) -> Array:
    """[link, receiver], linear. Devices closer than `min_distance_m` count as that far apart."""
    distance_m = np.maximum(layout.distance_m(), task.min_distance_m)
    if task.path_loss is None:
        loss_db = task.path_loss_db(distance_m, layout)
    else:
        loss_db = np.asarray(task.path_loss(distance_m), dtype=np.float64)
        if loss_db.shape != distance_m.shape or not np.isfinite(loss_db).all():
            raise InputError(
                f"path_loss must return finite losses in dB, in the shape {distance_m.shape} of its input."
            )
        if loss_db.max() < 1:
            raise InputError("path_loss must return a positive loss in dB, such as 80, not a gain or a linear value.")
    return np.exp(loss_db * (-np.log(10) / 10))


def finish(task: Task, network: Network) -> Network:
    """Give a network the task's limits, and the powers of its power rule."""
    network = task.equip(network)
    if task.power in ("ofpc", "closed-loop"):
        receiver = network.layout.serving_enb if network.modes == "cellular" else network.receiver
        return dataclasses.replace(network, rule_power_w=open_loop_power_w(network, receiver))
    return network


class Channel:
    """One episode's channel. `network()` is its present state, and `advance()` moves it on by a step."""

    def __init__(self, task: Task, deployment: Deployment, rng: np.random.Generator) -> None:
        self.task, self.deployment, self.layout, self.rng = task, deployment, deployment.layout, rng
        self.shape = (len(self.layout.receiver), len(self.layout.is_enb), deployment.stated_rbs or task.num_rbs)
        self.shadowing: Array | None = None
        self.coefficients: Array | None = None
        if deployment.gain is not None:
            return
        if task.shadowing_db > 0:
            self.shadowing = np.exp(task.shadowing_db * np.log(10) / 10 * rng.standard_normal(self.shape[:2]))
        if task.speed_mps > 0:
            self.velocity = task.speed_mps * np.exp(2j * np.pi * rng.random(self.shape[0]))
            self.correlation = fading_correlation(task.speed_mps, task.carrier_hz, task.step_s)
            if task.fading == "rayleigh":
                self.coefficients = rng.standard_normal((2, *self.shape), np.float32)

    def network(self) -> Network:
        task, given, layout = self.task, self.deployment, self.layout
        if given.gain is None:
            mean_gain = path_gain(task, layout)
            if self.shadowing is not None:
                mean_gain *= self.shadowing
            gain = self._faded(mean_gain)
        else:
            gain, mean_gain = given.gain, given.gain.mean(axis=2)
        grid = self.shape[1:]
        noise_w = (
            constant(grid, task.noise_w) if given.noise_w is None else checked_array("noise_w", given.noise_w, grid)
        )
        max_power_w = np.where(layout.is_cellular, task.cellular_power_w, task.d2d_power_w)
        if given.max_power_w is not None:
            max_power_w = np.where(np.isnan(given.max_power_w), max_power_w, given.max_power_w)
        return finish(task, Network.plain(layout, gain, mean_gain, noise_w, max_power_w))

    def _faded(self, mean_gain: Array) -> Array:
        if self.task.fading == "none":
            return mean_gain.reshape(*mean_gain.shape, 1)
        if self.coefficients is None:
            gain = self.rng.standard_exponential(self.shape)
            gain *= mean_gain[..., None]
        else:
            gain = np.einsum("c...,c...->...", self.coefficients, self.coefficients) * (mean_gain[..., None] / 2)
        return gain

    def advance(self) -> None:
        """Fading takes a Gauss-Markov step. Users go straight, pairs together, and turn back at their cell's radius."""
        if self.coefficients is not None:
            for part in self.coefficients:
                fresh = self.rng.standard_normal(self.shape, np.float32)
                fresh *= np.float32(np.sqrt(1 - self.correlation**2))
                part *= np.float32(self.correlation)
                part += fresh
        layout = self.layout
        assert layout.tx_position_m is not None
        assert layout.rx_position_m is not None
        if layout.cell_radius_m is not None:
            outward = (layout.tx_position_m - layout.rx_position_m[layout.serving_enb]).view(np.complex128)[:, 0]
            outside = np.abs(outward) > layout.cell_radius_m[layout.serving_enb]
            self.velocity[outside & ((outward * self.velocity.conj()).real > 0)] *= -1
        shift_m, pairs = as_positions(self.velocity * self.task.step_s), ~layout.is_cellular
        rx_position_m = layout.rx_position_m.copy()
        rx_position_m[layout.receiver[pairs]] += shift_m[pairs]
        self.layout = dataclasses.replace(
            layout, tx_position_m=layout.tx_position_m + shift_m, rx_position_m=rx_position_m
        )
