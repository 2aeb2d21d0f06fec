import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2d_train.suite.aggregate import Stratum, aggregate, performance_profile

SCORES = np.array(
    [
        [0.85, 0.62, 0.95, 0.50],
        [0.94, 0.57, 0.82, 0.79],
        [0.85, 0.54, 0.90, 0.78],
        [0.69, 0.48, 0.83, 0.79],
        [0.81, 0.46, 0.78, 0.66],
    ]
)
"""[run, task]. The values below are those of rliable 1.2.0, with 30,000 resamples."""


def test_the_aggregate_and_its_interval_are_rliables():
    tasks = [Stratum(runs[:, None], np.zeros(1), np.ones(1)) for runs in SCORES.T]
    mean, low, high = aggregate(tasks)
    assert mean == pytest.approx(0.757)
    assert (low, high) == pytest.approx((0.704, 0.798), abs=0.003)


def test_the_profile_is_rliables():
    assert performance_profile(SCORES.ravel(), np.array([0.4, 0.6, 0.8, 1.0])).tolist() == [1.0, 0.75, 0.4, 0.0]


def test_a_single_run_has_the_interval_of_a_mean_over_networks():
    scores = np.random.default_rng(0).normal(0.5, 0.1, 400)
    mean, low, high = aggregate([Stratum(scores[None], np.zeros(400), np.ones(400))])
    assert mean == pytest.approx(scores.mean())
    assert (high - low) / 2 == pytest.approx(1.96 * scores.std() / 20, rel=0.05)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-2, 2), st.floats(1e-3, 1e6), st.floats(-1e3, 1e3))
def test_a_policy_that_is_always_the_same_share_of_the_way_gets_exactly_that_share(share, unit, offset):
    rng = np.random.default_rng(0)
    zero = offset + unit * rng.normal(size=7)
    one = zero + unit * rng.uniform(1, 3, 7)
    assert aggregate([Stratum((zero + share * (one - zero))[None], zero, one)]) == pytest.approx([share] * 3, abs=1e-6)
