"""Katsinis's algorithms, and the centralised reference for the same task."""

from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import d2d_env
from d2d_baselines import make
from d2d_env import InputError, Network
from d2d_env.world.episodes import POLICY, episode_rng

seeded = settings(derandomize=True, deadline=None, max_examples=20)
seeds = st.integers(0, 10**6)
SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 3, "d2d_per_cell": 3}
PAPER = "best-response+foschini-miljanic"
POLICIES = ["best-response", "rate-max", PAPER, "rate-max+foschini-miljanic", "foschini-miljanic", "feasible-search"]


def total_interference_w(network, power_w):
    used = power_w > 0
    received_w = power_w[:, None] * network.gain[:, network.receiver] * used
    return received_w[~np.eye(network.num_links, dtype=bool)].sum()


def deviations(network, power_w):
    """Every allocation that one receiver can reach alone."""
    for receiver in np.unique(network.receiver):
        links = np.flatnonzero(network.receiver == receiver)
        for rbs in permutations(range(network.num_rbs), links.size):
            other_w = power_w.copy()
            other_w[links] = 0
            other_w[links, rbs] = network.max_power_w[links]
            yield other_w


def least_powers_by_lp(network, links, rb):
    """Eq. 15 in powers over budgets, with each row divided by its noise term. None if it is infeasible."""
    receivers, most_w = network.receiver[links], network.max_power_w[links]
    received_w = network.gain[links][:, receivers, rb].T * most_w
    cross_w = received_w * (1 - np.eye(len(links)))
    rows = (cross_w - (received_w - cross_w) / network.target_sinr[links, None]) / network.noise_w[receivers, rb, None]
    cost = cross_w.sum(axis=0) if len(links) > 1 else np.ones(1)
    result = linprog(cost / cost.min(), rows, -np.ones(len(links)), bounds=(0, 1))
    return result.x * most_w if result.status == 0 else None


def play(spec, task="Multicell-v0", seed=3, **options):
    env, policy = d2d_env.parallel_env(task, **options), make(spec)
    observations, _ = env.reset(seed=seed)
    policy.reset(env)
    while env.agents:
        observations, *_ = env.step(policy.act(observations))
    return env, policy


@seeded
@given(seeds, st.sampled_from(["none", "rayleigh"]))
def test_best_response_ends_at_an_equilibrium(seed, fading):
    network = d2d_env.drop(seed=seed, fading=fading, **SMALL)
    solution = make("best-response").solve(network, seed)
    final_w = total_interference_w(network, solution.power_w)
    assert solution.converged
    assert solution.trace[-1] == pytest.approx(final_w, 1e-9, 0)
    assert (np.diff(solution.memory.objective) <= 0).all()
    least_w = min(total_interference_w(network, each) for each in deviations(network, solution.power_w))
    assert final_w == pytest.approx(least_w, 1e-9, 0)


@seeded
@given(seeds)
def test_rate_max_never_lowers_the_sum_rate_and_ends_at_the_optimum_of_eq_13(seed):
    network = d2d_env.drop(seed=seed, fading="rayleigh", **SMALL)
    solution = make("rate-max").solve(network, seed)
    assert (np.diff(solution.memory.objective) >= 0).all()
    assert solution.trace[-1] == pytest.approx(network.rate(solution.power_w).sum())
    interference_w, price = network.interference_and_price(solution.power_w)
    signal_w = network.rb_power_w * network.gain[np.arange(network.num_links), network.receiver]
    value = np.log2(1 + signal_w / (interference_w + network.noise_w)[network.receiver]) - price * network.rb_power_w
    best = max(value[each > 0].sum() for each in deviations(network, solution.power_w))
    assert value[solution.power_w > 0].sum() == pytest.approx(best)


def test_rate_max_from_silence_places_every_link_and_draws_nothing():
    network = d2d_env.drop(seed=1, **SMALL)
    solution, again = (make("rate-max:start=silence").solve(network, seed) for seed in (0, 1))
    assert solution.trace[0] == 0 < make("rate-max").solve(network).trace[0]
    assert solution.converged
    assert ((solution.power_w > 0).sum(axis=1) == 1).all()
    np.testing.assert_array_equal(solution.power_w, again.power_w)


def test_a_tie_keeps_the_present_rb():
    network = Network.from_gains(np.eye(4)[..., None].repeat(3, axis=2), quota=1)
    solution = make("best-response").solve(network, 5)
    np.testing.assert_array_equal(solution.power_w, make("random").solve(network, 5).power_w)
    assert solution.rounds == 1


def test_foschini_miljanic_equals_the_lp_where_feasible_and_saturates_elsewhere():
    feasible = infeasible = 0
    for episode in range(6):
        network = d2d_env.drop(episode=episode, noise_w=1e-10)
        power_w = make(f"{PAPER}:tolerance=1e-10,iterations=20000").solve(network).power_w
        satisfied = network.satisfied(power_w)
        for rb in range(network.num_rbs):
            links = np.flatnonzero(power_w[:, rb])
            expected_w = least_powers_by_lp(network, links, rb)
            if expected_w is None:
                infeasible += 1
                missed = links[~satisfied[links]]
                assert missed.size
                np.testing.assert_array_equal(power_w[missed, rb], network.max_power_w[missed])
            else:
                feasible += 1
                np.testing.assert_allclose(power_w[links, rb], expected_w, rtol=1e-5)
    assert min(feasible, infeasible) >= 10


