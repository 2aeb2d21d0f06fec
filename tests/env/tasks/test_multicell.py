import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_env
from d2d_env import Allocation

seeded = settings(derandomize=True, deadline=None, max_examples=25)
seeds = st.integers(0, 10**6)
SMALL = {"num_cells": 2, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 3}


def started(seed, **options):
    env = d2d_env.parallel_env("Multicell-v0", **SMALL, **options)
    env.reset(seed=seed)
    return env


def rewards_of(env, power_w):
    """[agent]; an agent's number is its receiver's."""
    return np.array(list(env.step(env.actions_for(Allocation(power_w)))[1].values()))


def interactions_w(network, power_w):
    """[i, j]: the interference that cell i senses from cell j, term by term as in Eq. 3."""
    sensed_w = np.zeros((network.num_receivers,) * 2)
    for u, k in np.argwhere(power_w):
        for v in np.flatnonzero(power_w[:, k]):
            i, j = network.receiver[u], network.receiver[v]
            if i != j:
                sensed_w[i, j] += power_w[v, k] * network.gain[v, i, k]
    return sensed_w


@seeded
@given(seeds, st.sampled_from(["none", "rayleigh"]))
def test_a_lone_move_changes_the_eq_7_reward_by_the_change_in_the_potential(seed, fading):
    env = started(seed, power="fixed", fading=fading)
    network, before_w = env.network, env.allocation.power_w
    rewards, sensed_w = rewards_of(env, before_w), interactions_w(network, before_w)
    np.testing.assert_allclose(rewards, -sensed_w.sum(axis=1) - sensed_w.sum(axis=0) - 2e-13, rtol=1e-9)
    for agent in range(network.num_receivers):
        after_w = np.where((network.receiver == agent)[:, None], np.roll(before_w, 1, axis=1), before_w)
        potential_change = sensed_w.sum() - interactions_w(network, after_w).sum()
        change = rewards_of(env, after_w)[agent] - rewards[agent]
        assert change == pytest.approx(potential_change, abs=1e-12 * (sensed_w.sum() + abs(change)))


@seeded
@given(seeds, st.sampled_from([20.0, 300.0]))
def test_silence_never_pays_and_a_met_target_beats_a_missed_one(seed, radius_m):
    env, rng = started(seed, cell_radius_m=radius_m, fading="rayleigh"), np.random.default_rng(seed)
    network = env.network
    power_w = (env.allocation.power_w > 0) * network.max_power_w[:, None]
    power_w *= 10 ** rng.choice([0.0, 0, -3], (network.num_links, 1))
    for link in range(0, network.num_links, 2):
        agent, full_w = network.receiver[link], (power_w[link] > 0) * network.max_power_w[link]
        met, missed, trial_w = [], [], power_w.copy()
        for share in (1, 1e-2, 1e-12):
            trial_w[link] = share * full_w
            (met if network.satisfied(trial_w)[link] else missed).append(rewards_of(env, trial_w)[agent])
        trial_w[link] = 0
        assert rewards_of(env, trial_w)[agent] < min(met + missed)
        assert max(missed) < min(met, default=0)


def test_the_default_network_is_table_1():
    network = d2d_env.drop("Multicell-v0")
    assert network.gain.shape == (72, 51, 10)
    np.testing.assert_array_equal(network.max_power_w, [2.0] * 24 + [0.1] * 48)
    distance_m = network.layout.distance_m()
    own_m = distance_m[np.arange(72), network.receiver]
    assert own_m[:24].max() <= 300
    np.testing.assert_allclose(own_m[24:], 30)
    np.testing.assert_allclose(network.gain[..., 7], np.maximum(distance_m, 1) ** -3.0)
    np.testing.assert_allclose(network.target_sinr, 10)
