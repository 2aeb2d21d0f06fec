from pathlib import Path

import numpy as np
import pytest
import skrl_ppo
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import d2d_env

TASK = "Overlay-v0"


def test_it_learns_logs_the_score_and_is_evaluated_beside_the_baselines(scores):
    skrl_ppo.train(TASK, 256)
    learned, at_random = scores(TASK, "skrl_ppo.py:Policy", "compact-random")
    assert learned > 1.1 * at_random
    [log] = Path("runs/skrl").rglob("events.*")
    assert len(EventAccumulator(str(log)).Reload().Scalars("Info / score")) == 256 // 64


def test_an_episodes_end_keeps_its_rewards_and_score_and_starts_the_next_networks():
    options = {"interface": "compact", "max_cycles": 1}
    links = skrl_ppo.Links(d2d_env.batched_env(TASK, 2, **options), seed=5)
    links.reset()
    actions = torch.arange(16)[:, None]
    observations, rewards, terminated, _, info = links.step(actions)

    envs = d2d_env.batched_env(TASK, 2, **options)
    envs.reset(seed=5)
    paid = envs.step(envs.split(actions.view(2, 8).numpy()))[1]
    assert terminated.all()
    assert info["episode"]["score"].item() == pytest.approx(envs.score.mean())
    np.testing.assert_allclose(rewards.view(2, 8), envs.join(paid), rtol=1e-6)
    np.testing.assert_array_equal(observations.view(2, 8, -1), envs.join(envs.reset()[0]))
