"""The one adapter that plays classical algorithms through `env.step`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from d2d_baselines.algorithm import ALGORITHMS, CENTRAL, CONTROLS, Run, Solution
from d2d_baselines.estimation import knows_exactly
from d2d_baselines.levels import ALL_GAINS, EXACT_GAINS, FORESIGHT, highest
from d2d_baselines.options import tunable_options
from d2d_baselines.params import Fit, Tunable
from d2d_baselines.players import (
    AllocationPlayer,
    Knowledge,
    RulePlayer,
)
from d2d_baselines.playing import ArrayPolicy, Player
from d2d_baselines.signalling import Signalling
from d2d_baselines.stage import Stage, solve
from d2d_env import Allocation, InputError, Network, Task
from d2d_env.problem import problem_of
from d2d_env.registry import tasks
from d2d_env.sim.simulator import Simulator
from d2d_env.views.proxy import unwatched

Variants = Sequence[Stage]
"""What one name stands for in different tasks, each with the options as they were given."""


def _is_outgrown(name: str, task: Task) -> bool:
    """Whether the name is that of a control whose specialised variants were made for a simpler problem than this."""
    problem = problem_of(task)
    has_more = "state of its own" in problem.differences or problem.extra_actions or problem.power_cap
    if name == CENTRAL and problem.stock is not None and has_more:
        return True
    return name in CONTROLS and problem.changed_scoring is not None


def _variant_for(variants: Variants, task: Task, changes: bool) -> Stage:
    """Return the variant for the task's problem, or failing that a general one.

    If the task has outgrown a control, its general variant wins instead, unless it lacks a given option.
    """
    fitting = [each for each in variants if each.algorithm.fits(task)]
    wants_general = _is_outgrown(fitting[0].algorithm.name, task) and any(
        each.algorithm.problems is None and each.is_valid for each in fitting
    )

    def preference(variant: Stage) -> tuple[bool, bool, bool]:
        is_general = variant.algorithm.problems is None
        return is_general == wants_general, variant.algorithm.moving == changes, variant.algorithm.task is not None

    return max(fitting, key=preference)


class Policy(ArrayPolicy):
    """A classical algorithm, or an RB rule followed by a power rule. `make` builds it.

    Play it with `rollout`, or call `reset(env)` after each reset and `act(observations)` before each step. A solver
    also works without an environment, through `solve`. A name may stand for another algorithm in each task, so the
    properties describe the policy in the task of its latest `check` or `reset`.

    Attributes:
        name: The text that `make` was given.
        stages: Its algorithm with the values of its options, or those of the RB rule and the power rule.
        variants: For each stage, what its name stands for in different tasks. The default is the stage alone.
        fit: Constants that replace the installed ones of the last stage.
        online: True if a solver plays one round per step. None means that it does so only where the problem changes.
        instant: True if it is told the channel of the coming step.
        gains: What `central` is told: the "true" gains of the step that is scored, or those that devices "measured".

    Example:
        >>> import d2d_baselines, d2d_env
        >>> env = d2d_env.parallel_env("Overlay-v0")
        >>> policy = d2d_baselines.make("iadrmp")
        >>> observations, infos = env.reset(seed=0)
        >>> policy.reset(env)
        >>> observations, rewards, terminations, truncations, infos = env.step(policy.act(observations))
        >>> policy.reads, policy.solution.converged
        ('sounding', True)
    """

    def __init__(
        self,
        name: str,
        stages: list[Stage],
        online: bool | None = None,
        instant: bool = False,
        variants: Sequence[Variants] = (),
        gains: str = "true",
        fit: Fit | None = None,
    ) -> None:
        self.name = name
        self.stages = stages
        self.online = online
        self.instant = instant
        self.gains = gains
        self._variants = variants or [[stage] for stage in stages]
        self._fit = fit
        self._task: Task | None = None

    @property
    def reads(self) -> str:
        """Its knowledge level, such as "sounding" or "all gains": the most that any of its stages reads."""
        task = self._task
        if self.instant:
            return FORESIGHT
        if task is not None and self._knowledge is Knowledge.TRUE:
            if task.moves:
                return FORESIGHT
            if task.measurement_error_db:
                return EXACT_GAINS
        return highest(stage.reads(task) for stage in self.stages)

    @property
    def _knowledge(self) -> Knowledge:
        if self.stages[0].algorithm.name != CENTRAL:
            return Knowledge.TRUE if self.instant else Knowledge.LATEST
        if self.gains == "true":
            return Knowledge.TRUE
        return Knowledge.LATEST if self._task is None or knows_exactly(self._task) else Knowledge.ESTIMATED

    @property
    def _kind(self) -> str:
        return self.stages[0].algorithm.kind

    @property
    def is_bound(self) -> bool:
        """True if it cannot be played, and `solve` gives a limit on the score in `details["bound"]`."""
        return self.stages[0].algorithm.decides == "bound"

    @property
    def batched(self) -> bool:
        """True if it plays each network of a batch just as it would play that network alone."""
        return self._kind != "control" and all(stage.algorithm.batched for stage in self.stages)

    def made_for_another_objective(self, task: Task) -> str | None:
        """Return how the task's score differs from the one that this policy aims at, or None if it does not."""
        if not self.fits(task):
            return None
        algorithms = [_variant_for(variants, task, task.moves).algorithm for variants in self._variants]
        if any(each.has_objective and each.problems is not None for each in algorithms):
            return problem_of(task).changed_scoring
        return None

    @property
    def one_step_ahead(self) -> bool:
        """True if the task has a state in time, and this policy ignores what a step does to later ones."""
        task = self._task
        if task is None or not problem_of(task).has_state:
            return False
        return _variant_for(self._variants[0], task, changes=True).algorithm.one_step_ahead

    @property
    def tunable(self) -> dict[str, Tunable]:
        """The options that `d2d tune` fits, with their ranges. Of two joined rules, they are the power rule's."""
        return tunable_options(self.stages[-1].algorithm)

    @property
    def fit(self) -> Fit | None:
        """Its fitted constants as they are played, or None if it has none. `make(spec, task, fit)` pins them."""
        stage = self.stages[-1]
        if stage.fit is None:
            return None
        return Fit({name: stage.options[name] for name in stage.fit.values}, stage.fit.tuning, stage.fit.name)

    @property
    def solutions(self) -> list[Solution | None]:
        """For each network, what the latest `act` asked for, with the episode's `rounds` so far. A rule has None."""
        return self._player.solutions if self._player else [None]

    @property
    def solution(self) -> Solution | None:
        """The first of `solutions`."""
        return self.solutions[0]

    @property
    def signallings(self) -> list[Signalling]:
        """For each network, the messages and soundings that its decisions have taken in this episode."""
        return self._player.signallings if self._player else [Signalling()]

    @property
    def signalling(self) -> Signalling:
        """The first of `signallings`."""
        return self.signallings[0]

    def fits(self, task: Task | type[Task]) -> bool:
        """Return whether it is made for the task's problem. `check` also looks at the task's options."""
        return all(any(each.algorithm.fits(task) for each in variants) for variants in self._variants)

    def check(self, task: Task) -> None:
        """Prepare the policy for `task`, as `make(spec, task)` does.

        Raises:
            InputError: If it cannot run on that task. The message says why.
        """
        was_tuned_in_time = self._fit is not None and problem_of(task).has_state
        self._bind(task, task.moves or was_tuned_in_time)

    def _bind(self, task: Task, changes: bool, simulator: Simulator | None = None) -> None:
        if not self.fits(task):
            raise self._misfit(task)
        *earlier, last = (_variant_for(variants, task, changes) for variants in self._variants)
        chooser = None if last.options else last.algorithm.chooser
        chosen = chooser and chooser(task, self._fit, simulator)
        self.stages = [*(stage.for_task(task) for stage in earlier), chosen or last.for_task(task, self._fit)]
        self._task = task
        self._check_options(task)
        if self._fit is None and last.algorithm.fitter is not None and simulator is not None and not chosen:
            self.stages[-1] = last.for_task(task, last.algorithm.fitter(simulator))

    def _misfit(self, task: Task) -> InputError:
        name = next((name for name, kind in tasks().items() if kind is type(task)), type(task).__name__)
        fitting = ", ".join(sorted(key for key, algorithm in ALGORITHMS.items() if algorithm.fits(task)))
        homes = ", ".join(key for key, kind in tasks().items() if self.fits(kind)) or "no task"
        return InputError(f"Policy {self.name!r} does not fit {name}; it fits {homes}. Policies for {name}: {fitting}.")

    def _check_options(self, task: Task) -> None:
        # In a task that never has the price, a paper's method may sound for it, and tables say that it knows more.
        is_price_switched_off = type(task).model_fields["sounding"].default and not task.sounding
        sounds = any(stage.reads(task) == "sounding" for stage in self.stages)
        if sounds and is_price_switched_off and not self.reads.startswith(ALL_GAINS):
            raise InputError(f"Policy {self.name!r} needs the price, which this task hides: set sounding=true.")
        if self._kind == "rule" and (task.observation or task.interface != "standard"):
            raise InputError(
                f"Policy {self.name!r} reads the standard observations, which this task's options replace."
            )
        if self._kind == "rule" and task.actions == "discrete":
            raise InputError(f'Policy {self.name!r} needs actions="continuous".')
        if task.power != "agent" and self.stages[-1].algorithm.decides != "rb":
            raise InputError(f'Policy {self.name!r} sets powers, but power="{task.power}" does: use power="agent".')

    def solve(self, network: Network, seed: int | np.random.Generator = 0) -> Solution:
        """Run the algorithm to its end on one network, without an environment.

        Args:
            network: The gains, noise and limits, as from `d2d_env.drop` or `Network.from_gains`.
            seed: A seed or a generator for the algorithm's random draws.

        Returns:
            The powers `power_w[link, rb]` in watts, and how the algorithm came to them.

        Raises:
            InputError: If the policy is a rule or a scheduler, which decide step by step.
        """
        self._require_solver()
        return solve(self.stages, network, Run(np.random.default_rng(seed), task=self._task))

    def improve(self, network: Network, allocation: Allocation, rng: np.random.Generator) -> Allocation:
        """Return the allocation after one more round of every stage. A stage that is not iterative runs in full.

        Args:
            network: The network to decide for.
            allocation: The powers and modes to go on from.
            rng: The generator for the algorithm's random draws.

        Raises:
            InputError: If the policy is a rule or a scheduler, which decide step by step.
        """
        self._require_solver()
        for index, stage in enumerate(self.stages):
            if stage.algorithm.iterative:
                run = Run(rng, allocation, max_rounds=1)
            else:
                run = Run(rng, allocation if index else None)
            allocation = stage(network, run, self._task)
        return allocation

    def _require_solver(self) -> None:
        if self._kind in ("rule", "scheduler"):
            raise InputError(
                f"Policy {self.name!r} decides step by step: play it with reset(env) and act(observations)."
            )

    def player(self, simulator: Simulator) -> Player:
        """Return the function from observations to actions, for the episodes that `simulator` has just started."""
        simulator = unwatched(simulator, self)
        simulator.check_running()
        self._bind(simulator.task, simulator.changes, simulator)
        if self.is_bound:
            raise InputError(f"{self.name!r} is a bound, not an allocation: use solve(network).details['bound'].")
        if self._kind == "rule":
            self._player = RulePlayer(self.stages[0], simulator)
        else:
            online = simulator.changes and not self.instant if self.online is None else self.online
            self._player = AllocationPlayer(self.stages, simulator, self._knowledge, online)
        return self._player

    def act(self, observations: Any = None) -> Any:
        """Return the actions for the coming step, in the form that the environment's `step` takes.

        Args:
            observations: As the environment returned them. Only a rule needs them, since the others read the network.

        Raises:
            InputError: If `reset` has not been called, or a rule gets no observations.
        """
        return super().act(observations if self._kind == "rule" else None)
