"""What a car senses, and the observation made of it. docs/tasks/sidelink.md defines the features."""

from typing import NamedTuple

import numpy as np

from d2d_env._accel.jit import kernel
from d2d_env._accel.threads import next_network
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, FEATURES
from d2d_env.sim.kernels.observe import log_scale_in_place

SENSING_FEATURES = ("mean_interference", "reservation", "deaf", "own", "held")
PERIODS_PER_UNIT = 50.0
"""The "held" feature is in periods, divided by this."""
_FIRST = len(FEATURES)
_INTERFERENCE = FEATURES.index("interference")
_MEAN, _RESERVATION, _DEAF, _OWN, _HELD = range(_FIRST, _FIRST + len(SENSING_FEATURES))


class Sensed(NamedTuple):
    """Every array has the network as its first axis. A *level* is 1 + interference / noise, as float32."""

    latest: Array
    """[network, car, resource]: the level when the car last heard the resource."""
    window: Array
    """[network, period, car, resource]: the levels of the sensing window, as a ring. Zero where the car was deaf."""
    reservation: Array
    """[network, car, resource] float32: the SNR of the control message decoded in the last period, or zero."""
    sent_on: Array
    """[network, car]: the resource of the last period, or -1."""
    own: Array
    """[network, car]: the resource on which the car last sent, or -1."""
    held: Array
    """[network, car]: the periods since it first sent there."""

    @classmethod
    def empty(cls, size: int, num_cars: int, num_resources: int, window_periods: int) -> "Sensed":
        return cls(
            latest=np.ones((size, num_cars, num_resources), np.float32),
            window=np.zeros((size, window_periods, num_cars, num_resources), np.float32),
            reservation=np.zeros((size, num_cars, num_resources), np.float32),
            sent_on=np.full((size, num_cars), -1),
            own=np.full((size, num_cars), -1),
            held=np.zeros((size, num_cars), np.int64),
        )

    @classmethod
    def of(cls, state: dict[str, Array]) -> "Sensed":
        return cls(*(state[name] for name in cls._fields))

    def note_sending(self, resource: Array, present: Array) -> None:
        """A car that is away starts anew when it comes back."""
        has_moved = (resource >= 0) & (resource != self.own)
        self.sent_on[:] = resource
        self.own[:] = np.where(has_moved, resource, self.own)
        self.held[:] = np.where(has_moved, 0, self.held + 1)
        self.own[~present] = -1
        self.held[self.own < 0] = 0


@kernel
def listen(
    thread: int,
    work: Array,
    subchannels: int,
    interference_w: Array,
    noise_w: Array,
    present: Array,
    periods: Array,
    sensed: Sensed,
) -> None:
    """Note `interference_w[network, car, resource]` of period number `periods[network]`, but for the car's own slot."""
    _, num_cars, num_resources = interference_w.shape
    b = next_network(work, thread, -1)
    while b >= 0:
        newest = sensed.window[b, periods[b] % sensed.window.shape[1]]
        for car in range(num_cars):
            levels = newest[car]
            latest = sensed.latest[b, car]
            per_noise = 1 / noise_w[b, car] if present[b, car] else 0.0
            for resource in range(num_resources):
                levels[resource] = 1 + interference_w[b, car, resource] * per_noise
            if sensed.sent_on[b, car] >= 0:
                first = sensed.sent_on[b, car] // subchannels * subchannels
                for resource in range(first, first + subchannels):
                    levels[resource] = 0
            for resource in range(num_resources):
                latest[resource] = levels[resource] if levels[resource] > 0 else latest[resource]
        b = next_network(work, thread, b)


@kernel
def write_features(
    thread: int, work: Array, planes: Array, subchannels: int, sensed: Sensed, rows: Array, out: Array
) -> None:
    """Fill `out[network, car, resource, feature]` from the standard `rows`. `planes[4, car x resource]` is scratch.

    The standard interference is replaced, since it would tell a car what was sent while it was deaf.
    """
    _, num_cars, num_resources, _ = rows.shape
    latest, mean, reservation, heard = planes[0], planes[1], planes[2], planes[3]
    b = next_network(work, thread, -1)
    while b >= 0:
        true_latest = sensed.latest[b].reshape(latest.size)
        true_reservation = sensed.reservation[b].reshape(latest.size)
        for index in range(latest.size):
            latest[index] = true_latest[index]
            reservation[index] = true_reservation[index]
            mean[index] = 0
            heard[index] = 0
        for period in range(sensed.window.shape[1]):
            levels = sensed.window[b, period].reshape(latest.size)
            for index in range(latest.size):
                mean[index] += levels[index]
                heard[index] += np.float32(levels[index] > 0)
        for index in range(latest.size):
            mean[index] = mean[index] / heard[index] if heard[index] > 0 else latest[index]
        log_scale_in_place(planes[:3].reshape(3 * latest.size))
        for car in range(num_cars):
            held = np.float32(min(sensed.held[b, car] / PERIODS_PER_UNIT, BOUND))
            for resource in range(num_resources):
                index = np.uint64(car * num_resources + resource)
                features = out[b, car, resource]
                for feature in range(_FIRST):
                    features[feature] = rows[b, car, resource, feature]
                features[_INTERFERENCE] = latest[index]
                features[_MEAN] = mean[index]
                features[_RESERVATION] = reservation[index]
                features[_DEAF] = 0
                features[_OWN] = 0
                features[_HELD] = held
            if sensed.own[b, car] >= 0:
                out[b, car, sensed.own[b, car], _OWN] = 1
            if sensed.sent_on[b, car] >= 0:
                first = sensed.sent_on[b, car] // subchannels * subchannels
                for resource in range(first, first + subchannels):
                    out[b, car, resource, _DEAF] = 1
        b = next_network(work, thread, b)
