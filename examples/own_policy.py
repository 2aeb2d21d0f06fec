"""A policy that reads only observations. From this folder: d2d evaluate Multicell-v0 --policy own_policy:QuietestRB"""

import numpy as np

import d2d_env
from d2d_env.features import FEATURES


class QuietestRB:
    """Now and then, each link moves to the RB on which it senses the least interference, at full power."""

    reads = "own observations"

    def reset(self, env):
        self.rng = np.random.default_rng(0)
        self.actions = {}

    def act(self, observations):
        for agent, rows in observations.items():
            # If all agents moved at every step, they would chase each other from RB to RB.
            if agent not in self.actions or self.rng.random() < 0.1:
                interference = rows[..., FEATURES.index("interference")]
                action = np.full(interference.shape, -1.0, np.float32)  # [row, rb]: -1 is off, 1 is full power.
                action[np.arange(len(rows)), np.argsort(interference[0])[: len(rows)]] = 1.0
                self.actions[agent] = action
        return dict(self.actions)


if __name__ == "__main__":
    env, policy = d2d_env.parallel_env("Multicell-v0"), QuietestRB()
    observations, _ = env.reset(seed=0)
    policy.reset(env)
    while env.agents:
        observations, *_ = env.step(policy.act(observations))
    print(f"{env.task.score_name}: {env.score:g}")
