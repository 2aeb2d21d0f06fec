import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_baselines
import d2d_env
from built_in import BASE_TASKS, CELLULAR, sized
from d2d_agents.torch.sb3 import LinkVecEnv
from d2d_env import InputError
from d2d_env.options import Compact
from d2d_env.tasks.hetnet import HetNet
from d2d_env.tasks.overlay import Overlay
from d2d_env.views.compact.menu import Menu

SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3, "max_cycles": 6}
every_task = pytest.mark.parametrize("task", BASE_TASKS)


def compact(task, **options):
    return d2d_env.parallel_env(task, interface="compact", **options)


def everyone(env, choice):
    return dict.fromkeys(env.agents, choice)


def at_random(env, rng):
    return {agent: rng.integers(env.action_space(agent).n) for agent in env.agents}


@every_task
def test_all_agents_have_one_flat_space_at_every_size(task):
    found = []
    for rbs, users, pairs in ((1, 1, 1), (2, 1, 4), (7, 5, 2)):
        env = compact(task, **sized(task, SMALL | {"num_rbs": rbs, "cellular_per_cell": users, "d2d_per_cell": pairs}))
        found += [(env.observation_space(agent), env.action_space(agent)) for agent in env.possible_agents]
        env.reset(seed=0)
        for choice in range(env.action_space("d2d_0").n):
            observations = env.step(everyone(env, choice))[0] if env.agents else env.reset()[0]
            assert all(map(found[0][0].contains, observations.values()))
    assert all(each == found[0] for each in found)
    assert found[0][0].shape == (len(env.simulator.menu.features),)
    assert found[0][1].n <= 20


@every_task
def test_it_is_a_function_of_the_receivers_own_standard_observation(task):
    options, rng = sized(task, SMALL | {"measurement_error_db": 1}), np.random.default_rng(0)
    env, plain = compact(task, **options), d2d_env.parallel_env(task, **options)
    observed, standard, menu = env.reset(seed=1)[0], plain.reset(seed=1)[0], Menu(plain.simulator)
    while env.agents:
        rows, actions = plain.join(standard), at_random(env, rng)
        choices, requests = np.array([list(actions.values())]), []
        for own in plain.simulator.roster.slices:
            blinded = rng.uniform(-1, 1, rows.shape).astype(np.float32)
            blinded[own] = rows[own]
            np.testing.assert_array_equal(menu.observe(blinded[None])[0, own], env.join(observed)[own])
            requests.append(menu.request(choices, plain.simulator.spans)[0, own])
        observed, standard = env.step(actions)[0], plain.step(plain.split(np.concatenate(requests)))[0]
        np.testing.assert_array_equal(env.state(), plain.state())
        assert env.score == plain.score


@pytest.mark.parametrize("task", [task for task in CELLULAR if task != "Mobility-v0"])
def test_keeping_changes_nothing_and_silence_everything(task):
    env, rng = compact(task, **sized(task, SMALL | {"max_cycles": 200})), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(5):
        env.step(at_random(env, rng))
    before = env.allocation
    for _ in range(128):
        env.step(everyone(env, 0))
    assert before.power_w.any()
    np.testing.assert_allclose(env.allocation.power_w, before.power_w, rtol=1e-3)
    np.testing.assert_array_equal(env.allocation.receiver, before.receiver)
    env.step(everyone(env, env.action_space("d2d_0").n - 1))
    assert env.allocation.power_w[env.simulator.roster.rows].any() != env.task.may_be_silent


def test_a_lone_link_is_offered_its_best_rbs_at_the_power_that_it_needs():
    gain = np.array([[[3e-9, 9e-9, 1e-9, 5e-9, 2e-9, 7e-9]]])
    network = d2d_env.Network.from_gains(gain, noise_w=1e-12, max_power_w=1.0)
    env = compact("Multicell-v0", network=network)
    offsets_db = env.task.compact.offsets_db
    for offer, rb in enumerate([1, 5, 3, 0]):
        for level, offset_db in enumerate(offsets_db):
            env.reset(seed=0)
            env.step(everyone(env, env.action_space("d2d_0").n - 1))
            env.step(everyone(env, 1 + offer * len(offsets_db) + level))
            wanted = 10 ** ((env.task.target_db + offset_db) / 10) * (np.arange(6) == rb)
            np.testing.assert_allclose(env.network.sinr(env.allocation.power_w)[0], wanted, rtol=1e-4)


def test_a_spreading_link_can_take_all_add_one_or_drop_one():
    network = d2d_env.Network.from_gains(np.array([[[50.0, 400.0, 100.0, 200.0]]]), noise_w=1.0, max_power_w=1.0)
    env = compact("Overlay-v0", network=network)
    env.reset(seed=0)
    for offer, used in ((2, [1]), (2, [1, 3]), (0, [1, 3]), (1, [0, 1, 2, 3]), (3, [1, 2, 3])):
        env.step(everyone(env, 1 + offer * env.simulator.menu.num_levels))
        assert np.flatnonzero(env.allocation.power_w).tolist() == used
        assert env.allocation.power_w.sum() == pytest.approx(min(len(used) / 2, 1), rel=1e-4)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 6), st.integers(2, 6))
def test_the_links_of_a_lone_enb_never_collide_and_its_swaps_never_lose(seed, users, rbs):
    env = compact("HetNet-v0", num_cells=1, d2d_per_cell=0, cellular_per_cell=users, num_rbs=rbs, max_cycles=8)
    rng = np.random.default_rng(seed)
    env.reset(seed=seed)
    env.step(everyone(env, 1))
    while env.agents:
        before = env.score
        infos = env.step({agent: rng.integers(5) for agent in env.agents})[4]
        assert not any(info["repairs"] for info in infos.values())
        assert np.count_nonzero(env.allocation.power_w) == min(users, rbs)
        assert users < rbs or env.score >= before


