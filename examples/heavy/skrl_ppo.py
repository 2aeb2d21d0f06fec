"""skrl's PPO on `batched_env`. Every link of every network is one of skrl's environments, so all share one policy.

python examples/heavy/skrl_ppo.py Overlay-v0
d2d evaluate Overlay-v0 --set interface=compact --policy examples/heavy/skrl_ppo.py:Policy --policy compact-random
"""

import argparse
from pathlib import Path

import torch
from skrl.agents.torch.ppo import PPO, PPO_CFG
from skrl.envs.wrappers.torch import Wrapper
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

import d2d_env

WEIGHTS = Path("runs/skrl/actor.pt")
ROLLOUT_STEPS = 16


class Links(Wrapper):
    """skrl expects the spaces of one environment, and a batch that resets by itself."""

    num_agents = 1
    state_space = None

    def __init__(self, envs, seed):
        super().__init__(envs)
        self.next_seed = seed

    @property
    def num_envs(self):
        return self._env.num_envs * len(self._env.possible_agents)

    @property
    def observation_space(self):
        return self._env.single_observation_space(self._env.possible_agents[0])

    @property
    def action_space(self):
        return self._env.single_action_space(self._env.possible_agents[0])

    def by_link(self, by_agent, dtype=torch.float32):
        """[network x link, value]"""
        return torch.as_tensor(self._env.join(by_agent), dtype=dtype, device=self.device).reshape(self.num_envs, -1)

    def reset(self):
        observations, _ = self._env.reset(seed=self.next_seed)
        self.next_seed = None
        return self.by_link(observations), {}

    def step(self, actions):
        envs = self._env
        observations, rewards, _, ends, _ = envs.step(envs.split(actions.view(envs.num_envs, -1).cpu().numpy()))
        observations = self.by_link(observations)
        info = {}
        if not envs.agents:
            info["episode"] = {"score": torch.tensor(envs.score.mean())}  # skrl logs it as "Info / score".
            observations, _ = self.reset()
        # After a truncation, skrl would take the next network's value for this one's. So the end is a termination.
        terminated = self.by_link(ends, torch.bool)
        return observations, self.by_link(rewards), terminated, torch.zeros_like(terminated), info

    def state(self):
        return None

    def render(self):
        return self._env.render()

    def close(self):
        self._env.close()


def mlp(num_inputs, num_outputs):
    return nn.Sequential(nn.Linear(num_inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, num_outputs))


class Mlp(Model):
    def __init__(self, env, num_outputs):
        Model.__init__(self, observation_space=env.observation_space, action_space=env.action_space, device=env.device)
        self.layers = mlp(self.num_observations, num_outputs)

    def compute(self, inputs, role):
        return self.layers(inputs["observations"]), {}


class Actor(CategoricalMixin, Mlp):
    def __init__(self, env):
        Mlp.__init__(self, env, env.action_space.n)
        CategoricalMixin.__init__(self)


class Critic(DeterministicMixin, Mlp):
    def __init__(self, env):
        Mlp.__init__(self, env, 1)
        DeterministicMixin.__init__(self)


def train(task, steps, seed=0, out=WEIGHTS, **options):
    set_seed(seed)
    env = Links(d2d_env.batched_env(task, 32, interface="compact", training=True, **options), seed)
    config = PPO_CFG(
        rollouts=ROLLOUT_STEPS, learning_epochs=4, mini_batches=4, discount_factor=0.5, learning_rate=0.002
    )
    config.experiment.directory = str(out.parent)
    config.experiment.checkpoint_interval = 0
    config.experiment.write_interval = env.max_cycles
    actor = Actor(env)
    agent = PPO(
        models={"policy": actor, "value": Critic(env)},
        memory=RandomMemory(memory_size=ROLLOUT_STEPS, num_envs=env.num_envs, device=env.device),
        observation_space=env.observation_space,
        action_space=env.action_space,
        device=env.device,
        cfg=config,
    )
    SequentialTrainer(env=env, agents=agent, cfg={"timesteps": steps, "headless": True}).train()
    out.parent.mkdir(parents=True, exist_ok=True)
    torch.save(actor.layers.state_dict(), out)
    print(f"Saved {out}, and TensorBoard's logs beside it")


class Policy:
    """Every link takes its most likely action."""

    reads = "own observations"
    batched = True

    def __init__(self, path=WEIGHTS):
        weights = torch.load(path, map_location="cpu", weights_only=True)
        self.num_inputs = weights["0.weight"].shape[1]
        self.actor = mlp(self.num_inputs, len(weights["4.weight"]))
        self.actor.load_state_dict(weights)

    def reset(self, env):
        if env.observation_space(env.possible_agents[0]).shape[-1] != self.num_inputs:
            raise d2d_env.InputError("The model needs the task that it was trained on, with --set interface=compact.")
        self.env = env.unwrapped

    @torch.no_grad()
    def act(self, observations):
        logits = self.actor(torch.as_tensor(self.env.join(observations)))
        return self.env.split(logits.argmax(dim=-1).numpy())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", nargs="?", default="Overlay-v0")
    parser.add_argument("--steps", type=int, default=1024, help="of every network")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=WEIGHTS)
    args = parser.parse_args()
    torch.set_num_threads(1)  # More threads only slow a network this small.
    train(args.task, args.steps, args.seed, args.out)
