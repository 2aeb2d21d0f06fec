"""RLlib's PPO with one policy for the eNBs and another for the D2D receivers."""

import os
import sys

# Ray reads this on import. Without it, RLlib would start a cluster unasked, open to the network and reporting usage.
os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"

import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPO, PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env
from supersuit import flatten_v0

import d2d_env
from d2d_train.ray_cluster import ray_backend

OPTIONS = {"num_cells": 1, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 4, "max_cycles": 8}
OPTIONS |= {"actions": "discrete", "power_levels": 3, "level_range_db": 30, "reward": "difference"}


def make_env(training: bool):
    """RLlib would take observations `[link, rb, feature]` for images, so they are flattened."""
    return flatten_v0(d2d_env.parallel_env("Multicell-v0", training=training, **OPTIONS))


def policy_of(agent: str, *unused, **more) -> str:
    """Agents are called enb_0, ..., d2d_0, ..."""
    return agent.split("_")[0]


def make_algorithm(seed: int = 0) -> PPO:
    register_env("d2d", lambda config: ParallelPettingZooEnv(make_env(training=True)))
    return (
        PPOConfig()
        .environment("d2d")
        .env_runners(num_env_runners=0)
        .multi_agent(policies={"enb", "d2d"}, policy_mapping_fn=policy_of)
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64]))
        .training(train_batch_size_per_learner=256, minibatch_size=128, num_epochs=4, gamma=0.5, lr=3e-3)
        .debugging(seed=seed)
        .build_algo()
    )


@torch.no_grad()
def best_action(algorithm: PPO, agent: str, observation: np.ndarray) -> np.ndarray:
    module = algorithm.get_module(policy_of(agent))
    logits = module.forward_inference({"obs": torch.as_tensor(observation)[None]})["action_dist_inputs"]
    return logits.reshape(*module.action_space.shape, -1).argmax(dim=-1).numpy()


def mean_score(algorithm: PPO, episodes: int = 50) -> float:
    env, scores = make_env(training=False), []
    for episode in range(episodes):
        observations, _ = env.reset(seed=0, options={"episode": episode})
        while env.agents:
            observations, *_ = env.step(
                {agent: best_action(algorithm, agent, observations[agent]) for agent in env.agents}
            )
        scores.append(env.unwrapped.score)
    return float(np.mean(scores))


def private_cluster():
    """Ray on loopback, with no dashboard or usage reports. To use your own cluster, call ray.init instead."""
    return ray_backend("local", 2)


if __name__ == "__main__":
    with private_cluster():
        algorithm = make_algorithm()
        print(f"users satisfied before training: {mean_score(algorithm):.2f}")
        for _ in range(int(sys.argv[1]) if sys.argv[1:] else 20):
            print(f"mean return while exploring: {algorithm.train()['env_runners']['episode_return_mean']:.1f}")
        print(f"users satisfied after training: {mean_score(algorithm):.2f}")
        algorithm.stop()
