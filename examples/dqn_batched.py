"""DQN on `batched_env` in one file. Every link is an agent, and all share one Q-network and one replay buffer.

python examples/dqn_batched.py Admission-v0
d2d evaluate Admission-v0 --set interface=compact --policy examples/dqn_batched.py:Policy --policy compact-random
"""

import argparse
import copy
from pathlib import Path

import numpy as np
import torch
from torch import nn

import d2d_env

WEIGHTS = Path("runs/dqn.pt")


def parse_arguments(words=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", nargs="?", default="Admission-v0")
    parser.add_argument("--steps", type=int, default=4000, help="of every environment; each is followed by an update")
    parser.add_argument("--num-envs", type=int, default=4)
    parser.add_argument("--buffer-size", type=int, default=200_000, help="decisions of single links")
    parser.add_argument("--batch-size", type=int, default=512)
    parser.add_argument("--learning-rate", type=float, default=0.002)
    parser.add_argument("--gamma", type=float, default=0.5)
    parser.add_argument("--target-interval", type=int, default=100, help="steps between copies to the target network")
    parser.add_argument("--final-epsilon", type=float, default=0.02, help="epsilon falls to this by half of the steps")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    return parser.parse_args(words)


def q_network(num_inputs, num_choices):
    """From a link's observation to the value of each choice on its menu."""
    return nn.Sequential(nn.Linear(num_inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, num_choices))


class ReplayBuffer:
    """The latest transitions of all links."""

    def __init__(self, capacity):
        self.capacity = capacity
        self.columns = []
        self.added = 0

    def add(self, *columns):
        if not self.columns:
            self.columns = [column.new_zeros((self.capacity, *column.shape[1:])) for column in columns]
        places = (self.added + torch.arange(len(columns[0]))) % self.capacity
        for stored, column in zip(self.columns, columns, strict=True):
            stored[places] = column
        self.added += len(places)

    def sample(self, size):
        places = torch.randint(min(self.added, self.capacity), (size,))
        return [stored[places] for stored in self.columns]


def train(args):
    torch.manual_seed(args.seed)
    envs = d2d_env.batched_env(args.task, args.num_envs, interface="compact", training=True)

    def by_link(by_agent):
        """[env x link, ...]"""
        return torch.as_tensor(envs.join(by_agent), dtype=torch.float32).flatten(0, 1)

    agent = envs.possible_agents[0]
    network = q_network(envs.single_observation_space(agent).shape[0], envs.single_action_space(agent).n)
    target_network = copy.deepcopy(network)
    optimiser = torch.optim.Adam(network.parameters(), lr=args.learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.05, total_iters=args.steps)
    buffer = ReplayBuffer(args.buffer_size)
    observation = by_link(envs.reset(seed=args.seed)[0])

    for step in range(args.steps):
        # Play. Each link explores by its own coin.
        epsilon = np.interp(step, [0, args.steps / 2], [1, args.final_epsilon])
        with torch.no_grad():
            values = network(observation)
        explores = torch.rand(len(values)) < epsilon
        action = torch.where(explores, torch.randint(values.shape[1], explores.shape), values.argmax(dim=1))
        following, reward, _, _, _ = envs.step(envs.split(action.view(args.num_envs, -1).numpy()))
        following = by_link(following)
        buffer.add(observation, action, by_link(reward), following)
        observation = following
        if not envs.agents:
            print(f"step {step + 1}: score {envs.score.mean():.4g} at epsilon {epsilon:.2f}")
            observation = by_link(envs.reset()[0])

        # Learn Q(s, a) = r + gamma max Q(s', a'). Episodes end by truncation, so the last s' still counts.
        seen, chosen, earned, seen_next = buffer.sample(args.batch_size)
        with torch.no_grad():
            target = earned + args.gamma * target_network(seen_next).amax(dim=1)
        estimate = network(seen).gather(1, chosen[:, None]).squeeze(1)
        optimiser.zero_grad()
        nn.functional.mse_loss(estimate, target).backward()
        optimiser.step()
        schedule.step()
        if step % args.target_interval == 0:
            target_network.load_state_dict(network.state_dict())

    args.out.parent.mkdir(parents=True, exist_ok=True)
    torch.save(network.state_dict(), args.out)
    print(f"Saved {args.out}")


class Policy:
    """Every link takes the choice of the highest value."""

    reads = "own observations"
    batched = True

    def __init__(self, path=WEIGHTS):
        weights = torch.load(path, weights_only=True)
        self.num_inputs = weights["0.weight"].shape[1]
        self.network = q_network(self.num_inputs, len(weights["4.weight"]))
        self.network.load_state_dict(weights)

    def reset(self, env):
        if env.observation_space(env.possible_agents[0]).shape[-1] != self.num_inputs:
            raise d2d_env.InputError("The model needs the task that it was trained on, with --set interface=compact.")
        self.env = env.unwrapped

    @torch.no_grad()
    def act(self, observations):
        values = self.network(torch.as_tensor(self.env.join(observations)))
        return self.env.split(values.argmax(dim=-1).numpy())


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    train(parse_arguments())
