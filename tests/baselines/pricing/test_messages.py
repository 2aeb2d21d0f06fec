import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2d_baselines.pricing.messages import Intents, exchange, exchange_backward
from d2d_env.views.neighbourhood import Edges

AGENT = np.array([0, 0, 1, 2, 2, 3])
ROWS = np.arange(AGENT.size)
seeds = given(st.integers(0, 10**6))
quick = settings(derandomize=True, deadline=None, max_examples=15)


def everyone_hears_everyone(rng):
    """One network of one RB. Also returns `cross[listener, sender]`."""
    cross = 10 ** rng.uniform(-2, 3, (ROWS.size, ROWS.size)) * (AGENT[:, None] != AGENT)
    source = np.tile(ROWS, (1, ROWS.size, 1)).astype(np.uint32)
    return Edges(source, cross[None, ..., None], rng.uniform(1, 3, (1, ROWS.size, 1)), AGENT), cross


def columns(*arrays):
    return [np.array(each, float).reshape(1, -1, 1) for each in arrays]


@quick
@seeds
def test_firm_plans_give_each_link_the_true_loss_of_the_others_and_its_slope(seed):
    rng = np.random.default_rng(seed)
    edges, cross = everyone_hears_everyone(rng)
    power, signal, own_noise, worth = 10 ** rng.uniform(-1, 1, (4, ROWS.size))
    on = np.array([1, 0, 1, 0, 1, rng.integers(2)])

    def others(link, sends):
        """The other agents' worth, if `link` alone of its agent sends this power."""
        sent = on * power * (AGENT[link] != AGENT) + sends * (link == ROWS)
        rate = np.log1p(signal / (edges.floor.ravel() + own_noise + cross @ sent))
        return (on * worth * rate)[AGENT[link] != AGENT].sum()

    rise, loss, slope = map(np.ravel, exchange(edges, *columns(on * power, power, signal, own_noise, on * worth)))
    np.testing.assert_allclose(rise, edges.floor.ravel() + cross @ (on * power))
    for link, sends in enumerate(power):
        assert loss[link] == pytest.approx(others(link, 0) - others(link, sends), rel=1e-4)
        change = others(link, sends * np.exp(-1e-4)) - others(link, sends * np.exp(1e-4))
        assert slope[link] == pytest.approx(change / 2e-4, rel=1e-4)


@quick
@seeds
def test_the_gradient_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    edges = everyone_hears_everyone(rng)[0]
    plans = 10 ** rng.uniform(-1, 1, (5, 1, ROWS.size, 1))
    of_results = rng.standard_normal((3, 1, ROWS.size, 1)) * np.array([1e-3, 1, 1]).reshape(3, 1, 1, 1)
    gradient = exchange_backward(edges, Intents(*plans), *of_results)
    for index in np.ndindex(plans.shape):
        step = np.zeros(plans.shape)
        step[index] = 1e-5
        above, below = ((of_results * exchange(edges, *plans + sign * step)).sum() for sign in (1, -1))
        assert gradient[index] == pytest.approx((above - below) / 2e-5, rel=1e-3, abs=1e-4)
