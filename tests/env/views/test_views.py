import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import d2d_env
from built_in import BASE_TASKS, sized
from d2d_agents.torch.sb3 import LinkVecEnv
from d2d_env import InputError
from d2d_env.tasks import BUILT_IN

SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3, "max_cycles": 4}
every_task = pytest.mark.parametrize("task", BASE_TASKS)
both_actions = pytest.mark.parametrize("actions", ["continuous", "discrete"])
KINDS = {"continuous": {}, "discrete": {"actions": "discrete"}, "compact": {"interface": "compact"}}


def sample(env, seed):
    for index, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(1000 * seed + index)
    return {agent: env.action_space(agent).sample() for agent in env.possible_agents}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("task", BUILT_IN)
@pytest.mark.parametrize(
    ("kind", "homogeneous"), [(kind, False) for kind in KINDS] + [("continuous", True), ("discrete", True)]
)
def test_the_ecosystems_checkers_pass(task, kind, homogeneous):
    options = sized(task, SMALL | KINDS[kind] | {"homogeneous": homogeneous})
    parallel_api_test(pettingzoo.make("parallel", f"d2d/{task}", **options), num_cycles=6)
    api_test(pettingzoo.make("aec", f"d2d/{task}", **options), num_cycles=6)
    parallel_seed_test(lambda: d2d_env.parallel_env(task, **options))
    seed_test(lambda: d2d_env.env(task, **options))
    check_env(gymnasium.make(f"d2d/{task}", **options).unwrapped, skip_render_check=True)
    sb3_check_env(gymnasium.make(f"d2d/{task}", **options))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gymnasiums_render_check_passes():
    check_env(gymnasium.make("d2d/Multicell-v0", **SMALL).unwrapped)


@pytest.mark.slow
@every_task
@both_actions
@pytest.mark.parametrize("more", [{}, {"update_probability": 0.5, "speed_mps": 5, "power": "closed-loop"}])
def test_all_views_agree_for_one_seed(task, actions, more):
    options = sized(task, SMALL | more | {"actions": actions})
    parallel, aec = d2d_env.parallel_env(task, **options), d2d_env.env(task, **options)
    central, links = gymnasium.make(f"d2d/{task}", **options), LinkVecEnv(task, 1, training=False, **options)
    vector = gymnasium.make_vec(f"d2d/{task}", num_envs=3, threads=2, **options)
    first = parallel.join(parallel.reset(seed=5)[0])
    aec.reset(seed=5)
    links.seed(5)
    for other in (central.reset(seed=5)[0], vector.reset(seed=5)[0][0], links.reset()):
        np.testing.assert_array_equal(other, first)
    for step in range(SMALL["max_cycles"]):
        chosen = sample(parallel, step)
        observations, rewards, _, truncations, infos = parallel.step(chosen)
        rows, flat = parallel.join(observations), np.concatenate([np.ravel(each) for each in chosen.values()])
        for agent in aec.possible_agents:
            aec.step(chosen[agent])
        assert aec.rewards == rewards
        assert aec.truncations == truncations
        np.testing.assert_array_equal(aec.join({agent: aec.observe(agent) for agent in observations}), rows)
        np.testing.assert_array_equal(aec.state(), parallel.state())
        alone, batched = central.step(flat), vector.step(np.tile(flat, (3, 1)))
        for seen, reward in (alone[:2], (batched[0][0], batched[1][0])):
            np.testing.assert_array_equal(seen, rows)
            assert reward == pytest.approx(np.mean(list(rewards.values())), rel=1e-12, abs=0)
        assert alone[4]["repairs"] == batched[4]["repairs"][0] == sum(info["repairs"] for info in infos.values())
        seen, link_rewards, dones, link_infos = links.step(flat.reshape(len(rows), -1))
        np.testing.assert_array_equal([info["terminal_observation"] for info in link_infos] if dones[0] else seen, rows)
        assert link_rewards[-1] == np.float32(rewards[parallel.possible_agents[-1]])
    assert all(truncations.values())
    assert all(info["TimeLimit.truncated"] for info in link_infos)


@every_task
def test_an_episode_is_the_same_network_at_any_batch_size(task):
    vector, single = (
        gymnasium.make_vec(f"d2d/{task}", num_envs=3, **sized(task, SMALL)),
        d2d_env.parallel_env(task, **sized(task, SMALL)),
    )
    vector.reset(seed=9)
    batched = vector.unwrapped.simulator.networks
    for _ in range(SMALL["max_cycles"] + 1):
        _, rewards, terminated, truncated, _ = vector.step(vector.action_space.sample())
    assert not np.any([rewards, terminated, truncated])
    batched = [*batched, *vector.unwrapped.simulator.networks]
    for episode, network in enumerate(batched):
        single.reset(seed=9 if episode == 0 else None)
        np.testing.assert_array_equal(single.network.gain, network.gain)
        np.testing.assert_array_equal(d2d_env.drop(task, 9, episode, **sized(task, SMALL)).gain, network.gain)
    single.reset(seed=9, options={"episode": 4})
    np.testing.assert_array_equal(single.network.gain, batched[4].gain)
    assert len({network.gain.sum() for network in batched}) == 6


