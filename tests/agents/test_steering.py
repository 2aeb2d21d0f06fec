import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_env
from built_in import sized
from d2d_agents.loading import PRETRAINED, LearnedPolicy
from d2d_agents.steering.agent import Steering, SteeringAgent, outputs
from d2d_agents.steering.messages import exchange
from d2d_agents.storage import load_agent
from d2d_baselines import make
from d2d_env.features import DB_PER_UNIT, FEATURES
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks import BUILT_IN
from d2d_train.evaluation import play_episode

SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3, "max_cycles": 12}


def constant(task, output=0.0, **fields):
    """An agent whose every output is `output`."""
    fields = {"steer": {"interference": 1.0}, "inputs": ("one", "dither", "usually_held")} | fields
    own = Steering(problem=task.problem, power=task.power, features=FEATURES + task.extra_features, **fields)
    direct = np.zeros((len(own.steer), len(own.inputs)), np.float32)
    direct[:, 0] = output
    weights = {"first.weight": direct[:1] * 0, "per_rb.weight": direct[:, :1] * 0, "direct.weight": direct}
    return SteeringAgent(own, weights)


def first_actions(agent, task):
    simulator = Simulator(task, 3)
    observations = simulator.reset(0)
    return agent.player(simulator, np.random.default_rng(0))(observations), simulator


@pytest.mark.parametrize("task", BUILT_IN)
def test_with_outputs_of_zero_an_agent_is_the_local_rule(task):
    env = d2d_env.parallel_env(task, **sized(task, SMALL))
    policies = make("local-rule"), *(LearnedPolicy(constant(env.task, output)) for output in (0.0, 8.0))
    rule, idle, steered = ([play_episode(env, each, 0, episode).score for episode in range(3)] for each in policies)
    assert idle == rule
    assert steered != rule or task not in ("Overlay-v0", "Mobility-v0")


def test_the_asked_power_moves_by_the_output_within_its_bound():
    task = make_task("Multicell-v0", **SMALL)
    powers_w = []
    for output in (0.0, -3.0, -100.0):
        actions, simulator = first_actions(constant(task, output, steer={"asked": 0.5}), task)
        simulator.play(actions)
        powers_w.append(simulator.asked_w)
    lowered = (powers_w[0] > 0) & (powers_w[0] > powers_w[1])
    for power_w, shift_db in zip(powers_w[1:], (-1.5, -4.0), strict=True):
        np.testing.assert_allclose(10 * np.log10(power_w[lowered] / powers_w[0][lowered]), shift_db, atol=1e-3)
    assert lowered.sum() > 20


def test_after_its_release_the_rule_acts_alone():
    task = make_task("Overlay-v0", max_cycles=8)
    simulator, seen = Simulator(task, 3), []
    observations = simulator.reset(0)
    for time in (0.25, 0.5):
        observations[..., FEATURES.index("time")] = time
        agents = constant(task), constant(task, 8.0, release=0.5)
        seen.append([each.player(simulator, np.random.default_rng(0))(observations) for each in agents])
    assert [np.array_equal(*both) for both in seen] == [False, True]


def test_the_network_is_equivariant_and_each_network_of_a_batch_may_have_its_own_weights():
    rng, weights = np.random.default_rng(0), load_agent(PRETRAINED / "Overlay-v0").weights
    inputs, order = rng.standard_normal((weights["first.weight"].shape[1], 2, 5, 3)) / 9, rng.permutation(5)
    plain = outputs(weights, inputs)
    np.testing.assert_allclose(outputs(weights, inputs[:, :, order]), plain[:, order], atol=1e-9)
    halved = {name: each / 2 for name, each in weights.items()}
    both = outputs({name: np.stack([weights[name], halved[name]]) for name in weights}, inputs)
    np.testing.assert_allclose(both, [plain[0], outputs(halved, inputs)[1]], atol=1e-9)
    assert plain.std(axis=1).min() > 0


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 1000), st.integers(2, 6))
def test_messages_among_all_links_give_each_its_true_net_gain(seed, count):
    rng, links = np.random.default_rng(seed), np.arange(count)
    snr, power = 10 ** rng.uniform(-1, 3, (count, count)), 1.0 * (rng.random(count) < 0.6)  # [sender, listener]
    cross = snr * (1 - np.eye(count))

    def total(power):
        return np.log1p(snr.diagonal() * power / (1 + power @ cross) / 4).sum()

    source = np.array([np.delete(links, link) for link in links])
    arrays = snr[source, links[:, None]], snr.diagonal(), 1 + power @ cross, power, np.ones(count)
    price, _, _, net, _ = exchange(source[None], *(np.array([[each]], np.float32) for each in arrays), 4.0)[:, 0, 0]
    expected = [total(np.where(links == link, 1, power)) - total(power * (links != link)) for link in links]
    np.testing.assert_allclose(net, expected, atol=1e-3)
    for link in links[power == 0]:
        own = np.log1p(snr[link, link] * 1e-9 / (1 + power @ cross[:, link]) / 4)
        slope = (total(power) + own - total(power + 1e-9 * (links == link))) / 1e-9
        assert price[link] == pytest.approx(slope / np.log(2), rel=1e-3, abs=1e-4)


def test_a_swap_of_two_links_is_worth_the_difference_of_their_rates():
    arrays = [[50.0], [80.0]], [100.0, 400.0], [1.0, 81.0], [1.0, 0.0], [1.0, 1.0]
    swap = exchange(np.array([[[1], [0]]]), *(np.array([[each]], np.float32) for each in arrays), 1.0)[4]
    np.testing.assert_allclose(swap.ravel(), np.log(401 / 101), rtol=1e-5)


def test_all_neighbours_together_name_the_price_that_sounding_measures():
    blind, sounded = (Simulator(make_task("Overlay-v0", sounding=flag), 2) for flag in (False, True))
    actions = np.random.default_rng(0).uniform(0.3, 0.8, (2, 8, 8)).astype(np.float32)
    for simulator in (blind, sounded):
        simulator.reset(0)
        simulator.play(actions)
    player = constant(blind.task, neighbours=7, inputs=("one", "price_level")).player(blind, np.random.default_rng(0))
    player(blind.observations)
    price_db = DB_PER_UNIT * sounded.observations[..., FEATURES.index("price")]
    np.testing.assert_allclose(50 * player.inputs[1].swapaxes(1, 2), np.maximum(price_db, -60), atol=0.01)


def test_an_agent_with_messages_says_that_it_reads_its_neighbours():
    for (name, alone), count in itertools.product(
        {"Overlay-v0": "sounding", "V2X-v0": "own observations"}.items(), (0, 3)
    ):
        policy = LearnedPolicy(constant(task := make_task(name, max_cycles=2), neighbours=count))
        play_episode(d2d_env.parallel_env(task), policy, 0, 0)
        assert (policy.reads, policy.neighbours) == ("neighbours" if count else alone, count)
