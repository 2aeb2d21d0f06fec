"""The one adapter that plays classical algorithms through `env.step`."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from d2d_baselines.algorithm import ALGORITHMS, Algorithm, Reads, Run, Solution, observation_level
from d2d_baselines.signalling import Signalling, signalling_of
from d2d_baselines.stepwise import Now, Seen
from d2d_env import Allocation, InputError, Network, Task
from d2d_env.base.arrays import Array
from d2d_env.registry import tasks
from d2d_env.world.episodes import POLICY, episode_rng


@dataclass(frozen=True)
class Stage:
    """An algorithm with its options."""

    algorithm: Algorithm
    options: dict[str, Any]

    def __call__(self, network: Network, run: Run, task: Task | None = None) -> Solution:
        run = run if run.task is task else dataclasses.replace(run, task=task)
        return self.algorithm.function(network, run, **self.options)

    def reads(self, task: Task | None) -> Reads:
        if self.algorithm.kind == "rule" and self.algorithm.reads == "sounding" and task is not None:
            return observation_level(task)
        return "all gains" if self.options.get(self.algorithm.compares, 1) > 1 else self.algorithm.reads

    def counted(self, solution: Solution, network: Network, task: Task | None) -> Solution:
        """One of its results, with its signalling."""
        reads = self.reads(task)
        if solution.signalling is None or reads == "all gains":
            return dataclasses.replace(solution, signalling=signalling_of(reads, network, solution.rounds))
        return solution


Variant = tuple[Algorithm, Stage | InputError]
"""What a name stands for in some tasks, with the given options or with why it refuses them."""


def _fits(algorithm: Algorithm, task: Task | type[Task]) -> bool:
    return algorithm.problems is None or task.problem in algorithm.problems


def _stage_for(variants: Sequence[Variant], task: Task, changes: bool) -> Stage:
    """A variant for the task's own problem wins over one for all."""
    fitting = [each for each in variants if _fits(each[0], task)]
    stage = max(fitting, key=lambda each: (each[0].problems is not None, each[0].moving == changes))[1]
    if isinstance(stage, InputError):
        raise stage
    return stage


def _spent(results: Sequence[Solution]) -> Signalling:
    return sum((result.signalling for result in results if result.signalling), Signalling())


def _chained(results: list[Solution]) -> Solution:
    """The last stage's result, with the rounds and details of all."""
    if len(results) == 1:
        return results[0]
    return dataclasses.replace(
        results[-1],
        rounds=sum(result.rounds for result in results),
        converged=all(result.converged for result in results),
        details={key: value for result in results for key, value in result.details.items()},
        signalling=_spent(results),
    )


