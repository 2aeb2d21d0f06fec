"""Episodes in play, with one class for each kind of policy.

A player is made after a reset, and turns each step's observations into actions for the whole batch.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np

from d2d_baselines.algorithm import Run, Solution
from d2d_baselines.estimation import estimator_for
from d2d_baselines.signalling import Signalling, signalling_of
from d2d_baselines.stage import Stage, chained, solve, total_signalling
from d2d_baselines.stepwise import Now, OneNetwork, Seen
from d2d_env import Allocation, InputError, Network
from d2d_env.base.arrays import Array
from d2d_env.sim.simulator import Simulator
from d2d_env.views.policy_rng import policy_rng


class Player(ABC):
    @abstractmethod
    def __call__(self, observations: Array | None) -> Array:
        """[network, row, width]: continuous actions for `observations[network, row, rb, feature]`."""

    @property
    @abstractmethod
    def signallings(self) -> list[Signalling]:
        """What each network's decisions have cost in this episode."""

    @property
    @abstractmethod
    def solutions(self) -> list[Solution | None]:
        """What the latest call asked for in each network. A rule has only actions."""


class RulePlayer(Player):
    """Calls a rule once per step, on the observations of all networks."""

    def __init__(self, stage: Stage, simulator: Simulator) -> None:
        self._stage = stage
        rng = policy_rng(simulator)
        self._seen = Seen.at_start(simulator, rng if stage.algorithm.batched else rng.generators[0])
        self._each_step = signalling_of(stage.reads(simulator.task), simulator.networks[0])
        self._steps = 0

    def __call__(self, observations: Array | None) -> Array:
        if observations is None:
            raise InputError(f"Policy {self._stage.algorithm.name!r} reads observations: call act(observations).")
        seen = self._seen
        seen.rows = observations.reshape(*seen.span.shape, -1, len(seen.features))
        self._steps += 1
        return self._stage.follow(seen)

    @property
    def signallings(self) -> list[Signalling]:
        return [self._seen.signalling or self._each_step * self._steps] * len(self._seen.span)

    @property
    def solutions(self) -> list[Solution | None]:
        return [None] * len(self._seen.span)


class Knowledge(Enum):
    """Which gains an algorithm that reads the network is given."""

    LATEST = auto()
    """The devices' last measurement, as it is."""
    ESTIMATED = auto()
    """An estimate from all their measurements so far."""
    TRUE = auto()
    """Those on which the coming step is scored."""


class Allocator(ABC):
    """Decides the allocations of one network's episode."""

    def __init__(self, stages: Sequence[Stage], simulator: Any, rng: np.random.Generator, knowledge: Knowledge) -> None:
        self.stages = stages
        self.simulator = simulator
        self.rng = rng
        self.knowledge = knowledge
        self.estimator = estimator_for(simulator.task) if knowledge is Knowledge.ESTIMATED else None
        self.solution: Solution | None = None
        self.signalling = Signalling()

    def is_final(self) -> bool:
        """Whether `solution` stands for the rest of the episode."""
        return False

    @abstractmethod
    def decide(self, network: Network) -> Solution:
        """This step's allocation, with what it cost to find."""

    def update(self, network: Network) -> None:
        if self.estimator is not None:
            self.estimator.add(network)
            network = self.estimator.estimate(network)
        self.solution = self.decide(network)
        if self.knowledge is Knowledge.TRUE:  # Whoever is told the coming channel has been told all gains.
            self.signalling += signalling_of("all gains", network)
        else:
            self.signalling += total_signalling([self.solution])

    @property
    def rounds(self) -> int:
        """Of the episode so far."""
        return self.solution.rounds if self.solution else 0


