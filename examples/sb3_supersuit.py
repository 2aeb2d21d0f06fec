"""Stable-Baselines3 through SuperSuit: every agent is one environment of a vector, and all share one policy."""

import sys

import numpy as np
import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import d2d_env

TASK, OPTIONS = "Admission-v0", {"interface": "compact"}  # SuperSuit needs one flat space for all agents.


def make_model(seed: int = 0) -> PPO:
    agents = supersuit.pettingzoo_env_to_vec_env_v1(d2d_env.parallel_env(TASK, training=True, **OPTIONS))
    envs = supersuit.concat_vec_envs_v1(agents, 4, base_class="stable_baselines3")
    # SuperSuit's vector has no seed(), which PPO(seed=...) would call. Later resets go on from this one.
    envs.venv.reset(seed=seed)
    set_random_seed(seed)
    return PPO("MlpPolicy", envs, n_steps=64, batch_size=800, n_epochs=4, gamma=0.5, learning_rate=2e-3)


def mean_score(model: PPO, episodes: int = 50) -> float:
    env, scores = d2d_env.parallel_env(TASK, **OPTIONS), []
    for episode in range(episodes):
        observations, _ = env.reset(seed=0, options={"episode": episode})
        while env.agents:
            actions, _ = model.predict(np.stack(list(observations.values())), deterministic=True)
            observations, *_ = env.step(dict(zip(observations, actions, strict=True)))
        scores.append(env.score)
    return float(np.mean(scores))


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    model = make_model().learn(int(sys.argv[1]) if sys.argv[1:] else 150_000)
    print(f"pairs served on unseen networks: {mean_score(model):.4g}")
