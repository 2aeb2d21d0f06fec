"""What a car senses, and the observation made of it. docs/tasks/sidelink.md defines the features."""

from typing import NamedTuple

import numpy as np

from d2d_env._accel.intrinsics import store_together
from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.threads import next_network
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, FEATURES
from d2d_env.sim.kernels.observe import log_scale_in_place

SENSING_FEATURES = ("mean_interference", "reservation", "deaf", "own", "held")
PERIODS_PER_UNIT = 50.0
"""The "held" feature is in periods, divided by this."""
_FIRST_NOISE_SPREAD = 0.02
_FIRST = len(FEATURES)
_DEAF = _FIRST + SENSING_FEATURES.index("deaf")
_OWN = _FIRST + SENSING_FEATURES.index("own")


class Sensed(NamedTuple):
    """Every array has the network as its first axis. A *level* is 1 + interference / noise, as float32."""

    latest: Array
    """[network, car, resource]: the level when the car last heard the resource."""
    window: Array
    """[network, period, car, resource]: the levels of the sensing window, as a ring. Zero where the car was deaf."""
    window_sum: Array
    window_heard: Array
    """[network, car, resource]: their sum, in float64 where it is exact, and how many are not zero."""
    reservation: Array
    """[network, car, resource] float32: the SNR of the control message decoded in the last period, or zero."""
    sent_on: Array
    """[network, car]: the resource of the last period, or -1."""
    own: Array
    """[network, car]: the resource on which the car last sent, or -1."""
    held: Array
    """[network, car]: the periods since it first sent there."""

    @classmethod
    def at_start(cls, draws: Array, window_periods: int) -> "Sensed":
        """From uniform `draws[network, car, resource]`. Cars have heard only noise, each a little differently.

        Otherwise every deterministic policy would start all cars on one resource, where none ever hears another.
        """
        size, num_cars, num_resources = draws.shape
        return cls(
            latest=(1 + _FIRST_NOISE_SPREAD * draws).astype(np.float32),
            window=np.zeros((size, window_periods, num_cars, num_resources), np.float32),
            window_sum=np.zeros((size, num_cars, num_resources)),
            window_heard=np.zeros((size, num_cars, num_resources), np.int16),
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
        oldest = sensed.window[b, periods[b] % sensed.window.shape[1]]
        for car in range(num_cars):
            _count_in_window(-1, oldest[car], sensed.window_sum[b, car], sensed.window_heard[b, car])
            levels = oldest[car]
            per_noise = 1 / noise_w[b, car] if present[b, car] else 0.0
            for resource in range(num_resources):
                levels[resource] = 1 + interference_w[b, car, resource] * per_noise
            if sensed.sent_on[b, car] >= 0:
                first = sensed.sent_on[b, car] // subchannels * subchannels
                for resource in range(first, first + subchannels):
                    levels[resource] = 0
            _count_in_window(1, levels, sensed.window_sum[b, car], sensed.window_heard[b, car])
            latest = sensed.latest[b, car]
            for resource in range(num_resources):
                latest[resource] = levels[resource] if levels[resource] > 0 else latest[resource]
        b = next_network(work, thread, b)


@inlined
def _count_in_window(sign: int, levels: Array, total: Array, heard: Array) -> None:
    for resource in range(levels.size):
        total[resource] += sign * np.float64(levels[resource])
        heard[resource] += sign * (levels[resource] > 0)


@kernel
def write_features(
    thread: int, work: Array, planes: Array, subchannels: int, sensed: Sensed, rows: Array, out: Array
) -> None:
    """Fill `out[network, car, resource, feature]` from the standard `rows`. `planes[3, resource]` is scratch.

    The standard interference is replaced, since it would tell a car what was sent while it was deaf.
    """
    _, num_cars, num_resources, num_features = out.shape
    latest = planes[0]
    mean = planes[1]
    reservation = planes[2]
    zero = np.float32(0)
    b = next_network(work, thread, -1)
    while b >= 0:
        for car in range(num_cars):
            for resource in range(num_resources):
                latest[resource] = sensed.latest[b, car, resource]
                reservation[resource] = sensed.reservation[b, car, resource]
            total = sensed.window_sum[b, car]
            heard = sensed.window_heard[b, car]
            for resource in range(num_resources):
                mean[resource] = total[resource] / heard[resource] if heard[resource] > 0 else latest[resource]
            log_scale_in_place(planes.reshape(planes.size))

            held = np.float32(min(sensed.held[b, car] / PERIODS_PER_UNIT, BOUND))
            features = out[b, car]
            for resource in range(num_resources):
                row = rows[b, car, resource]
                standard = row[0], latest[resource], row[2], row[3], row[4], row[5], row[6], row[7]
                of_sensing = mean[resource], reservation[resource], zero, zero, held
                store_together(features, resource * num_features, standard + of_sensing)
            if sensed.own[b, car] >= 0:
                features[sensed.own[b, car], _OWN] = 1
            if sensed.sent_on[b, car] >= 0:
                first = sensed.sent_on[b, car] // subchannels * subchannels
                for resource in range(first, first + subchannels):
                    features[resource, _DEAF] = 1
        b = next_network(work, thread, b)
