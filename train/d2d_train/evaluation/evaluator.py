"""The environments and policies of one scenario, built once in each process."""

import random
import sys
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

import d2d_env
from d2d_env import InputError, Task
from d2d_env.loading import describe_network
from d2d_env.views.parallel import ParallelEnv
from d2d_env.world.episodes import POLICY, episode_rng
from d2d_train.dependencies import Reads, own_sources, read_on_import, watching
from d2d_train.evaluation import specs
from d2d_train.evaluation.episode import Episode, play_episode
from d2d_train.records import fingerprint
from d2d_train.scenario import Scenario

_MOST_STEPS = 10**7
_PLAIN = {"interface": "standard", "actions": "continuous"}


class Loaded(NamedTuple):
    policy: Any
    env: ParallelEnv
    fingerprint: str
    """Of its weights and of the user's code in it, as they were when it was made."""
    reads: Reads | None
    """The files that the user's code has read for it so far. None if neither it nor the task has such code."""


def _watched(reads: Reads | None) -> AbstractContextManager[None]:
    return nullcontext() if reads is None else watching(reads)


def _unknowable(paths: list[str]) -> str:
    """A mark that matches no other, if some code has no file: it was typed in a notebook."""
    modules = [sys.modules.get(path.partition(":")[0]) for path in paths]
    return "" if all(getattr(module, "__file__", None) for module in modules) else uuid.uuid4().hex


def _task_code(task: Task) -> tuple[list[str], str]:
    """The paths of a task's class and functions, and a mark that matches no other if those do not define them."""
    functions = [value for _, value in task if callable(value)]
    paths = [f"{getattr(each, '__module__', None)}:" for each in (type(task), *functions)]
    has_state = any(getattr(each, "__closure__", True) or hasattr(each, "__self__") for each in functions)
    return paths, uuid.uuid4().hex if has_state else _unknowable(paths)


class Evaluator:
    def __init__(self, scenario: Scenario) -> None:
        self.seed, self._episodes = scenario.seed, scenario.episodes
        named = [scenario.task, *scenario.options.values()]
        reads: Reads | None = {} if any(callable(each) or ":" in str(each) for each in named) else None
        with _watched(reads):
            self.task = scenario.make_task()
        if self.task.max_cycles > _MOST_STEPS:
            raise InputError(f"max_cycles={self.task.max_cycles}: episodes to play have at most {_MOST_STEPS:,} steps.")
        self._file, self._part = scenario.read_whole_file(), scenario.network_options.get("split", "all")
        self.drops = scenario.chosen_part(self._file)
        for spec in filter(None, [*scenario.policies, scenario.reference]):
            if specs.kind_of(spec) == "own":
                with watching({}):
                    specs.as_module_path(spec)  # Its module may register an algorithm that another SPEC names.
        paths, self.mark = _task_code(self.task)
        sources = own_sources(*paths)
        self._reads = (reads or {}) | read_on_import(sources) if sources or self.mark else None
        with _watched(self._reads):  # The sources then count as read, since another swept value may have others.
            self.fingerprint = fingerprint(sources)
            """Of the user's code in the task and its options."""
            self.env = d2d_env.parallel_env(self.task, network=self.drops)
        self._entries: dict[str, Loaded] = {}

    def describe(self) -> str | None:
        """One line that says how the network file was read."""
        if self.drops is None:
            return None
        part = f" Playing the {len(self.drops)} of its {self._part} part." if self._part != "all" else ""
        return describe_network(self.task, self._file) + part

    def remarks(self, spec: str) -> list[str]:
        """What a learned policy wants a reader of its score to know, such as that it was trained on these drops."""
        entry = self.load(spec)
        if specs.kind_of(spec) != "learned" or not hasattr(entry.policy, "remarks"):
            return []
        return entry.policy.remarks(entry.env.task, self.drops and self.drops[: self._episodes])

    def load(self, spec: str) -> Loaded:
        """The checked policy and its environment.

        Baselines and trained agents play the same networks through the standard interface and continuous actions.
        """
        if spec not in self._entries:
            is_foreign, env = specs.kind_of(spec) == "own" or specs.is_archive(spec), self.env
            plain = {name: value for name, value in _PLAIN.items() if getattr(self.task, name) != value}
            if plain and not is_foreign:
                env = d2d_env.parallel_env(self.task, network=self.drops, **plain)
            reads = dict(self._reads or {})
            with _watched(reads if is_foreign else None):
                policy = specs.make_policy(spec, env.task)
            paths = specs.code_paths(spec, policy)
            sources = own_sources(*paths)
            digest = fingerprint([*sources, *specs.weight_files(spec, env.task)]) + _unknowable(paths)
            has_own_code = is_foreign or paths or self._reads is not None
            entry = Loaded(policy, env, digest, reads | read_on_import(sources) if has_own_code else None)
            if not specs.is_bound(policy):
                with _watched(entry.reads):
                    env.reset(seed=self.seed)
                    policy.reset(env)
            self._entries[spec] = entry
        return self._entries[spec]

    def play(self, spec: str, episode: int, samples: bool = False, watch: Callable[[], None] | None = None) -> Episode:
        policy, env, _, reads = self.load(spec)
        if reads is not None:
            self._seed_shared_generators(env, episode)
        try:
            with _watched(reads):
                return play_episode(env, policy, self.seed, episode, samples, watch)
        except InputError as error:
            raise InputError(f"Policy {spec!r}, episode {episode}: {error}") from None

    def _seed_shared_generators(self, env: ParallelEnv, episode: int) -> None:
        """Make a user's policy that draws from these repeat itself, whichever worker plays the episode."""
        seeds = episode_rng(self.seed, episode, POLICY).integers(2**32, size=2 + len(env.possible_agents)).tolist()
        if torch := sys.modules.get("torch"):
            torch.default_generator.manual_seed(seeds[-1])
        random.seed(seeds.pop())
        np.random.seed(seeds.pop())  # noqa: NPY002
        for agent in env.possible_agents:
            env.action_space(agent).seed(seeds.pop())
