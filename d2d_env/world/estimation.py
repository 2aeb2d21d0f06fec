"""Gains as devices measure them."""

import numpy as np

from d2d_env._accel.jit import kernel
from d2d_env._accel.streams import Streams
from d2d_env._accel.threads import next_network, run_shares
from d2d_env.base.arrays import Array


@kernel
def _apply(thread: int, work: Array, gain: Array, mean_gain: Array, factor: Array, mean_estimate: Array) -> None:
    b = next_network(work, thread, -1)
    while b >= 0:
        for path in range(gain.shape[1]):
            true = measured = 0.0
            for rb in range(gain.shape[2]):
                factor[b, path, rb] = estimate = factor[b, path, rb] * gain[b, path, rb]
                true = true + gain[b, path, rb]
                measured = measured + estimate
            mean_estimate[b, path] = mean_gain[b, path] * (measured / max(true, 1e-300))
        b = next_network(work, thread, b)


def with_errors(gain: Array, mean_gain: Array, error_db: float, streams: Streams) -> tuple[Array, Array]:
    """Both with a fresh log-normal error on every gain. A mean gain is off by as much as its gains' sum."""
    size = len(gain)
    threads = streams.threads
    paths = (len(gain), -1, gain.shape[-1])
    estimate = streams.standard_normal(gain.shape[1:])
    mean_estimate = np.empty(mean_gain.shape)
    estimate *= error_db * np.log(10) / 10
    np.exp(estimate, out=estimate)
    given = gain.reshape(paths), mean_gain.reshape(size, -1)
    run_shares(_apply, size, threads, *given, estimate.reshape(paths), mean_estimate.reshape(size, -1))
    return estimate, mean_estimate
