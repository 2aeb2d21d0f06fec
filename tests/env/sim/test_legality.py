import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_env
from built_in import BASE_TASKS, sized
from d2d_env import Allocation, Network

SLACK = 1 + 1e-9


def assert_legal(env):
    network, task, allocation = env.network, env.task, env.allocation
    power_w, receiver, used = allocation.power_w, allocation.receiver, allocation.power_w > 0
    assert (power_w >= 0).all()
    assert (power_w.sum(axis=1) <= network.max_power_w * SLACK).all()
    assert (power_w <= network.mask_w * SLACK).all()
    assert (used.sum(axis=1) <= network.quota).all()
    assert (np.where(used, power_w, np.inf).min(axis=1) * SLACK >= network.min_power_w).all()
    assert ((receiver == network.receiver) | (receiver == network.layout.serving_enb)).all()
    if network.modes == "direct":
        assert (receiver == network.receiver).all()
    if task.orthogonal:
        assert all(used[receiver == each].sum(axis=0).max() <= 1 for each in set(receiver))
    if not env.simulator.rules.may_be_silent:
        assert used.any(axis=1).all()
    if task.enforce_limits:
        assert (np.einsum("lk,lrk->rk", power_w, network.gain) <= network.limit_w * SLACK).all()
    if network.fixed_power_w is not None:
        np.testing.assert_array_equal(power_w[network.is_fixed], network.fixed_power_w[network.is_fixed])


@pytest.mark.slow
@pytest.mark.parametrize("task", BASE_TASKS)
@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    num_rbs=st.integers(1, 5),
    actions=st.sampled_from(["continuous", "discrete"]),
    power=st.sampled_from(["agent", "agent", "fixed", "ofpc", "closed-loop"]),
    update_probability=st.sampled_from([1.0, 0.5]),
    speed_mps=st.sampled_from([0, 20]),
    extreme=st.booleans(),
)
def test_every_action_gives_a_legal_allocation_and_finite_observations(task, seed, num_rbs, extreme, **options):
    rng = np.random.default_rng(seed)
    options |= {"quota": int(rng.integers(1, 4))} if "quota" in BASE_TASKS[task].model_fields else {}
    sizes = {
        "num_cells": int(rng.integers(1, 4)),
        "cellular_per_cell": int(rng.integers(num_rbs + 1)),
        "d2d_per_cell": 3,
    }
    env = d2d_env.parallel_env(task, **sized(task, sizes | options | {"num_rbs": num_rbs, "max_cycles": 4}))
    env.reset(seed=seed)
    assert_legal(env)
    for index, agent in enumerate(env.agents):
        env.action_space(agent).seed(seed + index)
    while env.agents:
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        if extreme and options["actions"] == "continuous":
            actions = {agent: np.round(action) for agent, action in actions.items()}
        observations, rewards, *_ = env.step(actions)
        assert_legal(env)
        assert all(env.observation_space(agent).contains(each) for agent, each in observations.items())
        assert np.isfinite(list(rewards.values())).all()
        # Continuous actions can express what was just reached, and that needs no repair.
        if (
            options["actions"] == "continuous"
            and not env.simulator.changes
            and env.task.power == "agent"
            and env.agents
        ):
            reached = env.allocation
            infos = env.step(env.actions_for(reached))[4]
            if options["update_probability"] == 1:
                np.testing.assert_allclose(env.allocation.power_w, reached.power_w, rtol=1e-4, atol=1e-14)
                np.testing.assert_array_equal(env.allocation.receiver, reached.receiver)
                assert sum(info["repairs"] for info in infos.values()) == 0


def test_a_clash_within_a_cell_moves_the_later_user_to_its_next_choice():
    env = d2d_env.parallel_env(num_cells=1, num_rbs=3, cellular_per_cell=3, d2d_per_cell=0)
    env.reset(seed=0)
    infos = env.step({"enb_0": np.array([[1, 0, 0], [1, 0.5, 0], [-1, 1, -1]], np.float32)})[4]
    np.testing.assert_allclose(env.allocation.power_w, [[2, 0, 0], [0, 0, 2], [0, 2, 0]])
    assert infos["enb_0"]["repairs"] == 1


