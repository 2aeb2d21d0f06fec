"""A reward of your own. From this folder: d2d train Overlay-v0 --set reward=own_reward:energy_efficiency"""

import numpy as np

import d2d_env

CIRCUIT_W = 0.1


def energy_efficiency(measured: d2d_env.Measurements) -> np.ndarray:
    """[network, agent]: each agent's rate per watt that its links draw, in bit/s/Hz/W."""
    return measured.per_agent(measured.rate) / measured.per_agent(measured.total_power_w + CIRCUIT_W)


if __name__ == "__main__":
    env = d2d_env.parallel_env("Overlay-v0", reward=energy_efficiency)
    env.reset(seed=0)
    _, rewards, *_ = env.step({agent: np.ones(env.action_space(agent).shape) for agent in env.agents})
    print(f"reward of d2d_0 at full power: {rewards['d2d_0']:.1f}")
