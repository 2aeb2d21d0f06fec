import gymnasium
import numpy as np
import pytest

import d2d_env
from built_in import sized
from d2d_agents import load_policy
from d2d_baselines import make
from d2d_baselines.signalling import Signalling
from d2d_train.evaluation import play_episode

TASKS = ["Multicell-v0", "HetNet-v0", "LinkScheduling-v0", "V2X-v0", "Traffic-v0"]
SMALL = {"num_cells": 2, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 3, "max_cycles": 12}


def scores(task, spec, count, **options):
    envs, policy = gymnasium.make_vec(f"d2d/{task}", num_envs=count, **options), make(spec)
    observations, _ = envs.reset(seed=0)
    policy.reset(envs)
    for _ in range(envs.unwrapped.max_cycles):
        observations = envs.step(policy.act(observations))[0]
    return envs.unwrapped.scores


@pytest.mark.parametrize("episode", range(5))
def test_with_all_links_as_neighbours_it_ends_where_no_link_should_switch(episode):
    env = d2d_env.parallel_env("LinkScheduling-v0", num_links=16, side_m=400)
    score, on = play_episode(env, make("neighbour-rule"), 0, episode).score, env.allocation.power_w > 0

    def sum_rate(on):
        return 5 * np.log2(1 + env.network.sinr(10.0 * on) / 10**0.6).sum()

    assert sum_rate(on) == pytest.approx(score)
    assert max(sum_rate(on ^ switch[:, None]) for switch in np.eye(16, dtype=bool)) < 1.001 * score


def test_its_lead_in_traffic_comes_from_the_messages():
    specs = "neighbour-rule", "local-rule", "neighbour-rule:neighbours=0"
    talking, local, deaf = (scores("Traffic-v0", spec, 6, max_cycles=40).mean() for spec in specs)
    assert talking > local > deaf


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    "options", [{}, {"measurement_error_db": 3}, {"speed_mps": 5, "fading": "rayleigh"}, {"num_cells": 1}]
)
def test_it_asks_only_for_what_is_legal(task, options):
    env, policy = d2d_env.parallel_env(task, **sized(task, SMALL | options)), make("neighbour-rule")
    observations, _ = env.reset(seed=0)
    policy.reset(env)
    sent = False
    while env.agents:
        observations, *_, infos = env.step(policy.act(observations))
        sent |= env.allocation.power_w[env.simulator.roster.rows].any()
        assert not any(info["repairs"] for info in infos.values())
    assert sent
    assert policy.reads == "neighbours"


def test_it_counts_four_messages_per_edge_and_round():
    policy = make("neighbour-rule:neighbours=3,rounds=2")
    play_episode(d2d_env.parallel_env("LinkScheduling-v0", num_links=10, max_cycles=5), policy, 0, 0)
    assert policy.signalling == Signalling(messages=5 * (10 + 4 * 2 * 30), soundings=10)


GAIN = np.random.default_rng(0).exponential(size=(4, 4, 1))
ODD = {
    "no gain": {"gain": 0 * GAIN},
    "faint": {"gain": 1e-25 * GAIN},
    "deafening": {"gain": 1e25 * GAIN},
    "one link": {"gain": GAIN[:1, :1]},
    "weights of zero": {"gain": GAIN, "weight": [0, 0, 0, 1]},
    "a mask of zero": {"gain": GAIN, "mask_w": [[0], [1], [1], [1]]},
}


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("task", ["Multicell-v0", "HetNet-v0", "LinkScheduling-v0"])
@pytest.mark.parametrize("name", ODD)
def test_it_and_the_shipped_agents_play_odd_networks(task, name):
    env = d2d_env.parallel_env(task, network=d2d_env.Network.from_gains(**ODD[name]), max_cycles=4)
    for policy in make("neighbour-rule"), load_policy("pretrained", task):
        assert np.isfinite(play_episode(env, policy, 0, 0).score)