class Policy:
    """A classical algorithm, or an RB rule followed by a power rule. `d2d_baselines.make` builds it."""

    def __init__(
        self,
        name: str,
        stages: list[Stage],
        online: bool | None = None,
        instant: bool = False,
        variants: Sequence[Sequence[Variant]] = (),
    ) -> None:
        self.name, self.stages, self.online, self.instant = name, stages, online, instant
        self._variants = variants or [[(stage.algorithm, stage)] for stage in stages]
        self._task: Task | None = None
        self.solution: Solution | None = None
        """What the latest `act` asked for. Its `rounds` count the whole episode's."""
        self.signalling = Signalling()
        """What its decisions have cost in this episode."""
        self._env: Any = None

    @property
    def reads(self) -> str:
        """The most that any stage needs to know, in the task of the latest `check` or `reset`."""
        if self.instant or (self._is_central and self._task is not None and self._task.moves):
            return "all gains, without delay"
        return max((stage.reads(self._task) for stage in self.stages), key=get_args(Reads).index)

    @property
    def _is_central(self) -> bool:
        return self.stages[0].algorithm.name == "central"

    @property
    def _kind(self) -> str:
        return self.stages[0].algorithm.kind

    @property
    def is_bound(self) -> bool:
        """It computes `details["bound"]`, a limit on the score, and cannot be played."""
        return self.stages[0].algorithm.decides == "bound"

    def fits(self, task: Task | type[Task]) -> bool:
        """It is made for the task's problem. `check` also looks at the task's options."""
        return all(any(_fits(algorithm, task) for algorithm, _ in each) for each in self._variants)

    def check(self, task: Task) -> None:
        """Raise an error that says why, if this policy cannot run on `task`. Its stages become that task's variants."""
        self._bind(task, task.moves)

    def _bind(self, task: Task, changes: bool) -> None:
        if not self.fits(task):
            name = next((name for name, kind in tasks().items() if kind is type(task)), type(task).__name__)
            fitting = ", ".join(sorted(key for key, algorithm in ALGORITHMS.items() if _fits(algorithm, task)))
            homes = ", ".join(key for key, kind in tasks().items() if self.fits(kind)) or "no task"
            raise InputError(
                f"Policy {self.name!r} does not fit {name}; it fits {homes}. Policies for {name}: {fitting}."
            )
        self.stages, self._task = [_stage_for(each, task, changes) for each in self._variants], task
        sounds = any(stage.reads(task) == "sounding" for stage in self.stages)
        if sounds and not task.sounding and not self.reads.startswith("all gains"):
            raise InputError(f"Policy {self.name!r} needs the price, which this task hides: set sounding=true.")
        if self._kind == "rule" and (task.observation or getattr(task, "interface", "standard") != "standard"):
            raise InputError(
                f"Policy {self.name!r} reads the standard observations, which this task's options replace."
            )
        if self._kind == "rule" and task.actions == "discrete":
            raise InputError(f'Policy {self.name!r} needs actions="continuous".')
        if task.power != "agent" and self.stages[-1].algorithm.decides != "rb":
            raise InputError(f'Policy {self.name!r} sets powers, but power="{task.power}" does: use power="agent".')

    def solve(self, network: Network, seed: int | np.random.Generator = 0) -> Solution:
        """Run to the end on one network."""
        self._require_solver()
        return self._solve(network, np.random.default_rng(seed))

    def _solve(self, network: Network, rng: np.random.Generator, cut_later: bool = False) -> Solution:
        results = list[Solution]()
        for stage in self.stages:
            run = Run(rng, results[-1] if results else None, task=self._task, cut_later=cut_later)
            results.append(stage.counted(stage(network, run, self._task), network, self._task))
        return _chained(results)

    def improve(self, network: Network, allocation: Allocation, rng: np.random.Generator) -> Allocation:
        """One round of every stage from `allocation`. A stage that cannot go on from an allocation runs in full."""
        self._require_solver()
        for index, stage in enumerate(self.stages):
            run = (
                Run(rng, allocation, max_rounds=1)
                if stage.algorithm.iterative
                else Run(rng, allocation if index else None)
            )
            allocation = stage(network, run, self._task)
        return allocation

    def _require_solver(self) -> None:
        if self._kind in ("rule", "scheduler"):
            raise InputError(
                f"Policy {self.name!r} decides step by step: play it with reset(env) and act(observations)."
            )

    def reset(self, env: Any) -> None:
        """Call after every `env.reset`."""
        self._env = env.unwrapped
        simulator = self._env.simulator
        simulator.check_running()
        self._bind(simulator.task, simulator.changes)
        if self.is_bound:
            raise InputError(f"{self.name!r} is a bound, not an allocation: use solve(network).details['bound'].")
        self._rng = episode_rng(simulator.seed, simulator.episode, POLICY, simulator.training)
        self._instant = self.instant or self._is_central
        self._online = simulator.changes and not self.instant if self.online is None else self.online
        self._memory: dict[str, Any] = {}
        if self._kind == "rule":
            self._seen = Seen.at_start(simulator, self._rng)
        self._results: list[Solution] = []
        self._actions: dict[str, Array] | None = None
        self.solution, self.signalling = None, Signalling()
        task = simulator.task
        self._cut_later = task.enforce_limits and task.moves and task.delay_steps > 0 and not self._instant
        self._each_step = signalling_of(self.reads, simulator.networks[0])

    def act(self, observations: Any = None) -> Any:
        """Every agent's action. Only a rule reads `observations`; the others read the network, as `reads` says."""
        if self._env is None:
            raise InputError("Call policy.reset(env) first.")
        simulator = self._env.simulator
        if self._kind == "rule":
            actions = self._follow_rule(observations)
            self.signalling = self._seen.signalling or self.signalling + self._each_step
            return actions
        if self._kind == "scheduler":
            now, stage = Now(simulator, self._network(), self._rng, self._memory), self.stages[0]
            self.solution = stage.algorithm.function(now, **stage.options)
            self._pay(stage.counted(self.solution, now.network, self._task))
            return self._env.actions_for(self.solution)
        finished = self.solution is not None and not simulator.changes and (not self._online or self._settled())
        if self._actions is None or not finished:
            network = self._network()
            earlier = self.solution.rounds if self.solution else 0
            if self._online:
                solution = self._round(network, simulator.changes)
            else:
                solution = self._solve(network, self._rng, self._cut_later)
            self._pay(solution)
            self.solution = dataclasses.replace(solution, rounds=earlier + (1 if self._online else solution.rounds))
            self._actions = self._env.actions_for(self.solution)
        return dict(self._actions)

    def _pay(self, solution: Solution) -> None:
        """Whoever is told the coming channel has been told all gains."""
        self.signalling += self._each_step if self.instant else _spent([solution])

    def _network(self) -> Network:
        simulator = self._env.simulator
        return (simulator.upcoming_networks if self._instant else simulator.known_networks)[0]

    def _follow_rule(self, observations: Any) -> Any:
        """Actions by agent for observations by agent, and an array for the array of a Gymnasium view."""
        if observations is None:
            raise InputError(f"Policy {self.name!r} reads observations: call act(observations).")
        seen, stage, by_agent = self._seen, self.stages[0], isinstance(observations, Mapping)
        rows = self._env.join(observations) if by_agent else np.asarray(observations)
        seen.rows = rows.reshape(*seen.span.shape, -1, len(seen.features))
        actions = stage.algorithm.function(seen, **stage.options)
        if by_agent:
            return self._env.split(actions.reshape(*rows.shape[:-2], -1))
        return actions.reshape(self._env.action_space.shape)

    def _settled(self) -> bool:
        return len(self._results) == len(self.stages) and self._results[-1].converged

    def _round(self, network: Network, changes: bool) -> Solution:
        """One round of the first unfinished stage; where the problem changes, one round of every stage."""
        results, fresh = self._results, list[Solution]()
        for index, stage in enumerate(self.stages):
            own = results[index] if index < len(results) else None
            if own is not None and own.converged and not changes:
                continue
            given: Allocation | None = results[index - 1] if index else None
            if own is not None and stage.algorithm.iterative and (given is None or _same_rbs(given, own)):
                run = Run(self._rng, own, own.memory, max_rounds=1)
            else:
                run = Run(self._rng, given, max_rounds=1)
            results[index : index + 1] = [stage.counted(stage(network, run, self._task), network, self._task)]
            if changes or own is None or stage.reads(self._task) != "all gains":  # Still gains are collected once.
                fresh.append(results[index])
            if not changes:
                break
        return dataclasses.replace(_chained(results), signalling=_spent(fresh))


def _same_rbs(first: Allocation, second: Allocation) -> bool:
    same_modes = first.receiver is None or second.receiver is None or np.array_equal(first.receiver, second.receiver)
    return same_modes and np.array_equal(first.power_w > 0, second.power_w > 0)