@pytest.mark.slow
def test_the_published_numbers_of_satisfied_users():
    networks = [d2d_env.drop(episode=episode) for episode in range(200)]
    for spec, published in (("best-response", 55.35), (PAPER, 61.19)):
        policy = make(spec)
        users = [each.satisfied(policy.solve(each, seed).power_w).sum() for seed, each in enumerate(networks)]
        assert np.mean(users) == pytest.approx(published, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_feasible_search_serves_as_many_as_brute_force(seed):
    rng = np.random.default_rng(seed)
    gain = rng.exponential(size=(6, 5, 2)) * (1 + 3 * np.eye(5)[[0, 0, 1, 2, 3, 4], :, None])
    network = Network.from_gains(gain, 0.1, receiver=[0, 0, 1, 2, 3, 4], target_sinr=3.0)
    subsets = [tuple(np.flatnonzero(mask)) for mask in product((0, 1), repeat=6)]
    first, second = (
        [each for each in subsets if not each or least_powers_by_lp(network, list(each), rb) is not None]
        for rb in range(2)
    )
    most = max(len(one + other) for one in first for other in second if not set(one) & set(other))
    power_w = make("feasible-search").solve(network).power_w
    assert network.satisfied(power_w).sum() == np.count_nonzero(power_w) == most


def test_feasible_search_puts_every_served_link_on_its_target():
    network = d2d_env.drop()
    solution = make("feasible-search").solve(network)
    np.testing.assert_allclose(network.sinr(solution.power_w)[solution.power_w > 0], 10, rtol=1e-6)
    assert (np.diff(solution.trace) >= 0).all()
    assert solution.trace[-1] > network.satisfied(make(PAPER).solve(network).power_w).sum()


@pytest.mark.parametrize("spec", POLICIES)
def test_playing_scores_what_solving_scores(spec):
    env, _ = play(spec, max_cycles=2)
    solution = make(spec).solve(env.network, episode_rng(3, 0, POLICY))
    assert env.score == env.network.satisfied(solution.power_w).sum()
    np.testing.assert_allclose(env.allocation.power_w, solution.power_w, rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_horizon_suffices_for_one_round_per_step(seed):
    assert play(f"{PAPER}:online=true", seed=seed)[0].score == play(PAPER, seed=seed, max_cycles=1)[0].score


@pytest.mark.parametrize(
    ("task", "options"), [("ModeSelection-v0", {"modes": "cellular", "num_rbs": 12}), ("HetNet-v0", {"quota": 2})]
)
def test_foschini_miljanic_keeps_the_limits_of_other_tasks(task, options):
    env, policy = play("foschini-miljanic", task, num_cells=2, max_cycles=1, power="agent", **options)
    np.testing.assert_allclose(env.allocation.power_w, policy.solution.power_w, rtol=1e-5)
    np.testing.assert_array_equal(env.allocation.receiver, policy.solution.receiver)


GAIN = 100 * np.random.default_rng(0).exponential(size=(4, 4, 3)) * (0.02 + np.eye(4)[..., None])
ODD_NETWORKS = {
    "plain": Network.from_gains(GAIN),
    "one link": Network.from_gains(GAIN[:1, :1]),
    "one RB": Network.from_gains(GAIN[..., :1]),
    "no gain": Network.from_gains(0 * GAIN),
    "no pairs": Network.from_gains(GAIN[:, :2], receiver=[0, 1, 0, 1]),
    "masks": Network.from_gains(GAIN, mask_w=[[0, 0, 1], [0, 0.5, 0], [1, 1, 1], [0, 0, 0]]),
    "floors": Network.from_gains(GAIN, min_power_w=0.3),
    "fixed": Network.from_gains(GAIN[:, :3], receiver=[0, 0, 1, 2], fixed_power_w=[[1, 0, 0], *[[0, 0, 0]] * 3]),
}


@pytest.mark.parametrize("spec", POLICIES[:3] + POLICIES[-1:])
@pytest.mark.parametrize("name", ODD_NETWORKS)
def test_allocations_are_legal_on_odd_networks(spec, name):
    network = ODD_NETWORKS[name]
    env, policy = play(spec, network=network, max_cycles=1)
    np.testing.assert_allclose(env.allocation.power_w, policy.solution.power_w, rtol=1e-5)
    solution = make(spec).solve(network, episode_rng(3, 0, POLICY))
    assert solution.converged
    np.testing.assert_allclose(solution.power_w, policy.solution.power_w)
    if spec != "feasible-search":
        np.testing.assert_array_equal(np.count_nonzero(solution.power_w, axis=1), network.mask_w.any(axis=1))


def test_a_cell_with_more_users_than_rbs_is_refused():
    with pytest.raises(InputError, match="each needs an RB"):
        make("best-response").solve(Network.from_gains(np.ones((3, 1, 2)), receiver=[0, 0, 0]))
