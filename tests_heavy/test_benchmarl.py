import csv

import benchmarl_links
import numpy as np
import pytest
import torch
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl_links import OBSERVATION, SCORE, BatchedLinks

import d2d_env
from d2d_train.evaluation import play_episode

TASK = "Overlay-v0"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("algo", "iterations"), [("mappo", 3), ("qmix", 10)])
def test_it_learns_and_is_evaluated_beside_the_baselines(algo, iterations, scores):
    benchmarl_links.train(TASK, algo, iterations)
    learned, at_random = scores(TASK, f"benchmarl_links.py:{algo}", "compact-random")
    assert learned > 1.1 * at_random


@pytest.mark.parametrize("algo", benchmarl_links.REWARDS)
def test_the_saved_policy_plays_as_it_does_in_torchrl(algo):
    options = {"max_cycles": 4, "d2d_per_cell": 3}
    benchmarl_links.train(TASK, algo, 1, **options)
    policy = getattr(benchmarl_links, algo)()
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        steps = BatchedLinks(TASK, 2, continuous=algo == "maddpg", **options).rollout(4, policy.module)
    env = d2d_env.parallel_env(TASK, interface="compact", **options)
    played = [play_episode(env, policy, 0, episode).score for episode in range(2)]
    np.testing.assert_allclose(played, steps["next", SCORE][:, -1, 0], rtol=1e-5)


def first_observations(steps, episode_steps):
    """One entry for each episode in `steps[env, time]`."""
    return [each.numpy().tobytes() for each in steps[OBSERVATION][:, ::episode_steps].flatten(0, 1)]


def test_no_network_is_played_twice_or_shared_between_training_validation_and_test():
    experiment = benchmarl_links.make_experiment(TASK, "mappo", 2, max_cycles=16)
    trained = [each for batch in experiment.collector for each in first_observations(batch, 16)]
    assert len(set(trained)) == len(trained) == 2 * 1024 // 16
    experiment.test_env.set_seed(experiment.seed)
    validated = first_observations(experiment.test_env.rollout(1), 16)
    tested = first_observations(BatchedLinks(TASK, 128, max_cycles=16).rollout(1), 16)
    assert len({*trained, *validated, *tested}) == len(trained) + 16 + 128
    experiment.close()


def test_the_log_holds_the_tasks_score():
    experiment = benchmarl_links.make_experiment(TASK, "mappo", 1, max_cycles=4)
    assert experiment.config.loggers == ["csv"]
    experiment.run()
    [log] = experiment.folder_name.rglob("eval_score.csv")
    [(_, logged)] = csv.reader(log.read_text().splitlines())
    assert list(experiment.folder_name.rglob("collection_score.csv"))
    env = BatchedLinks(TASK, 16, 0, benchmarl_links.VALIDATION_EPISODE, training=True, max_cycles=4)
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        env.rollout(4, experiment.policy)
    assert float(logged) == pytest.approx(env.envs.score.mean(), rel=1e-5)
