"""Plays an agent that EPyMARL trained and saved. It needs only torch. docs/trainers.md has the training command.

In EPyMARL's folder, with this file copied there:

d2d evaluate Overlay-v0 --set interface=compact --policy epymarl_policy.py:Policy --policy compact-random
"""

import sys
from pathlib import Path

import torch
from torch import nn
from torch.nn.functional import linear, one_hot

from d2d_env import InputError

MODELS = Path("results/models")


def latest_model() -> Path:
    saved = list(MODELS.rglob("agent.th"))
    if not saved:
        raise InputError(f"There is no agent.th under {MODELS}. Train in this folder, with save_model=True.")
    latest = max(saved, key=lambda path: path.stat().st_mtime)
    print(f"Playing {latest}", file=sys.stderr)
    return latest


class Policy:
    """EPyMARL's `rnn` agent, shared by all links. Each takes the action of its largest output."""

    reads = "own observations"

    def __init__(self, path: str | Path | None = None):
        self.weights = torch.load(path or latest_model(), map_location="cpu", weights_only=True)
        if "fc1.weight" not in self.weights:
            raise InputError("This is not EPyMARL's rnn agent with shared parameters.")
        self.num_hidden, self.num_inputs = self.weights["fc1.weight"].shape
        self.num_choices = len(self.weights["fc2.weight"])
        self.cell = None
        if "rnn.weight_ih" in self.weights:  # use_rnn=True
            self.cell = nn.GRUCell(self.num_hidden, self.num_hidden)
            self.cell.load_state_dict({name: self.weights[f"rnn.{name}"] for name in self.cell.state_dict()})

    def reset(self, env):
        self.env = env.unwrapped
        num_links = len(env.possible_agents)
        self.hidden = torch.zeros(num_links, self.num_hidden)
        self.last_action = torch.zeros(num_links, self.num_choices)
        self.identity = torch.eye(num_links)

        # The file does not say whether obs_last_action and obs_agent_id were set, but the width of the input does.
        spare = self.num_inputs - env.observation_space(env.possible_agents[0]).shape[0]
        fitting = [
            (last_action, identity)
            for last_action, width in ((False, 0), (True, self.num_choices))
            for identity, more in ((False, 0), (True, num_links))
            if width + more == spare
        ]
        if len(fitting) != 1:
            raise InputError(f"Cannot tell what the agent's {self.num_inputs} inputs are. Use the options of training.")
        self.sees_last_action, self.sees_identity = fitting[0]

    def layer(self, name, inputs):
        return linear(inputs, self.weights[f"{name}.weight"], self.weights[f"{name}.bias"])

    @torch.no_grad()
    def act(self, observations):
        inputs = [torch.as_tensor(self.env.join(observations))]
        if self.sees_last_action:
            inputs.append(self.last_action)
        if self.sees_identity:
            inputs.append(self.identity)
        encoded = self.layer("fc1", torch.cat(inputs, dim=1)).relu()
        self.hidden = self.layer("rnn", encoded).relu() if self.cell is None else self.cell(encoded, self.hidden)
        actions = self.layer("fc2", self.hidden).argmax(dim=1)
        self.last_action = one_hot(actions, self.num_choices).float()
        return self.env.split(actions.numpy())
