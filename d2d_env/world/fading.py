"""Rayleigh fading, independent per path and RB."""

import numpy as np

from d2d_env._accel import pcg
from d2d_env._accel.jit import kernel
from d2d_env._accel.streams import Streams
from d2d_env._accel.threads import next_network, run_shares
from d2d_env.base.arrays import Array

LIGHT_MPS = 299_792_458.0


def fading_correlation(speed_mps: float, carrier_hz: float, step_s: float) -> float:
    """The correlation of a fading coefficient over one step, J0(2 pi f_D T), from Clarke's model."""
    from scipy.special import j0  # Importing scipy.special costs a still channel 0.2 s.

    return float(j0(2 * np.pi * speed_mps * carrier_hz / LIGHT_MPS * step_s))


@kernel
def _draw(thread: int, work: Array, states: Array, mean_gain: Array, gain: Array) -> None:
    b = next_network(work, thread, -1)
    while b >= 0:
        source = pcg.generator(states, b)
        for path in range(gain.shape[1]):
            mean = mean_gain[b, path]
            for rb in range(gain.shape[2]):
                gain[b, path, rb] = pcg.exponential(source) * mean
        b = next_network(work, thread, b)


@kernel
def _drift(
    thread: int,
    work: Array,
    states: Array,
    correlation: float,
    parts: Array,
    halves: Array,
    mean_gain: Array,
    gain: Array,
) -> None:
    kept = np.float32(correlation)
    fresh = np.float32(np.sqrt(1 - correlation**2))
    b = next_network(work, thread, -1)
    num_rbs = gain.shape[2]
    while b >= 0:
        source = pcg.generator(states, b)
        own = parts[b]
        # The gains' own memory holds the fresh normals until it is written: one float64 has room for two of them.
        noise = halves[b]
        pcg.fill_normal32(source, noise)
        for index in range(own.size):
            own[index] = own[index] * kept + noise[index] * fresh
        for path in range(gain.shape[1]):
            real = own[path * num_rbs :]
            imaginary = own[own.size // 2 + path * num_rbs :]
            half = mean_gain[b, path] / 2
            for rb in range(num_rbs):
                gain[b, path, rb] = (real[rb] * real[rb] + imaginary[rb] * imaginary[rb]) * half
        b = next_network(work, thread, b)


class Fading:
    """Each call gives the next gains. Without a `correlation` they are independent of the last.

    With one, the complex coefficients follow a first-order Gauss-Markov process.
    """

    def __init__(self, streams: Streams, num_rbs: int, correlation: float | None = None) -> None:
        self.streams = streams
        self.num_rbs = num_rbs
        self.correlation = correlation
        self._parts: Array | None = None
        """[network, (real, imaginary) x path x rb] float32"""

    def __call__(self, mean_gain: Array) -> Array:
        """[network, ..., rb] from `mean_gain[network, ...]`."""
        size = len(mean_gain)
        threads = self.streams.threads
        states = self.streams.states
        gain = np.empty((*mean_gain.shape, self.num_rbs))
        flat = np.require(mean_gain, np.float64, ["C", "W"]).reshape(size, -1), gain.reshape(size, -1, self.num_rbs)
        if self.correlation is None:
            run_shares(_draw, size, threads, states, *flat)
            return gain
        correlation = self.correlation
        if self._parts is None:
            self._parts = np.zeros((size, 2 * gain[0].size), np.float32)
            correlation = 0.0
        run_shares(
            _drift, size, threads, states, correlation, self._parts, gain.reshape(size, -1).view(np.float32), *flat
        )
        return gain
