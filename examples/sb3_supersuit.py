"""Stable-Baselines3 through SuperSuit: every agent is one environment of a vector, and all share one policy."""

import sys

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import d2d_env

OPTIONS = {"num_cells": 1, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 4, "max_cycles": 8}
OPTIONS |= {"actions": "discrete", "power_levels": 3, "level_range_db": 30, "reward": "difference"}
OPTIONS |= {"homogeneous": True}  # SuperSuit needs one flat space for all agents.


def make_model(seed: int = 0) -> PPO:
    agents = supersuit.pettingzoo_env_to_vec_env_v1(d2d_env.parallel_env("Multicell-v0", training=True, **OPTIONS))
    envs = supersuit.concat_vec_envs_v1(agents, 4, base_class="stable_baselines3")
    # SuperSuit's vector has no seed(), which PPO(seed=...) would call. Later resets go on from this one.
    envs.venv.reset(seed=seed)
    set_random_seed(seed)
    return PPO("MlpPolicy", envs, n_steps=64, batch_size=320, n_epochs=4, gamma=0.5, learning_rate=3e-3)


def mean_score(model: PPO, episodes: int = 50) -> float:
    env, scores = d2d_env.parallel_env("Multicell-v0", **OPTIONS), []
    for episode in range(episodes):
        observations, _ = env.reset(seed=0, options={"episode": episode})
        while env.agents:
            actions, _ = model.predict(np.stack(list(observations.values())), deterministic=True)
            observations, *_ = env.step(dict(zip(observations, actions, strict=True)))
        scores.append(env.score)
    return float(np.mean(scores))


if __name__ == "__main__":
    model = make_model()
    print(f"users satisfied before training: {mean_score(model):.2f}")
    model.learn(int(sys.argv[1]) if sys.argv[1:] else 30_000)
    print(f"users satisfied after training: {mean_score(model):.2f}")
