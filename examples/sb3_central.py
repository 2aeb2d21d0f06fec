"""Plain Stable-Baselines3 on the central view, where one agent decides for every link."""

import sys

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import d2d_env  # noqa: F401  (registers the "d2d/..." names)

TASK, OPTIONS = "d2d/Overlay-v0", {"interface": "compact", "reward": "score"}


def make_model(seed: int = 0) -> PPO:
    envs = make_vec_env(lambda: gymnasium.make(TASK, training=True, **OPTIONS), n_envs=16, seed=seed)
    return PPO("MlpPolicy", envs, n_steps=128, batch_size=256, n_epochs=4, gamma=0.5, learning_rate=1e-3, seed=seed)


def mean_score(model: PPO, episodes: int = 50) -> float:
    env, scores = gymnasium.make(TASK, **OPTIONS), []
    for episode in range(episodes):
        observation, info = env.reset(seed=0, options={"episode": episode})
        truncated = False
        while not truncated:
            observation, _, _, truncated, info = env.step(model.predict(observation, deterministic=True)[0])
        scores.append(info["episode_score"])
    return float(np.mean(scores))


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    model = make_model().learn(int(sys.argv[1]) if sys.argv[1:] else 50_000)
    print(f"sum rate on unseen networks: {mean_score(model):.4g}")
