"""`batched_env` as a TorchRL environment. The TorchRL and BenchMARL examples both train on it."""

import numpy as np
import torch
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

import d2d_env

GROUP = "agents"
OBSERVATION = GROUP, "observation"
ACTION = GROUP, "action"
SCORE = "episode_score"


def menu_choices(action: torch.Tensor) -> np.ndarray:
    """[env, agent]. A continuous action has an entry for each choice on the menu, and takes that of the largest."""
    return (action.argmax(dim=-1) if action.is_floating_point() else action).cpu().numpy()


class BatchedLinks(EnvBase):
    """All links form one group, whose values are tensors `[env, agent, ...]`. `SCORE` is each episode's score so far.

    A new seed starts at its episode `first_episode`. `options` are those of `batched_env`.
    """

    def __init__(
        self,
        task: str,
        num_envs: int,
        seed: int | None = 0,
        first_episode: int = 0,
        continuous: bool = False,
        **options,
    ) -> None:
        super().__init__(batch_size=[num_envs])
        self.envs = d2d_env.batched_env(task, num_envs, interface="compact", **options)
        self.next_seed = seed
        self.first_episode = first_episode
        self.group_shape = shape = (num_envs, len(self.envs.possible_agents))
        agent = self.envs.possible_agents[0]
        (num_features,) = self.envs.single_observation_space(agent).shape
        num_choices = int(self.envs.single_action_space(agent).n)

        def grouped(**specs) -> Composite:
            return Composite({GROUP: Composite(specs, shape=shape)}, shape=[num_envs])

        observed = grouped(observation=Unbounded((*shape, num_features)))
        observed[SCORE] = Unbounded((num_envs, 1))
        self.observation_spec = observed
        action = Bounded(-1, 1, (*shape, num_choices)) if continuous else Categorical(num_choices, shape)
        self.action_spec = grouped(action=action)
        self.reward_spec = grouped(reward=Unbounded((*shape, 1)))
        flags = {name: Categorical(2, (num_envs, 1), dtype=torch.bool) for name in ("done", "terminated", "truncated")}
        self.done_spec = Composite(flags, shape=[num_envs])

    def _set_seed(self, seed: int | None) -> None:
        self.next_seed = seed

    def _result(self, **by_name: dict[str, np.ndarray]) -> TensorDict:
        arrays = {name: self.envs.join(by_agent).reshape(*self.group_shape, -1) for name, by_agent in by_name.items()}
        group = TensorDict({name: torch.as_tensor(each).float() for name, each in arrays.items()}, self.group_shape)
        score = torch.tensor(self.envs.score[:, None], dtype=torch.float32)
        ended = torch.full((*self.batch_size, 1), not self.envs.agents)
        flags = {"done": ended, "truncated": ended.clone(), "terminated": torch.zeros_like(ended)}
        return TensorDict({GROUP: group, SCORE: score, **flags}, self.batch_size)

    def _reset(self, given: TensorDict | None) -> TensorDict:
        options = None if self.next_seed is None else {"episode": self.first_episode}
        observations, _ = self.envs.reset(seed=self.next_seed, options=options)
        self.next_seed = None
        return self._result(observation=observations)

    def _step(self, given: TensorDict) -> TensorDict:
        observations, rewards, *_ = self.envs.step(self.envs.split(menu_choices(given[ACTION])))
        return self._result(observation=observations, reward=rewards)