@pytest.mark.parametrize(("modes", "via_enb"), [("direct", {False}), ("cellular", {True}), ("adaptive", {False, True})])
def test_pairs_are_offered_the_modes_that_they_have(modes, via_enb):
    env, seen = compact("ModeSelection-v0", modes=modes, **SMALL | {"num_rbs": 6, "max_cycles": 30}), set()
    env.reset(seed=0)
    rng, pairs = np.random.default_rng(0), ~env.network.layout.is_cellular
    while env.agents:
        env.step(at_random(env, rng))
        seen.update((env.allocation.receiver != env.network.receiver)[pairs].tolist())
    assert seen == via_enb


class Urgent(HetNet):
    extra_features = ("urgency", "rb_number")
    compact = Compact(others=1, per_link=("urgency",), priority="urgency", reward="score")

    def observe(self, measured, rows):
        row, rb = np.indices(rows.shape[1:3], np.float32)
        extra = np.stack([2.0 * (row >= 2), rb / 4], axis=-1)
        return np.concatenate([rows, np.broadcast_to(extra, (len(rows), *extra.shape))], axis=-1, dtype=np.float32)


def test_a_task_adapts_the_menu_and_passes_its_features_through():
    env = compact(Urgent(num_cells=1, d2d_per_cell=0, cellular_per_cell=4, num_rbs=2))
    env.reset(seed=0)
    seen = dict(zip(env.simulator.menu.features, env.step(everyone(env, 1))[0]["cellular_3"], strict=True))
    assert env.allocation.power_w.any(axis=1).tolist() == [False, False, True, True]
    assert (seen["urgency"], seen["rb_number_0"]) == (2, env.allocation.power_w[3].argmax() / 4)
    assert (env.action_space("cellular_0").n, env.task.reward) == (4, "score")


def test_appended_observations_pass_through_and_fewer_are_refused():
    env = compact("Overlay-v0", observation=lambda measured, rows: np.concatenate([rows, 0 * rows[..., :1] + 0.5], -1))
    assert env.reset(seed=0)[0]["d2d_0"][env.simulator.menu.features.index("feature_8_0")] == 0.5
    with pytest.raises(InputError, match="only append"):
        compact("Overlay-v0", observation=lambda measured, rows: rows[..., :2])


def test_a_misspelt_feature_is_named():
    class Mistaken(Overlay):
        compact = Compact(ceiling="limitt")

    with pytest.raises(InputError, match="Did you mean 'limit'"):
        compact(Mistaken())


@pytest.mark.parametrize("task", CELLULAR)
def test_the_default_reward_is_of_order_one(task):
    env, rng = compact(task), np.random.default_rng(0)
    env.reset(seed=0)
    rewards = [list(env.step(at_random(env, rng))[1].values()) for _ in range(4)]
    assert 0.1 < np.sqrt(np.mean(np.square(rewards))) < 5
    assert compact(task, reward="paper").task.reward == d2d_env.parallel_env(env.task, interface="standard").task.reward


@every_task
def test_all_views_and_copies_agree(task):
    options, rng = sized(task, SMALL) | {"interface": "compact"}, np.random.default_rng(0)
    env, links = d2d_env.parallel_env(task, **options), LinkVecEnv(task, 1, training=False, **options)
    central, vector = gymnasium.make(f"d2d/{task}", **options), gymnasium.make_vec(f"d2d/{task}", 2, **options)
    links.seed(5), links.reset(), central.reset(seed=5), vector.reset(seed=5), env.reset(seed=5)
    for _ in range(SMALL["max_cycles"] - 1):
        actions, twins = at_random(env, rng), (copy.deepcopy(env), pickle.loads(pickle.dumps(env)))
        result, flat = env.step(actions), np.array(list(actions.values()))
        assert all(data_equivalence(twin.step(actions), result, exact=True) for twin in twins)
        rows, (seen, rewards, *_) = env.join(result[0]), links.step(flat)
        np.testing.assert_array_equal(seen, rows)
        np.testing.assert_array_equal(rewards, np.float32(list(result[1].values())))
        np.testing.assert_array_equal(central.step(flat)[0], rows.ravel())
        np.testing.assert_array_equal(vector.step(np.tile(flat, (2, 1)))[0][0], rows.ravel())


def test_in_turns_an_enb_moves_after_its_last_link():
    env = d2d_env.env("HetNet-v0", interface="compact", **SMALL)
    env.reset(seed=0)
    sending = []
    for _ in env.possible_agents:
        env.step(1)
        sending.append(np.count_nonzero(env.allocation.power_w))
    assert sending == [0, 2, 2, 4, 5, 6, 7, 8, 9, 10]


@pytest.mark.parametrize("bad", [-1, 10, 10**30, 0.5, np.nan, True, "1", [1, 2]])
def test_a_malformed_choice_names_its_agent(bad):
    env = compact("Multicell-v0", **SMALL)
    env.reset(seed=0)
    with pytest.raises(InputError, match="cellular_3"):
        env.step(everyone(env, 0) | {"cellular_3": bad})


def test_untrained_play_through_the_menu_is_a_baseline():
    plain, env = d2d_env.parallel_env("Admission-v0", **SMALL), compact("Admission-v0", **SMALL)
    policy, observations = d2d_baselines.make("compact-greedy:move=0"), plain.reset(seed=0)[0]
    policy.reset(plain), env.reset(seed=0)
    while env.agents:
        observations = plain.step(policy.act(observations))[0]
        env.step(everyone(env, 1))
    np.testing.assert_array_equal(plain.allocation.power_w, env.allocation.power_w)
    with pytest.raises(InputError, match='interface="standard"'):
        env.actions_for(plain.allocation)
