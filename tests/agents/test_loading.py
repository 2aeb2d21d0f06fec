import json
import shutil

import numpy as np
import pytest

import d2d_env
from built_in import sized
from d2d_agents import load_policy
from d2d_agents.loading import PRETRAINED
from d2d_baselines import make
from d2d_env import InputError
from d2d_env.tasks import BUILT_IN
from d2d_train.evaluation import play_episode

SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3}
LEAST_SHARE_OF_THE_REFERENCE = {
    "Multicell-v0": 1.03,
    "Overlay-v0": 0.995,
    "Underlay-v0": 0.995,
    "HetNet-v0": 0.98,
    "ModeSelection-v0": 1.5,
    "Admission-v0": 1.3,
    "Mobility-v0": 1.0,
}


def mean_score(env, policy, episodes):
    return np.mean([play_episode(env, policy, 0, episode).score for episode in range(episodes)])


def test_a_task_has_shipped_weights_or_says_that_it_has_none():
    assert {folder.name for folder in PRETRAINED.iterdir()} == LEAST_SHARE_OF_THE_REFERENCE.keys()
    for task in BUILT_IN.keys() - LEAST_SHARE_OF_THE_REFERENCE.keys():
        with pytest.raises(InputError, match=r"no pretrained agent for .*; there is for Multicell-v0"):
            load_policy("pretrained", task)


@pytest.mark.parametrize("task", LEAST_SHARE_OF_THE_REFERENCE)
def test_the_shipped_weights_load_and_still_score(task):
    env = d2d_env.parallel_env(task)
    reference = mean_score(env, make(env.task.reference_policy), 10)
    assert mean_score(env, load_policy("pretrained", task), 10) >= LEAST_SHARE_OF_THE_REFERENCE[task] * reference > 0
    assert sum(file.stat().st_size for file in (PRETRAINED / task).iterdir()) < 1e6


@pytest.mark.parametrize("task", LEAST_SHARE_OF_THE_REFERENCE)
def test_one_set_of_weights_runs_at_another_size_and_through_padding(task):
    policy = load_policy("pretrained", task)
    env, padded = (d2d_env.parallel_env(task, homogeneous=flag, **sized(task, SMALL)) for flag in (False, True))
    assert mean_score(env, policy, 3) == mean_score(padded, policy, 3) > mean_score(env, make("random"), 3)


@pytest.mark.parametrize("task", LEAST_SHARE_OF_THE_REFERENCE)
def test_an_agents_action_depends_on_its_own_observation_alone(task):
    env, other = d2d_env.parallel_env(task), d2d_env.parallel_env(task)
    policy = load_policy("pretrained", task)
    seen, elsewhere = env.reset(seed=0)[0], other.reset(seed=1)[0]
    actions = []
    for host, observations in ((env, seen), (other, elsewhere | {env.agents[0]: seen[env.agents[0]]})):
        policy.reset(env)
        policy._env = host
        actions.append(policy.act(observations))
    np.testing.assert_allclose(actions[0][env.agents[0]], actions[1][env.agents[0]], atol=1e-6)
    assert any(not np.array_equal(actions[0][agent], actions[1][agent]) for agent in env.agents[1:])


def test_an_agent_that_does_not_fit_says_so():
    with pytest.raises(InputError, match="trained for Multicell-v0"):
        load_policy(PRETRAINED / "Multicell-v0", "Overlay-v0")
    with pytest.raises(InputError, match="standard observations"):
        load_policy("pretrained", d2d_env.parallel_env("Overlay-v0", interface="compact").task)
    env = d2d_env.parallel_env("ModeSelection-v0", modes="direct")
    env.reset(seed=0)
    with pytest.raises(InputError, match="modes per link"):
        load_policy("pretrained", "ModeSelection-v0").reset(env)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("weights.safetensors", lambda content: content[:200], "damaged"),
        ("weights.safetensors", lambda _: (PRETRAINED / "Overlay-v0/weights.safetensors").read_bytes(), "damaged"),
        ("agent.json", lambda content: content[:50], "not valid JSON"),
        ("agent.json", lambda content: json.dumps(json.loads(content) | {"version": 99}).encode(), "version 99"),
    ],
)
def test_a_damaged_agent_is_refused(tmp_path, name, change, message):
    folder = shutil.copytree(PRETRAINED / "Multicell-v0", tmp_path / "run")
    (folder / name).write_bytes(change((folder / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_policy(folder, "Multicell-v0")
