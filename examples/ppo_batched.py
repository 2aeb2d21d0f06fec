"""PPO on `batched_env` in one file, in the manner of CleanRL. Copy it, and change it to try an idea.

Every link is an agent, and all share one actor and one critic.
"""

import argparse

import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

import d2d_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("task", nargs="?", default="Admission-v0")
parser.add_argument("--updates", type=int, default=60)
parser.add_argument("--num-envs", type=int, default=16)
parser.add_argument("--steps", type=int, default=16, help="of every environment, per update")
parser.add_argument("--epochs", type=int, default=4)
parser.add_argument("--batch-size", type=int, default=1024)
parser.add_argument("--learning-rate", type=float, default=0.002)
parser.add_argument("--gamma", type=float, default=0.5)
parser.add_argument("--gae-lambda", type=float, default=0.9)
parser.add_argument("--clip", type=float, default=0.2)
parser.add_argument("--entropy", type=float, default=0.003)
parser.add_argument("--test-networks", type=int, default=50)
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()
torch.manual_seed(args.seed)
torch.set_num_threads(1)  # More threads only slow a network this small.

envs = d2d_env.batched_env(args.task, args.num_envs, interface="compact", training=True)
agents = envs.possible_agents
(num_inputs,), num_choices = envs.single_observation_space(agents[0]).shape, envs.single_action_space(agents[0]).n


def mlp(num_outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(num_inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, num_outputs))


def stacked(by_agent: dict[str, np.ndarray]) -> torch.Tensor:
    """[env, agent, ...]"""
    return torch.as_tensor(np.stack([by_agent[agent] for agent in agents], axis=1), dtype=torch.float32)


actor, critic = mlp(num_choices), mlp(1)
parameters = [*actor.parameters(), *critic.parameters()]
optimiser = torch.optim.Adam(parameters, lr=args.learning_rate)
observation = stacked(envs.reset(seed=args.seed)[0])

for update in range(args.updates):
    # Play. Episodes end by truncation, so the value of their last observation still counts.
    rollout, ends = [], []
    with torch.no_grad():
        for _ in range(args.steps):
            policy = Categorical(logits=actor(observation))
            action = policy.sample()
            following, reward, _, _, _ = envs.step(envs.split(action.numpy()))
            following, value = stacked(following), critic(observation).squeeze(-1)
            surprise = stacked(reward) + args.gamma * critic(following).squeeze(-1) - value
            rollout.append((observation, action, policy.log_prob(action), value, surprise))
            ends.append(not envs.agents)
            if ends[-1]:
                print(f"update {update}: score {envs.score.mean():.4g} while exploring")
                following = stacked(envs.reset()[0])
            observation = following
    observations, actions, log_probs, values, advantages = map(torch.stack, zip(*rollout, strict=True))

    # Generalised advantage estimation.
    for step in reversed(range(args.steps - 1)):
        advantages[step] += args.gamma * args.gae_lambda * advantages[step + 1] * (not ends[step])
    data = [each.flatten(0, 2) for each in (observations, actions, log_probs, advantages, advantages + values)]

    # Learn.
    for _ in range(args.epochs):
        for indices in torch.randperm(actions.numel()).split(args.batch_size):
            seen, chosen, old_log_prob, advantage, target = (each[indices] for each in data)
            advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
            policy = Categorical(logits=actor(seen))
            ratio = (policy.log_prob(chosen) - old_log_prob).exp()
            gain = torch.minimum(ratio * advantage, ratio.clamp(1 - args.clip, 1 + args.clip) * advantage)
            value_loss = (critic(seen).squeeze(-1) - target).square()
            optimiser.zero_grad()
            (0.5 * value_loss - gain - args.entropy * policy.entropy()).mean().backward()
            nn.utils.clip_grad_norm_(parameters, 0.5)
            optimiser.step()

# Test the most likely actions on the networks that `d2d evaluate` starts with, which training never draws.
test = d2d_env.batched_env(args.task, args.test_networks, interface="compact")
by_agent, _ = test.reset(seed=0)
while test.agents:
    by_agent, *_ = test.step(test.split(actor(stacked(by_agent)).argmax(dim=-1).numpy()))
print(f"{test.task.score_name} on unseen networks: {test.score.mean():.4g}")