def test_training_never_draws_an_evaluation_network():
    links = LinkVecEnv("Multicell-v0", 8, **SMALL)
    links.seed(0)
    links.reset()
    trained_on = {network.gain.sum() for network in links.simulator.networks}
    assert trained_on.isdisjoint(
        d2d_env.drop("Multicell-v0", seed, each, **SMALL).gain.sum() for seed in (0, 1) for each in range(8)
    )


@every_task
def test_threads_do_not_change_results(task):
    envs = [
        gymnasium.make_vec(f"d2d/{task}", num_envs=5, threads=threads, **sized(task, SMALL)) for threads in (1, 2, 5)
    ]
    envs[0].action_space.seed(0)
    assert all(data_equivalence(env.reset(seed=1), envs[0].reset(seed=1), exact=True) for env in envs)
    for _ in range(7):
        actions = envs[0].action_space.sample()
        first, *others = (env.step(actions) for env in envs)
        assert all(data_equivalence(first, other, exact=True) for other in others)


@pytest.mark.slow
@every_task
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_environments_copy_mid_episode(task, duplicate):
    options = sized(task, SMALL | {"update_probability": 0.7, "reward": "difference"})
    env, aec = d2d_env.parallel_env(task, **options), d2d_env.env(task, **options)
    vector = gymnasium.make_vec(f"d2d/{task}", num_envs=2, threads=2, **options)
    for each in (env, aec, vector):
        each.reset(seed=2)
    env.step(sample(env, 0))
    aec.step(sample(aec, 0)[aec.agent_selection])
    vector.step(vector.action_space.sample())
    twin, aec_twin, vector_twin = duplicate(env), duplicate(aec), duplicate(vector)
    for step in range(1, 4):
        assert data_equivalence(env.step(sample(env, step)), twin.step(sample(env, step)), exact=True)
        actions = vector.action_space.sample()
        assert data_equivalence(vector.step(actions), vector_twin.step(actions), exact=True)
    for _ in range(10):
        for each in (aec, aec_twin):
            each.step(sample(aec, 1)[each.agent_selection])
        assert data_equivalence(aec.last(), aec_twin.last(), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@every_task
def test_returned_arrays_are_never_overwritten(task):
    env = gymnasium.make_vec(f"d2d/{task}", num_envs=2, **sized(task, SMALL))
    returned = [env.reset(seed=0)]
    kept = copy.deepcopy(returned)
    for _ in range(6):
        returned.append((*env.step(env.action_space.sample()), env.unwrapped.allocation.power_w, env.unwrapped.state()))
        kept.append(copy.deepcopy(returned[-1]))
    assert data_equivalence(returned, kept, exact=True)


def test_an_agent_sees_the_turns_before_its_own():
    env = d2d_env.env("Overlay-v0", **SMALL)
    env.reset(seed=0)
    assert (env.observe("d2d_1")[..., 1] == 0).all()
    env.step(np.ones((1, 4), np.float32))
    assert (env.observe("d2d_1")[..., 1] > 0).any()


@both_actions
def test_homogeneous_agents_share_one_flat_space_and_ignore_padding(actions):
    padded = d2d_env.parallel_env(homogeneous=True, actions=actions, **SMALL)
    plain = d2d_env.parallel_env(actions=actions, **SMALL)
    assert padded.action_space("enb_0") == padded.action_space("d2d_0")
    assert padded.observation_space("enb_0") == padded.observation_space("d2d_0")
    assert len(padded.observation_space("d2d_0").shape) == 1
    padded.reset(seed=0)
    plain.reset(seed=0)
    chosen = sample(padded, 0)
    shapes = {agent: plain.action_space(agent).shape for agent in chosen}
    unpadded = {agent: each[: int(np.prod(shapes[agent]))].reshape(shapes[agent]) for agent, each in chosen.items()}
    assert padded.step(chosen)[1] == plain.step(unpadded)[1]
    assert padded.state_space.contains(padded.state())


@pytest.mark.parametrize(
    ("actions", "bad", "message"),
    [
        ("continuous", np.full((1, 4), np.nan), "d2d_1 holds nan"),
        ("continuous", np.full((1, 4), np.inf), "d2d_1 holds inf"),
        ("continuous", np.zeros((2, 2)), r"d2d_1 has the shape \(2, 2\)"),
        ("continuous", np.zeros((1, 4), complex), "d2d_1 must be an array of real numbers"),
        ("continuous", np.full((1, 4), "a"), "d2d_1 must be an array of real numbers"),
        ("continuous", np.ones((1, 4), bool), "d2d_1 must be an array of real numbers"),
        ("continuous", [[0, 0], [0]], "d2d_1 must be an array of real numbers"),
        ("continuous", None, "d2d_1 must be an array of real numbers"),
        ("continuous", ..., "d2d_1 is missing"),
        ("discrete", 37, "d2d_1 holds 37"),
        ("discrete", -1, "d2d_1 holds -1"),
        ("discrete", 1.5, "d2d_1 holds 1.5"),
        ("discrete", np.nan, "d2d_1 holds nan"),
    ],
)
def test_a_malformed_action_names_its_agent_and_changes_nothing(actions, bad, message):
    env = d2d_env.parallel_env(actions=actions, update_probability=0.5, **SMALL)
    env.reset(seed=0)
    twin, chosen = copy.deepcopy(env), sample(env, 0)
    spoiled = {agent: action for agent, action in (chosen | {"d2d_1": bad}).items() if action is not ...}
    with pytest.raises(InputError, match=message):
        env.step(spoiled)
    assert data_equivalence(env.step(chosen), twin.step(chosen), exact=True)


def test_stepping_outside_an_episode_or_with_a_stranger_is_refused():
    env = d2d_env.parallel_env(**SMALL | {"max_cycles": 1})
    with pytest.raises(InputError, match="reset"):
        env.step(sample(env, 0))
    env.reset()
    with pytest.raises(InputError, match="Unknown agent 'd2d_99'"):
        env.step(sample(env, 0) | {"d2d_99": 0})
    env.step(sample(env, 0))
    with pytest.raises(InputError, match="reset"):
        env.step({})


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        ("Multicel-v0", {}, "Did you mean 'Multicell-v0'"),
        ("Multicell-v0", {"num_cell": 2}, "Did you mean 'num_cells'"),
        ("Multicell-v0", {"num_cells": 0}, "num_cells=0"),
        ("Multicell-v0", {"num_rbs": 2.5}, "num_rbs=2.5"),
        ("Multicell-v0", {"num_rbs": True}, "num_rbs=True"),
        ("Multicell-v0", {"cellular_per_cell": 11}, "11 cellular users.*num_rbs=10"),
        ("Multicell-v0", {"cellular_per_cell": 0, "d2d_per_cell": 0}, "no links"),
        ("Multicell-v0", {"reward": "diference"}, "Did you mean 'difference'"),
        ("Multicell-v0", {"noise_w": -114}, "-114 dBm"),
        ("Multicell-v0", {"cell_radius_m": float("nan")}, "cell_radius_m"),
        ("Multicell-v0", {"render_mode": "ascii"}, "render_mode"),
        ("Multicell-v0", {"num_cells": 10**9}, "GB.*memory_limit_gb="),
        ("Multicell-v0", {"num_rbs": 10**12}, "GB.*memory_limit_gb="),
        ("Overlay-v0", {"d2d_per_cell": 0}, "d2d_per_cell"),
        ("Admission-v0", {"d2d_per_cell": 0}, "d2d_per_cell"),
        ("Overlay-v0", {"network": np.ones((2, 2, 2))}, "from_gains"),
        ("Overlay-v0", {"network": d2d_env.Network.from_gains(np.ones((2, 2, 2))), "num_cells": 2}, "num_cells cannot"),
        ("Overlay-v0", {"network": d2d_env.Network.from_gains(np.ones((2, 2, 2))), "noise_w": 2}, "fixes the noise"),
        (
            "Overlay-v0",
            {"network": d2d_env.Network.from_gains(np.ones((2, 2, 2))), "fading": "none"},
            "fixes the gains",
        ),
        ("Mobility-v0", {"network": d2d_env.Network.from_gains(np.ones((2, 2, 2)))}, "cannot move"),
    ],
)
def test_bad_options_get_one_line_that_names_the_cause(task, options, message):
    with pytest.raises(InputError, match=message) as caught:
        d2d_env.parallel_env(task, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.slow
def test_the_light_packages_load_neither_torch_nor_matplotlib():
    program = (
        "import sys, d2d_env, d2d_baselines, d2d_agents; d2d_baselines.make('wmmse');"
        "print([name for name in ('torch', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_threads_still_work_after_a_fork():
    program = """
import multiprocessing, gymnasium, d2d_env
env = gymnasium.make_vec("d2d/Multicell-v0", num_envs=4, threads=2)
def total(seed):
    return float(env.reset(seed=seed)[0].sum())
here = total(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map(total, [0]) == [here])
"""
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300).stdout == "True\n"
    )


@pytest.mark.parametrize("arrange", [np.asfortranarray, lambda array: np.broadcast_to(array, array.shape), np.float64])
def test_an_actions_memory_layout_does_not_matter(arrange):
    env = gymnasium.make_vec("d2d/Multicell-v0", num_envs=2, **SMALL)
    actions, results = np.random.default_rng(0).uniform(-1, 1, (2, 10, 4)).astype(np.float32), []
    for play, given in ((env.step, actions), (env.step, arrange(actions)), (env.simulator.play, arrange(actions))):
        env.reset(seed=0)
        results.append(play(given)[0])
    np.testing.assert_array_equal(results[1:], [results[0]] * 2)
