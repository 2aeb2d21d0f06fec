"""The warm start: imitate a baseline on the states that the learner itself reaches, as DAgger does."""

from typing import Any

import numpy as np
import torch

from d2d_agents.sb3.head_env import HeadEnv
from d2d_baselines import Policy
from d2d_env.base.arrays import Array
from d2d_train.training.settings import Settings


def _advice(teacher: Policy, env: HeadEnv, rng: np.random.Generator) -> tuple[Array, Array]:
    """The teacher's next move for every link: powers as shares of the budget, and whether it sends to its eNB."""
    simulator, shares, via_enb = env.simulator, [], []
    rows = simulator.roster.rows
    for index, network in enumerate(simulator.networks):
        advised = teacher.improve(network, simulator.allocation(index), rng)
        shares.append(advised.power_w[rows] / network.max_power_w[rows, None])
        via_enb.append(
            (network.receiver if advised.receiver is None else advised.receiver)[rows] != network.receiver[rows]
        )
    return np.concatenate(shares), np.concatenate(via_enb)


def imitate(model: Any, env: HeadEnv, teacher: Policy, settings: Settings, seed: int) -> None:
    """Train a PPO model's actor to choose what the teacher would, for `settings.warm_start_steps` decisions."""
    policy, rng = model.policy, np.random.default_rng(seed)
    optimizer = torch.optim.Adam(policy.network.parameters(), settings.learning_rate)
    inputs = env.reset()
    for _ in range(-(-settings.warm_start_steps // (env.num_envs * settings.episode_steps))):
        seen, labels = [], []
        for _ in range(settings.episode_steps):
            seen.append(inputs)
            labels.append(env.head.nearest(*_advice(teacher, env, rng), env.readings))
            inputs = np.asarray(env.step(policy.predict(inputs)[0])[0])
        states, choices = torch.from_numpy(np.concatenate(seen)), torch.from_numpy(np.concatenate(labels))
        for _ in range(settings.epochs):
            for batch in torch.randperm(len(states)).split(settings.batch_size):
                loss = -policy.log_probabilities(states[batch]).gather(-1, choices[batch].unsqueeze(-1)).mean()
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
