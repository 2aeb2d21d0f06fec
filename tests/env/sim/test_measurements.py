import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS, CELLULAR, sized
from d2d_env import Allocation, InputError, Network
from d2d_env.features import log_scaled
from d2d_env.model.metrics import metrics
from d2d_env.sim.kernels.observe import log_scale_in_place

SMALL = {"num_cells": 2, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 3}


def stepped(task, **options):
    env = d2d_env.parallel_env(task, **sized(task, SMALL | options))
    env.reset(seed=3)
    rng = np.random.default_rng(0)
    actions = {agent: rng.uniform(0.6, 1, env.action_space(agent).shape) for agent in env.agents}
    return env, env.step(actions)


def test_the_vectorised_logarithm_equals_numpys():
    ratios = np.concatenate([[0, 1, np.inf, 1e-42], 10 ** np.random.default_rng(0).uniform(-20, 20, 10000)]).astype(
        np.float32
    )
    with np.errstate(divide="ignore"):
        expected = np.clip(np.log10(ratios.astype(float)) / 5, -3, 3)
    np.testing.assert_allclose(log_scaled(ratios), expected, atol=1e-6)
    log_scale_in_place(ratios)
    np.testing.assert_allclose(ratios, expected, atol=1e-6)


@pytest.mark.parametrize("task", ["Multicell-v0", "Overlay-v0", "HetNet-v0"])
def test_observations_equal_their_definitions(task):
    env, (observations, *_) = stepped(task, max_cycles=4)
    network, power_w = env.network, env.allocation.power_w
    gain, receiver, sinr = network.gain, network.receiver, network.sinr(power_w)
    for (link, rb), features in zip(np.ndindex(*power_w.shape), env.join(observations).reshape(-1, 8), strict=True):
        own, budget_w = receiver[link], network.max_power_w[link]
        others = [other for other in range(network.num_links) if receiver[other] != own and power_w[other, rb] > 0]
        price = 0
        for other in others:
            signal_w = power_w[other, rb] * gain[other, receiver[other], rb]
            disturbance_w = signal_w / sinr[other, rb]
            price += (
                gain[link, receiver[other], rb] * signal_w / (np.log(2) * disturbance_w * (disturbance_w + signal_w))
            )
        most_w = network.rb_power_w[link, rb] if env.task.power == "ofpc" else min(network.mask_w[link, rb], budget_w)
        ratios = [
            gain[link, own, rb] * budget_w / network.noise_w[own, rb],
            1 + sum(power_w[other, rb] * gain[other, own, rb] for other in others) / network.noise_w[own, rb],
            price * budget_w,
            power_w[link, rb] / budget_w,
            most_w / budget_w,
            network.target_sinr[link] or 1,
        ]
        busy = any(power_w[other, rb] for other in np.flatnonzero(receiver == own) if other != link)
        expected = [*(10 * np.log10(np.clip(ratios, 1e-15, 1e15)) / 50), busy, 0.25]
        np.testing.assert_allclose(features, expected, atol=2e-6)


@pytest.mark.parametrize("task", BASE_TASKS)
def test_observation_width_does_not_grow_with_the_network(task):
    small, large = (d2d_env.parallel_env(task, **sized(task, SMALL | {"num_cells": cells})) for cells in (1, 5))
    assert small.observation_space("d2d_0") == large.observation_space("d2d_0")


def plain_score(env, power_w):
    network, receiver = env.network, env.allocation.receiver
    rate, satisfied = network.rate(power_w, receiver), network.satisfied(power_w, receiver)
    if env.task.problem == "targets":
        return satisfied.sum()
    if env.task.problem == "modes":
        return np.log(rate[power_w.any(axis=1)]).sum() - env.task.omega * power_w.sum()
    if env.task.problem == "admission":
        hurt = power_w[network.is_fixed & ~satisfied].any(axis=0)
        return (satisfied & ~network.is_fixed & ~power_w[:, hurt].any(axis=1)).sum()
    return (network.weight * rate).sum()


@pytest.mark.parametrize("task", CELLULAR)
def test_a_difference_reward_is_the_score_lost_without_the_agent(task):
    env, (_, rewards, _, _, infos) = stepped(task, reward="difference")
    roster, score = env.simulator.roster, plain_score(env, env.allocation.power_w)
    assert infos["d2d_0"]["score"] == pytest.approx(score, rel=1e-10)
    for agent, own in zip(roster.agents, roster.slices, strict=True):
        without = env.allocation.power_w
        without[roster.rows[own]] = 0
        assert rewards[agent] * env.task.reward_scale(env.network.num_links) == pytest.approx(
            score - plain_score(env, without), abs=1e-6
        )
    assert any(rewards.values())


@pytest.mark.parametrize("task", BASE_TASKS)
def test_the_reward_never_changes_the_score(task):
    rewards = ("paper", "difference", "score", lambda measured: measured.per_agent(measured.rate))
    assert len({stepped(task, reward=reward)[0].score for reward in rewards}) == 1


def test_a_callable_reward_is_used_and_checked():
    env, (_, rewards, *_) = stepped("Overlay-v0", reward=lambda measured: measured.per_agent(measured.rate))
    np.testing.assert_allclose(list(rewards.values()), env.network.rate(env.allocation.power_w))
    with pytest.raises(InputError, match="reward must return"):
        stepped("Overlay-v0", reward=lambda measured: np.zeros(99))


def test_metrics_equal_hand_calculations():
    gain = np.array([[[6.0], [2]], [[1], [3]]])
    env = d2d_env.parallel_env("Overlay-v0", network=Network.from_gains(gain))
    env.reset()
    env.step(env.actions_for(Allocation(np.ones((2, 1)))))
    measured = {name: value[0] for name, value in metrics(env.simulator.measured).items()}
    assert measured == pytest.approx({"sum_rate": 3, "power_w": 2, "interference_w": 3, "fairness": 0.9})


def test_agents_own_their_links_in_any_order():
    env = d2d_env.parallel_env(network=Network.from_gains(np.ones((4, 3, 2)), receiver=[0, 2, 1, 2]))
    env.reset(seed=0)
    assert env.agents == ["enb_0", "d2d_0", "d2d_1"]
    env.step({"enb_0": [[1, -1], [-1, 0]], "d2d_0": [[-1, 1]], "d2d_1": [[-1, -1]]})
    np.testing.assert_allclose(env.allocation.power_w, [[0, 1], [1, 0], [0, 0], [0, 1e-7]])
