import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_env


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([1, 20]))
def test_every_reward_is_eq_6_on_an_allocation_that_meets_eq_2(seed, quota, macro_weight):
    size = {"num_cells": 3, "num_rbs": 5, "cellular_per_cell": 4, "d2d_per_cell": 2}
    env = d2d_env.parallel_env("HetNet-v0", quota=quota, macro_weight=macro_weight, **size)
    env.reset(seed=seed)
    rng = np.random.default_rng(seed)
    rewards = env.step({agent: rng.uniform(-1, 1, env.action_space(agent).shape) for agent in env.agents})[1]
    network, power_w, expected = env.network, env.allocation.power_w, 0.0
    for n, f in np.argwhere(power_w):
        k = network.receiver[n]
        assert np.count_nonzero(power_w[network.receiver == k, f]) == 1
        interference_w = sum(power_w[m, f] * network.gain[m, k, f] for m in np.flatnonzero(network.receiver != k))
        sinr = power_w[n, f] * network.gain[n, k, f] / (10**-14.4 + interference_w)
        expected += (macro_weight if k == 0 else 1) * np.log2(1 + sinr)
    assert 1 <= np.count_nonzero(power_w, axis=1).max() <= quota
    assert [*rewards.values(), env.score] == pytest.approx([expected] * (len(rewards) + 1))


def test_powers_follow_the_lte_formula_in_db():
    network, alpha = d2d_env.drop("HetNet-v0", quota=2), 0.8
    most_dbm = 10 * np.log10(200 / 2)
    loss_db = -10 * np.log10(network.mean_gain[np.arange(140), network.receiver])
    p0_dbm = alpha * (10 - 116) + (1 - alpha) * most_dbm
    np.testing.assert_allclose(
        10 * np.log10(network.rb_power_w[:, 0]) + 30, np.minimum(p0_dbm + alpha * loss_db, most_dbm), atol=1e-9
    )


def test_micro_cells_and_pairs_lie_in_the_macro_cell():
    layout = d2d_env.drop("HetNet-v0").layout
    assert np.bincount(layout.receiver).tolist() == [15] * 7 + [1] * 35
    distance_m = layout.distance_m()
    assert distance_m[:, 0].max() <= 500
    assert distance_m[np.arange(15, 105), layout.receiver[15:105]].max() <= 100


def test_neighbouring_cells_lie_side_by_side_with_their_own_pairs():
    layout = d2d_env.drop("HetNet-v0", cells="neighbouring", num_cells=3).layout
    np.testing.assert_allclose(np.linalg.norm(layout.rx_position_m[1:3], axis=1), 500 * np.sqrt(3))
    assert np.bincount(layout.serving_enb[~layout.is_cellular]).tolist() == [5, 5, 5]
