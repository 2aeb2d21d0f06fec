import numpy as np
import pytest
from scipy.stats import poisson

from d2d_env._accel.streams import Streams
from d2d_env.tasks.traffic.packets import MOST_PER_STEP, Bursts


def drawn(bursts, steps):
    """[step, source]"""
    streams = Streams(0, range(20), 0)
    bursting = bursts.start(500, streams)
    return np.array([bursts.arrivals(bursting, streams).ravel() for _ in range(steps)])


@pytest.mark.parametrize("mean", [0.3, 4.0, MOST_PER_STEP])
def test_without_pauses_arrivals_are_poisson(mean):
    counts = drawn(Bursts(mean, 1.0, 10.0), 10).ravel()
    shares = np.bincount(counts) / counts.size
    np.testing.assert_allclose(shares.cumsum(), poisson.cdf(np.arange(shares.size), mean), atol=0.006)


def test_bursts_have_the_moments_of_an_interrupted_poisson_process_from_the_first_step():
    mean, duty, burst_steps = 0.6, 0.3, 5.0
    counts = drawn(Bursts(mean, duty, burst_steps), 40)
    np.testing.assert_allclose(counts.mean(axis=1), mean, rtol=0.08)
    rate_variance, switching = mean**2 * (1 - duty) / duty, 1 / burst_steps + duty / (1 - duty) / burst_steps
    assert counts.var() == pytest.approx(mean + rate_variance, rel=0.03)
    for lag in (1, 4):
        covariance = np.mean(counts[lag:] * counts[:-lag]) - counts.mean() ** 2
        assert covariance == pytest.approx(rate_variance * np.exp(-switching * lag), rel=0.05)