def test_the_action_scale_is_linear_in_decibels_and_a_budget_scales_all_rbs():
    env = d2d_env.parallel_env("Overlay-v0", network=Network.from_gains(np.ones((1, 1, 3)), max_power_w=2))
    env.reset()
    assert env.step({"d2d_0": [[-1, 0, 0.5]]})[4]["d2d_0"]["repairs"] == 0
    np.testing.assert_allclose(env.allocation.power_w, [[0, 2e-7, 2 * 10**-3.5]])
    assert env.step({"d2d_0": [[1, 1, -1]]})[4]["d2d_0"]["repairs"] == 1
    np.testing.assert_allclose(env.allocation.power_w, [[1, 1, 0]])
    assert env.step({"d2d_0": [[23, -1, -1]]})[4]["d2d_0"]["repairs"] == 1
    np.testing.assert_allclose(env.allocation.power_w, [[2, 0, 0]])


def test_a_limit_cuts_only_the_loudest_links():
    gain = np.ones((3, 4, 1))
    gain[:, 3, 0] = [0.1, 2, 8]
    env = d2d_env.parallel_env("Underlay-v0", network=Network.from_gains(gain, receiver=[0, 1, 2]))
    env.reset()
    infos = env.step(env.actions_for(Allocation(np.ones((3, 1)))))[4]
    np.testing.assert_allclose(env.allocation.power_w[:, 0], [1, 0.45 / 2, 0.45 / 8])
    assert [info["repairs"] for info in infos.values()] == [0, 1, 1]


def test_discrete_actions_pick_an_rb_and_a_level():
    env = d2d_env.parallel_env(
        num_cells=1,
        cellular_per_cell=0,
        d2d_per_cell=1,
        num_rbs=2,
        actions="discrete",
        power_levels=3,
        level_range_db=20,
    )
    env.reset(seed=0)
    for action, power_w in enumerate([[0.1, 0], [0.01, 0], [0.001, 0], [0, 0.1], [0, 0.01], [0, 0.001], [0, 0]]):
        env.step({"d2d_0": action})
        np.testing.assert_allclose(env.allocation.power_w, [power_w], rtol=1e-5)


def test_with_several_rbs_a_discrete_action_changes_one_of_them():
    network = Network.from_gains(np.ones((1, 1, 2)))
    env = d2d_env.parallel_env("Overlay-v0", network=network, actions="discrete", power_levels=3, level_range_db=20)
    env.reset()
    for action, power_w in [(1, [0.1, 0]), (6, [0.1, 0.01]), (3, [0, 0.01])]:
        env.step({"d2d_0": action})
        np.testing.assert_allclose(env.allocation.power_w, [power_w], rtol=1e-5)


def test_a_pair_that_finds_its_enb_full_sends_directly():
    env = d2d_env.parallel_env("ModeSelection-v0", num_cells=1, num_rbs=2, cellular_per_cell=1, d2d_per_cell=2)
    env.reset(seed=0)
    env.step({agent: [[1, -1, 1]] for agent in env.agents})
    assert env.allocation.receiver.tolist() == [0, 0, 2]
    assert env.allocation.power_w.argmax(axis=1).tolist() == [0, 1, 0]


def test_agents_move_with_the_update_probability():
    env = d2d_env.parallel_env("Overlay-v0", d2d_per_cell=400, num_rbs=1, update_probability=0.25)
    env.reset(seed=0)
    env.step({agent: [[0]] for agent in env.agents})
    assert (env.allocation.power_w > 0).mean() == pytest.approx(0.25, abs=0.07)


def test_under_forced_cellular_mode_the_rules_power_is_aimed_at_the_enb():
    env = d2d_env.parallel_env("ModeSelection-v0", modes="cellular", d2d_per_cell=2, power="ofpc")
    env.reset(seed=0)
    np.testing.assert_allclose(env.allocation.power_w.max(axis=1), env.network.rb_power_w[:, 0])
