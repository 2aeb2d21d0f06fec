"""EPyMARL is not on the package index, so these tests make its files of weights by hand."""

import os
import runpy
from pathlib import Path

import pytest
import torch

import d2d_env
from d2d_env import InputError

NUM_LINKS = 3
NUM_HIDDEN = 32


@pytest.fixture
def make_policy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(Path(__file__).parents[2] / "examples/heavy/epymarl_policy.py"))["Policy"]


@pytest.fixture
def env():
    return d2d_env.parallel_env("Overlay-v0", interface="compact", d2d_per_cell=NUM_LINKS)


def save(env, first_layer, folder="results/models/run/100"):
    """An agent whose output is its first layer's, which reads only the inputs that follow the observation."""
    weight = torch.cat([torch.zeros(NUM_HIDDEN, *env.observation_space("d2d_0").shape), first_layer], dim=1)
    layers = {"fc1": weight, "rnn": torch.eye(NUM_HIDDEN), "fc2": torch.eye(env.action_space("d2d_0").n, NUM_HIDDEN)}
    weights = {f"{name}.weight": each for name, each in layers.items()}
    weights |= {f"{name}.bias": torch.zeros(len(each)) for name, each in layers.items()}
    Path(folder).mkdir(parents=True)
    torch.save(weights, Path(folder, "agent.th"))
    return Path(folder, "agent.th")


def first_actions(policy, env):
    observations, _ = env.reset(seed=0)
    policy.reset(env)
    return [list(policy.act(observations).values()) for _ in range(3)]


def test_the_latest_model_reads_the_last_action_and_then_the_links_number(make_policy, env):
    os.utime(save(env, torch.zeros(NUM_HIDDEN, 0), "results/models/run/99"), (0, 0))
    one_more_than_last = 2 * torch.eye(NUM_HIDDEN, env.action_space("d2d_0").n).roll(1, dims=0)
    own_number = torch.eye(NUM_HIDDEN, NUM_LINKS)
    save(env, torch.cat([one_more_than_last, own_number], dim=1))
    policy = make_policy()
    for _ in range(2):
        assert first_actions(policy, env) == [[0, 1, 2], [1, 2, 3], [2, 3, 4]]


def test_a_missing_model_and_one_of_another_size_are_refused(make_policy, env):
    with pytest.raises(InputError, match="save_model=True"):
        make_policy()
    save(env, torch.zeros(NUM_HIDDEN, NUM_LINKS + 1))
    with pytest.raises(InputError, match="options of training"):
        first_actions(make_policy(), env)
