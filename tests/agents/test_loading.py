import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS, sized
from d2d_agents import load_policy
from d2d_agents.agent import episode_scores
from d2d_agents.loading import PRETRAINED
from d2d_agents.provenance import Provenance
from d2d_agents.storage import load_agent, read_record
from d2d_baselines import make
from d2d_env import InputError, Task
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks import BUILT_IN
from d2d_train.evaluation import play_episode

SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3}
FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = {"Multicell-v0": [69, 70, 67], "Overlay-v0": [366.2525, 487.7661, 317.6285]}
"""The first episodes of seed 0, as the release's own code played them."""


def mean_score(env, policy, episodes):
    return np.mean([play_episode(env, policy, 0, episode).score for episode in range(episodes)])


def test_a_task_that_extends_no_built_in_one_has_no_shipped_agent():
    class Own(Task):
        problem = "own"

        def score(self, outcome):
            return outcome.rate.sum(axis=-1)

    with pytest.raises(InputError, match=r"no pretrained agent for Own; there is for Multicell-v0"):
        load_policy("pretrained", Own())


@pytest.mark.slow
@pytest.mark.parametrize("task", BUILT_IN)
def test_a_shipped_agent_still_scores_what_its_training_recorded(task):
    """It fails if the rule that an agent steers has changed: then retrain the agent."""
    training = read_record(PRETRAINED / task)["training"]
    recorded = training["validation"]["agent"]
    networks = training["recipe"]["settings"]["validation_networks"] if task not in BASE_TASKS else 16
    simulator = Simulator(make_task(task), networks, training=True)
    score = episode_scores(load_agent(PRETRAINED / task), simulator, 2**40).mean()
    assert score == pytest.approx(recorded, rel=0.02)  # Other CPUs round differently, and episodes are chaotic.
    assert sum(file.stat().st_size for file in (PRETRAINED / task).iterdir()) < 1e5


@pytest.mark.parametrize(("task", "scores"), RELEASED.items())
def test_a_released_agent_scores_what_it_did_in_the_release(task, scores):
    env, policy = d2d_env.parallel_env(task), load_policy(FIXTURES / f"released-{task}", task)
    assert [play_episode(env, policy, 0, episode).score for episode in range(3)] == pytest.approx(scores, rel=1e-4)


@pytest.mark.slow
def test_the_overlay_agent_comes_close_to_wmmse_on_the_gaussian_channel():
    rng = np.random.default_rng(0)
    drops = [d2d_env.Network.from_gains(rng.exponential(size=(10, 10, 1)), 1.0, 1.0) for _ in range(20)]
    env = d2d_env.parallel_env("Overlay-v0", network=drops)
    assert mean_score(env, load_policy("pretrained", env.task), 20) > 0.95 * mean_score(env, make("wmmse"), 20)


@pytest.mark.slow
@pytest.mark.parametrize("task", BUILT_IN)
def test_one_set_of_weights_runs_at_another_size_and_through_padding(task):
    policy = load_policy("pretrained", task)
    env, padded = (d2d_env.parallel_env(task, homogeneous=flag, **sized(task, SMALL)) for flag in (False, True))
    assert mean_score(env, policy, 3) == mean_score(padded, policy, 3) > mean_score(env, make("random"), 3)


def after_a_random_step(env, first_seed):
    for seed, agent in enumerate(env.agents, first_seed):
        env.action_space(agent).seed(seed)
    return env.step({agent: env.action_space(agent).sample() for agent in env.agents})[0]


@pytest.mark.parametrize("task", [task for task in BUILT_IN if not load_policy("pretrained", task).neighbours])
def test_an_agents_action_depends_on_its_own_observation_alone(task):
    env, other = d2d_env.parallel_env(task), d2d_env.parallel_env(task)
    policy = load_policy("pretrained", task)
    seen, elsewhere = env.reset(seed=0)[0], other.reset(seed=1)[0]
    if not env.task.has_rates:  # Until someone has sent, all cars sense the same.
        seen, elsewhere = after_a_random_step(env, 0), after_a_random_step(other, 1000)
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
    env = d2d_env.parallel_env("LinkScheduling-v0", fairness=True)
    env.reset(seed=0)
    with pytest.raises(InputError, match="the features"):
        load_policy("pretrained", "LinkScheduling-v0").reset(env)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("weights.safetensors", lambda content: content[:200], "damaged"),
        ("weights.safetensors", lambda _: (PRETRAINED / "Overlay-v0/weights.safetensors").read_bytes(), "damaged"),
        ("agent.json", lambda content: content.replace(b'"dither"', b'"wither"'), "damaged"),
        ("agent.json", lambda content: content.replace(b'"rounds": ', b'"rounds": -'), "damaged"),
        ("agent.json", lambda content: content[:50], "not valid JSON"),
        ("agent.json", lambda content: json.dumps(json.loads(content) | {"version": 99}).encode(), "version 99"),
    ],
)
def test_a_damaged_agent_is_refused(tmp_path, name, change, message):
    folder = shutil.copytree(PRETRAINED / "Multicell-v0", tmp_path / "run")
    (folder / name).write_bytes(change((folder / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_policy(folder, "Multicell-v0")


def batch_scores(policy, task, **options):
    envs = d2d_env.batched_env(task, 3, **options)
    observations, _ = envs.reset(seed=0)
    policy.reset(envs)
    while envs.agents:
        observations = envs.step(policy.act(observations))[0]
    return envs.score.tolist()


@pytest.mark.parametrize("task", RELEASED)
def test_an_agent_plays_each_network_of_a_batch_as_it_does_alone(task):
    options = {"max_cycles": 12}
    policy = load_policy(FIXTURES / f"released-{task}", task)
    env = d2d_env.parallel_env(task, **options)
    assert policy.batched
    assert batch_scores(policy, task, **options) == [play_episode(env, policy, 0, each).score for each in range(3)]


def test_an_agents_budget_counts_the_decisions_of_a_warm_start():
    warm = Provenance(steps=1000, recipe={"settings": {"warm_start": "iadrmp", "warm_start_steps": 50}})
    cold = Provenance(steps=1000, recipe={"settings": {"warm_start": None, "warm_start_steps": 50}})
    assert (warm.decisions, cold.decisions, Provenance().decisions) == (1050, 1000, None)
