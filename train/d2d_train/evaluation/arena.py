"""The environments and policies of one scenario, built once in each process."""

import random
from collections.abc import Callable
from typing import Any

import numpy as np

import d2d_env
from d2d_env import InputError
from d2d_env.options import import_object
from d2d_env.views.parallel import ParallelEnv
from d2d_env.world.episodes import POLICY, episode_rng
from d2d_train.evaluation.episode import Episode, play_episode
from d2d_train.evaluation.specs import is_archive, is_bound, kind_of, make_policy
from d2d_train.scenario import Scenario


class Arena:
    def __init__(self, scenario: Scenario) -> None:
        self.seed, self.task = scenario.seed, scenario.make_task()
        for spec in scenario.policies:
            if kind_of(spec) == "own":
                import_object(spec)  # Its module may register an algorithm that another SPEC names.
        self._network = scenario.read_network()
        self.env = d2d_env.parallel_env(self.task, network=self._network)
        self._entries: dict[str, tuple[Any, ParallelEnv, bool]] = {}

    def enter(self, spec: str) -> tuple[Any, ParallelEnv]:
        """The checked policy and its environment.

        Baselines and trained agents play through continuous actions on the same networks, whatever `actions` says.
        """
        if spec not in self._entries:
            is_own, env = kind_of(spec) == "own", self.env
            if self.task.actions != "continuous" and not (is_own or is_archive(spec)):
                env = d2d_env.parallel_env(self.task, network=self._network, actions="continuous")
            policy = make_policy(spec, env.task)
            if not is_bound(policy):
                env.reset(seed=self.seed)
                policy.reset(env)
            self._entries[spec] = policy, env, is_own
        return self._entries[spec][:2]

    def play(self, spec: str, episode: int, samples: bool = False, watch: Callable[[], None] | None = None) -> Episode:
        policy, env = self.enter(spec)
        if self._entries[spec][2]:
            self._seed_shared_generators(env, episode)
        try:
            return play_episode(env, policy, self.seed, episode, samples, watch)
        except InputError as error:
            raise InputError(f"Policy {spec!r}, episode {episode}: {error}") from None

    def _seed_shared_generators(self, env: ParallelEnv, episode: int) -> None:
        """Make a user's policy that draws from these repeat itself, whichever worker plays the episode."""
        seeds = episode_rng(self.seed, episode, POLICY).integers(2**32, size=2 + len(env.possible_agents)).tolist()
        random.seed(seeds.pop())
        np.random.seed(seeds.pop())  # noqa: NPY002
        for agent in env.possible_agents:
            env.action_space(agent).seed(seeds.pop())
