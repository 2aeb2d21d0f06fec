import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from d2d_baselines.classical.assignment import best_rbs, cheapest_assignment

seeded = settings(derandomize=True, deadline=None, max_examples=200)
COSTS = {
    "signed": lambda rng, shape: rng.normal(size=shape),
    "tied": lambda rng, shape: rng.integers(-1, 3, shape).astype(float),
    "watts": lambda rng, shape: 10 ** rng.uniform(-13, 0, shape),
}


@seeded
@given(st.integers(0, 12), st.integers(0, 6), st.sampled_from(list(COSTS)), st.integers(0, 10**6))
def test_hungarian_method_equals_scipy(rows, spare, kind, seed):
    cost = COSTS[kind](np.random.default_rng(seed), (rows, rows + spare))
    columns = cheapest_assignment(cost)
    assert len(set(columns) & set(range(rows + spare))) == rows
    assert cost[np.arange(rows), columns].sum() == pytest.approx(cost[linear_sum_assignment(cost)].sum(), 1e-9, 1e-15)


@pytest.mark.slow
@seeded
@given(st.integers(1, 8), st.integers(1, 8), st.sampled_from(list(COSTS)), st.integers(0, 10**6))
def test_best_rbs_keeps_quotas_and_equals_scipy(links, rbs, kind, seed):
    rng = np.random.default_rng(seed)
    value, quota = COSTS[kind](rng, (links, rbs)), rng.integers(0, 4, links)
    chosen = best_rbs(value, quota)
    assert (chosen.sum(axis=0) <= 1).all()
    assert (chosen.sum(axis=1) <= quota).all()
    assert (value[chosen] > 0).all()
    seats = np.maximum(value, 0).repeat(quota, axis=0)
    assert value[chosen].sum() == pytest.approx(seats[linear_sum_assignment(-seats)].sum(), 1e-9, 1e-15)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_values_that_are_not_finite_are_refused(value):
    with pytest.raises(ValueError, match="not finite"):
        best_rbs(np.full((2, 3), value), np.ones(2, np.int64))
