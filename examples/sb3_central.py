"""Plain Stable-Baselines3 on the central view, where one agent decides for every link."""

import sys

import gymnasium
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import d2d_env  # noqa: F401  (registers the "d2d/..." names)

OPTIONS = {"num_cells": 1, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 4, "max_cycles": 8}
OPTIONS |= {"actions": "discrete", "power_levels": 3, "level_range_db": 30, "reward": "score"}


def make_env(training: bool = True) -> gymnasium.Env:
    return gymnasium.make("d2d/Multicell-v0", training=training, **OPTIONS)


def make_model(seed: int = 0) -> PPO:
    envs = make_vec_env(make_env, n_envs=8, seed=seed)
    return PPO("MlpPolicy", envs, n_steps=64, batch_size=256, n_epochs=4, gamma=0.5, learning_rate=3e-3, seed=seed)


def mean_score(model: PPO, episodes: int = 50) -> float:
    env, scores = make_env(training=False), []
    for episode in range(episodes):
        observation, info = env.reset(seed=0, options={"episode": episode})
        truncated = False
        while not truncated:
            observation, _, _, truncated, info = env.step(model.predict(observation, deterministic=True)[0])
        scores.append(info["score"])
    return float(np.mean(scores))


if __name__ == "__main__":
    model = make_model()
    print(f"users satisfied before training: {mean_score(model):.2f}")
    model.learn(int(sys.argv[1]) if sys.argv[1:] else 10_000)
    print(f"users satisfied after training: {mean_score(model):.2f}")
