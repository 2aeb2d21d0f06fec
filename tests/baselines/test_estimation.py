"""`central:gains=measured`."""

import numpy as np
import pytest
from scipy.stats import norm

import d2d_env
from d2d_baselines import Solution, make
from d2d_baselines.estimation import Average, Latest
from d2d_baselines.signalling import Signalling
from d2d_baselines.stepwise import scheduler
from d2d_env.tasks.overlay import Overlay


class Spied(Overlay):
    problem = "spied"


def play(env, policy):
    env.reset(seed=0)
    policy.reset(env)
    while env.agents:
        env.step(policy.act())
    return env.score


def estimated(env, estimator):
    """After a whole episode of measurements."""
    env.reset(seed=0)
    while env.agents:
        measured = env.simulator.known_networks[0]
        estimator.add(measured)
        env.step({agent: env.action_space(agent).low for agent in env.agents})
    return measured, estimator.estimate(measured)


def test_averaging_shrinks_the_error_by_the_root_of_the_count():
    env = d2d_env.parallel_env("Overlay-v0", measurement_error_db=4, max_cycles=16)
    _, network = estimated(env, Average(env.task))
    error_db = 10 * np.log10(network.gain / env.network.gain)
    assert error_db.std() == pytest.approx(1, rel=0.15)


def test_on_a_moving_channel_the_margin_follows_the_change_between_measurements():
    env = d2d_env.parallel_env("Multicell-v0", speed_mps=0.01, measurement_error_db=2, max_cycles=20)
    measured, network = estimated(env, Latest(env.task))
    median_change_db = norm.ppf(0.75, scale=2 * np.sqrt(2))  # Of the difference of two independent errors.
    margin_db = 10 * np.log10(network.target_sinr / measured.target_sinr)
    np.testing.assert_allclose(margin_db, 2 * np.sqrt(2) * median_change_db, rtol=0.1)


def test_with_exact_knowledge_it_is_central():
    env = d2d_env.parallel_env("Multicell-v0", num_cells=2, max_cycles=2)
    assert play(env, make("central:effort=0.02,gains=measured")) == play(env, make("central:effort=0.02"))


def test_it_is_given_only_what_devices_measured(registry):
    given = []

    @scheduler("central", problems=("spied",))
    def spy(now):
        given.append((now.network, now.simulator.known_networks[0], now.simulator.upcoming_networks[0]))
        return Solution(np.zeros(now.network.mask_w.shape))

    policy = make("central:gains=measured")
    play(d2d_env.parallel_env(Spied(speed_mps=3, measurement_error_db=2, max_cycles=1)), policy)
    network, measured, true = given[0]
    np.testing.assert_array_equal(network.gain, measured.gain)
    assert not np.allclose(network.gain / true.gain, 1)
    assert policy.reads == "all gains"


def test_on_a_still_channel_it_reports_three_times_and_keeps_a_margin():
    options = {"num_cells": 2, "measurement_error_db": 2, "max_cycles": 64}
    env = d2d_env.parallel_env("Multicell-v0", **options)
    measured = make("central:effort=0.02,gains=measured")
    true = make("central:effort=0.02")
    assert play(env, measured) >= 0.85 * play(env, true)
    links, receivers = env.network.num_links, env.network.num_receivers
    assert measured.signalling == Signalling(3 * (links * receivers + links), 64 * links)
    assert (measured.reads, true.reads) == ("all gains", "all gains, without error")
