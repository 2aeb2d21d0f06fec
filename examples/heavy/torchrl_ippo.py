"""Independent PPO in TorchRL on `batched_env`, with one network shared by all links."""

import sys

import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import d2d_env

TASK, GROUP = "Admission-v0", "agents"
OBSERVATION, ACTION, LOGITS, VALUE = ((GROUP, name) for name in ("observation", "action", "logits", "state_value"))


class BatchedLinks(EnvBase):
    """`batched_env` with TorchRL's layout: the agents' values are tensors `[env, agent, ...]` in one group."""

    def __init__(self, num_envs: int, training: bool, seed: int = 0) -> None:
        super().__init__(batch_size=[num_envs])
        self.envs = envs = d2d_env.batched_env(TASK, num_envs, interface="compact", training=training)
        self.next_seed, first = seed, envs.possible_agents[0]
        self.group_shape = shape = (num_envs, len(envs.possible_agents))

        def grouped(**specs) -> Composite:
            return Composite({GROUP: Composite(specs, shape=shape)}, shape=[num_envs])

        self.observation_spec = grouped(observation=Unbounded((*shape, *envs.single_observation_space(first).shape)))
        self.action_spec = grouped(action=Categorical(int(envs.single_action_space(first).n), shape))
        self.reward_spec = grouped(reward=Unbounded((*shape, 1)))
        flag = Categorical(2, (num_envs, 1), dtype=torch.bool)
        self.done_spec = Composite(
            {name: flag.clone() for name in ("done", "terminated", "truncated")}, shape=[num_envs]
        )

    def _set_seed(self, seed: int | None) -> None:
        self.next_seed = seed

    def _result(self, **by_name: dict[str, np.ndarray]) -> TensorDict:
        arrays = {name: self.envs.join(by_agent).reshape(*self.group_shape, -1) for name, by_agent in by_name.items()}
        group = TensorDict({name: torch.as_tensor(each).float() for name, each in arrays.items()}, self.group_shape)
        ended = torch.full((*self.batch_size, 1), not self.envs.agents)
        flags = {"done": ended, "truncated": ended.clone(), "terminated": torch.zeros_like(ended)}
        return TensorDict({GROUP: group, **flags}, self.batch_size)

    def _reset(self, given: TensorDict | None) -> TensorDict:
        seed, self.next_seed = self.next_seed, None
        return self._result(observation=self.envs.reset(seed=seed)[0])

    def _step(self, given: TensorDict) -> TensorDict:
        observations, rewards, *_ = self.envs.step(self.envs.split(given[ACTION].numpy()))
        return self._result(observation=observations, reward=rewards)


def make_loss(seed: int = 0) -> ClipPPOLoss:
    """It holds the actor and the critic."""
    torch.manual_seed(seed)
    env = BatchedLinks(1, training=True)
    inputs, choices = env.observation_spec[OBSERVATION].shape[-1], env.full_action_spec[ACTION].space.n
    actor = ProbabilisticActor(
        TensorDictModule(MLP(inputs, choices, num_cells=[64, 64]), [OBSERVATION], [LOGITS]),
        in_keys={"logits": LOGITS},
        out_keys=[ACTION],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = TensorDictModule(MLP(inputs, 1, num_cells=[64, 64]), [OBSERVATION], [VALUE])
    loss = ClipPPOLoss(actor, critic, functional=False)
    per_agent = {name: (GROUP, name) for name in ("reward", "done", "terminated")}
    loss.set_keys(action=ACTION, value=VALUE, sample_log_prob=actor.log_prob_keys[0], **per_agent)
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.5, lmbda=0.9)
    return loss


def train(loss: ClipPPOLoss, updates: int, seed: int = 0) -> None:
    env, optimiser = BatchedLinks(4, training=True, seed=seed), torch.optim.Adam(loss.parameters(), lr=2e-3)
    for _ in range(updates):
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            steps = env.rollout(env.envs.max_cycles, loss.actor_network)
            for name in ("done", "terminated"):
                steps["next", GROUP, name] = steps["next", name][..., None].expand_as(steps["next", GROUP, "reward"])
            steps = loss.value_estimator(steps).reshape(-1)
        for _ in range(4):
            for indices in torch.randperm(len(steps)).split(32):
                terms = loss(steps[indices])
                optimiser.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
                optimiser.step()


@torch.no_grad()
def mean_score(loss: ClipPPOLoss, networks: int = 50) -> float:
    env = BatchedLinks(networks, training=False)
    with set_exploration_type(ExplorationType.MODE):
        env.rollout(env.envs.max_cycles, loss.actor_network)
    return float(env.envs.score.mean())


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    loss = make_loss()
    train(loss, int(sys.argv[1]) if sys.argv[1:] else 10)
    print(f"pairs served on unseen networks: {mean_score(loss):.4g}")
