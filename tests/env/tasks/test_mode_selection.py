"""ModeSelection-v0 against the paper's table, constraints and objective."""

import math

import numpy as np
import pytest

import d2d_env
from d2d_env import Allocation, InputError, Network

TASK = "ModeSelection-v0"


def random_step(env, rng):
    return env.step({agent: rng.uniform(-1, 1, env.action_space(agent).shape) for agent in env.agents})


def test_defaults_are_table_1():
    network = d2d_env.drop(TASK)
    layout, distance_m = network.layout, network.layout.distance_m()
    assert (network.num_links, layout.is_enb.sum(), layout.is_cellular.sum(), network.num_rbs) == (84, 7, 42, 8)
    assert network.noise_w == pytest.approx(10**-14.4, rel=1e-9, abs=0)
    assert (set(network.max_power_w), set(network.min_power_w)) == ({0.2}, {5e-6})
    pairs_m = distance_m[np.arange(84), network.receiver][~layout.is_cellular]
    assert 50 <= pairs_m.min() < pairs_m.max() <= 100
    shadowing_db = 10 * np.log10(network.mean_gain) + 37 + 35 * np.log10(distance_m)
    assert (shadowing_db.mean(), shadowing_db.std()) == pytest.approx((0, 6), abs=0.3)


@pytest.mark.parametrize(("modes", "pairs", "omega"), [("adaptive", 6, 1), ("direct", 6, 10), ("cellular", 2, 0.01)])
def test_random_actions_are_legal_and_rewarded_by_equation_7(modes, pairs, omega):
    env = d2d_env.parallel_env(TASK, num_cells=3, d2d_per_cell=pairs, modes=modes, omega=omega)
    env.reset(seed=1)
    network, rng = env.network, np.random.default_rng(0)
    links, pair = range(network.num_links), ~network.layout.is_cellular
    for _ in range(4):
        rewards = random_step(env, rng)[1]
        power_w, receiver = env.allocation.power_w, env.allocation.receiver
        rb, via_enb = power_w.argmax(axis=1), receiver == network.layout.serving_enb
        assert ((power_w > 0).sum(axis=1) == 1).all()
        assert 5e-6 * (1 - 1e-9) <= power_w[power_w > 0].min() < power_w.max() <= 0.2
        assert len(set(zip(receiver, rb, strict=True))) == network.num_links
        assert (via_enb | (receiver == network.receiver)).all()
        assert set(via_enb[pair]) == {"adaptive": {True, False}, "direct": {False}, "cellular": {True}}[modes]
        utility = 0.0
        for link in links:
            heard_w = [power_w[each, rb[link]] * network.gain[each, receiver[link], rb[link]] for each in links]
            signal_w = heard_w.pop(link)
            utility += math.log(math.log1p(signal_w / (10**-14.4 + sum(heard_w))) / math.log(2))
            utility -= omega * power_w[link, rb[link]]
        assert list(rewards.values()) == pytest.approx([utility] * len(rewards), rel=1e-9)


def test_the_lowest_action_sends_the_minimum_power():
    env = d2d_env.parallel_env(TASK)
    env.reset(seed=0)
    rewards = env.step({agent: -np.ones(env.action_space(agent).shape) for agent in env.agents})[1]
    assert env.allocation.power_w.sum(axis=1) == pytest.approx(5e-6)
    assert np.isfinite(list(rewards.values())).all()


def test_extra_features_by_hand():
    """One eNB's user is on RB 0 at 1 W, pair 0 sends to the eNB on RB 1, and pair 1 sends directly on RB 0."""
    gain = np.array([[10.0, 1, 1], [1000, 10, 1], [99, 1, 10]])[..., None].repeat(2, axis=2)
    env = d2d_env.parallel_env(TASK, network=Network.from_gains(gain, is_enb=[True, False, False]), omega=10)
    env.reset(seed=0)
    wanted = Allocation(np.array([[1.0, 0], [0, 1], [1, 0]]), np.array([0, 0, 2]))
    extra = env.step(env.actions_for(wanted))[0]["d2d_0"][0, :, -5:]
    assert extra == pytest.approx(np.array([[30 / 50, 20 / 50, 1, 1, 10 / 50], [30 / 50, 0, 0, 1, 10 / 50]]), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"modes": "cellular"}, "12 cellular users and D2D candidates"),
        ({"cellular_per_cell": 9}, "num_rbs=8"),
        ({"min_power_w": 1.0}, "exceeds a link's budget"),
        ({"network": Network.from_gains(np.ones((2, 2, 2)))}, "needs an eNB"),
    ],
)
def test_impossible_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        d2d_env.parallel_env(TASK, **options)
