"""What a central scheduler can make of the gains that devices report, for `central:gains=measured`."""

import dataclasses
from abc import ABC, abstractmethod

import numpy as np

from d2d_env import Network, Task
from d2d_env.base.arrays import Array
from d2d_env.model.units import from_db

_MARGIN = 2 * np.sqrt(2)
"""Per dB of error in a gain: two standard deviations of an SINR whose signal and interference each have that error."""
_LEAST_GAIN = 1e-300


def knows_exactly(task: Task) -> bool:
    """Devices measure the very gains on which their next actions are scored."""
    return not task.measurement_error_db and not (task.moves and task.delay_steps)


class Estimator(ABC):
    """For one episode of one network."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.count = 0

    @abstractmethod
    def add(self, measured: Network) -> None:
        """Call once per step."""

    @abstractmethod
    def estimate(self, measured: Network) -> Network:
        """The latest `measured` network, with the gains to plan on."""

    def with_margin(self, network: Network, error_db: float) -> Network:
        """A plan that just meets a target or a limit would miss it half the time. A limit that eNBs enforce cannot."""
        margin = from_db(_MARGIN * error_db)
        limit_w = network.limit_w if self.task.enforce_limits else network.limit_w / margin
        return dataclasses.replace(network, target_sinr=network.target_sinr * margin, limit_w=limit_w)


class Average(Estimator):
    """For a still channel: the mean in dB of all measurements, whose error falls as 1 / sqrt(count)."""

    _log_gain: Array | float = 0.0
    _log_mean_gain: Array | float = 0.0

    def add(self, measured: Network) -> None:
        self.count += 1
        self._log_gain = self._log_gain + _log(measured.stored_gain)
        self._log_mean_gain = self._log_mean_gain + _log(measured.mean_gain)

    def estimate(self, measured: Network) -> Network:
        gain = np.where(measured.stored_gain > 0, np.exp(self._log_gain / self.count), 0)
        mean_gain = np.where(measured.mean_gain > 0, np.exp(self._log_mean_gain / self.count), 0)
        averaged = dataclasses.replace(measured, stored_gain=gain, mean_gain=mean_gain)
        return self.with_margin(averaged, self.task.measurement_error_db / np.sqrt(self.count))


class Latest(Estimator):
    """For a moving channel: the latest measurement. Its error is judged by how far own gains change in a step."""

    _own_db: Array | None = None
    _total_change_db = 0.0

    def add(self, measured: Network) -> None:
        own_gain = measured.stored_gain[np.arange(measured.num_links), measured.receiver]
        own_db = 10 / np.log(10) * _log(own_gain)
        if self._own_db is not None:
            self._total_change_db += float(np.median(np.abs(own_db - self._own_db)))
        self.count += 1
        self._own_db = own_db

    def estimate(self, measured: Network) -> Network:
        if self.count == 1:
            return self.with_margin(measured, self.task.measurement_error_db)
        return self.with_margin(measured, self._total_change_db / (self.count - 1))


def estimator_for(task: Task) -> Estimator:
    return Latest(task) if task.moves else Average(task)


def _log(gain: Array) -> Array:
    return np.log(np.maximum(gain, _LEAST_GAIN))