class Scheduler(Allocator):
    """Decides anew at every step, and sees the task's state."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._memory: dict[str, Any] = {}

    def decide(self, network: Network) -> Solution:
        stage = self.stages[0]
        solution = stage.schedule(Now(self.simulator, network, self.rng, self._memory))
        return stage.counted(solution, network, self.simulator.task)


class Solver(Allocator):
    """Runs to the end: once if the problem stays the same, and otherwise at every step."""

    def is_final(self) -> bool:
        return self.solution is not None and not self.simulator.changes

    def decide(self, network: Network) -> Solution:
        task = self.simulator.task
        is_late = task.moves and task.delay_steps > 0 and self.knowledge is not Knowledge.TRUE
        run = Run(self.rng, task=task, cut_later=task.enforce_limits and is_late, simulator=self.simulator)
        solution = solve(self.stages, network, run)
        return dataclasses.replace(solution, rounds=self.rounds + solution.rounds)


class AveragingSolver(Solver):
    """For a still problem that is measured with errors. Links sound at every step, and receivers keep the mean.

    They report, and the solver runs, at the first step, after an eighth of the episode, and as late as is safe.
    """

    def is_final(self) -> bool:
        return self.solution is not None and self.simulator.time >= self._last_report

    @property
    def _last_report(self) -> int:
        """Where agents take turns, they need the rest of the episode to adopt the result."""
        horizon = self.simulator.horizon
        return horizon if self.simulator.task.update_probability == 1 else max(horizon // 2, 1)

    def update(self, network: Network) -> None:
        assert self.estimator is not None
        if self.solution is None or self.simulator.time + 1 in (self.simulator.horizon // 8, self._last_report):
            super().update(network)
        else:
            self.estimator.add(network)
            self.signalling += Signalling(soundings=signalling_of("all gains", network).soundings)


class OnlineSolver(Allocator):
    """Plays one round of the first unfinished stage per step. Where the problem changes, one round of every stage."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._results: list[Solution] = []
        """The latest of each stage that has started."""

    def is_final(self) -> bool:
        all_started = len(self._results) == len(self.stages)
        return not self.simulator.changes and all_started and self._results[-1].converged

    def decide(self, network: Network) -> Solution:
        task = self.simulator.task
        changes = self.simulator.changes
        charged = []
        for index, stage in enumerate(self.stages):
            previous = self._results[index] if index < len(self._results) else None
            if previous is not None and previous.converged and not changes:
                continue
            result = stage.counted(stage(network, self._next_round(index, previous), task), network, task)
            self._results[index : index + 1] = [result]
            has_the_gains = previous is not None and not changes and stage.reads(task) == "all gains"
            if not has_the_gains:
                charged.append(result)
            if not changes:
                break
        return dataclasses.replace(chained(self._results), rounds=self.rounds + 1, signalling=total_signalling(charged))

    def _next_round(self, index: int, previous: Solution | None) -> Run:
        """A stage goes on from its own last result, unless the stage before it has changed the RBs."""
        given = self._results[index - 1] if index else None
        iterative = self.stages[index].algorithm.iterative
        if previous is not None and iterative and (given is None or _same_rbs(given, previous)):
            return Run(self.rng, previous, previous.memory, max_rounds=1, simulator=self.simulator)
        return Run(self.rng, given, max_rounds=1, simulator=self.simulator)


def _same_rbs(first: Allocation, second: Allocation) -> bool:
    same_modes = first.receiver is None or second.receiver is None or np.array_equal(first.receiver, second.receiver)
    return same_modes and np.array_equal(first.power_w > 0, second.power_w > 0)


class AllocationPlayer(Player):
    """Plays an `Allocator` in each network, and encodes their allocations as actions."""

    def __init__(
        self, kind: type[Allocator], stages: Sequence[Stage], simulator: Simulator, knowledge: Knowledge
    ) -> None:
        self._simulator = simulator
        self._knowledge = knowledge
        self._allocators = []
        for index, rng in enumerate(policy_rng(simulator).generators):
            own = simulator if simulator.num_networks == 1 else OneNetwork(simulator, index)
            self._allocators.append(kind(stages, own, rng, knowledge))
        shape = (simulator.num_networks, simulator.roster.rows.size, simulator.actions.width)
        self._actions = np.empty(shape, np.float32)

    def __call__(self, observations: Array | None = None) -> Array:
        simulator = self._simulator
        if simulator.task.interface == "compact":
            raise InputError('Compact actions cannot express every allocation: use interface="standard".')
        if simulator.actions.discrete:
            raise InputError('Discrete actions cannot express every allocation: use actions="continuous".')
        unfinished = [index for index, allocator in enumerate(self._allocators) if not allocator.is_final()]
        if unfinished:
            networks = simulator.upcoming_networks if self._knowledge is Knowledge.TRUE else simulator.known_networks
            for index in unfinished:
                allocator = self._allocators[index]
                allocator.update(networks[index])
                assert allocator.solution is not None
                self._actions[index] = simulator.actions.encode(networks[index], allocator.solution)
        return self._actions.copy()

    @property
    def signallings(self) -> list[Signalling]:
        return [allocator.signalling for allocator in self._allocators]

    @property
    def solutions(self) -> list[Solution | None]:
        return [allocator.solution for allocator in self._allocators]
