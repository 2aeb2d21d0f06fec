"""`--algo negotiate`: one gradient step per step of play, through that step's rounds of messages.

The gradient comes from what each link would truly add on each RB, while the others' choices are drawn from their plans.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from d2d_agents.sb3.network import Equivariant
from d2d_agents.sb3.round_gradients import TorchRounds, in_torch
from d2d_agents.steering.inputs import possible_inputs
from d2d_agents.steering.neighbours import (
    NUM_ADVISED,
    NUM_HEARD,
    NUM_OWN,
    Negotiating,
    NegotiatingAgent,
    Negotiator,
    steered_round,
)
from d2d_baselines.pricing.problem import habits_for
from d2d_baselines.pricing.rounds import Plan, Situation, chances
from d2d_env import Task
from d2d_env.base.arrays import Array
from d2d_env.sim.simulator import Simulator
from d2d_train.algos import checkpoint, variants
from d2d_train.algos.negotiate.contributions import Utility, contributions, drawn
from d2d_train.algos.negotiate.memory import check_ascent_memory
from d2d_train.algos.negotiate.objectives import objective_of
from d2d_train.algos.negotiate.settings import NegotiateSettings

_MEMORY = 6
"""The numbers per RB that a link carries from round to round, and from step to step."""
_COLD = 0.06
"""The share of `entropy` that is left at the end: of an episode on a still problem, and otherwise of the run."""
_MOST_GRADIENT = 0.1
_PHASES = 4
"""Without variants, this many copies of the task take turns, so that updates in a row meet different times."""


class Ascent:
    """The task's variants take turns, each at its own point of an episode. `base.Learner` documents the members.

    `policy` and `num_timesteps` are named as in an SB3 model, so that one checkpoint format serves both.
    """

    policy: Any

    def __init__(self, task: Task, network: Any, settings: NegotiateSettings, seed: int, stream: int | None) -> None:
        self.settings, self.seed, self.stream = settings, seed, seed if stream is None else stream
        self.num_timesteps = self.next_episode = 0
        self._objective, habits = objective_of(task), habits_for(task, settings.neighbours, settings.rounds)
        steps = min(task.max_cycles, settings.episode_steps)
        staggered = settings.model_copy(update={"vary": settings.vary or ({},) * _PHASES})
        self.simulators = variants.simulators(task, network, staggered, stream is None, max_cycles=steps)
        check_ascent_memory(self.simulators, settings, habits)
        features = self.simulators[0].features
        self._own = Negotiating(
            problem=task.problem, power=task.power, features=features, inputs=possible_inputs(features), habits=habits
        )
        torch.manual_seed(seed)
        self._build(np.zeros(len(self._own.inputs) + NUM_OWN), np.ones(len(self._own.inputs) + NUM_OWN))
        self._choose_inputs()

    @property
    def steps(self) -> int:
        return self.num_timesteps

    def _build(self, mean: Array, scale: Array) -> None:
        """A fresh network, whose advice is zero."""
        sizes = mean.size + NUM_HEARD + _MEMORY, self.settings.width, self.settings.depth, NUM_ADVISED + _MEMORY
        network = Equivariant(*sizes, 0, output_gain=0.3)
        network.get_parameter("per_rb.weight").data[:NUM_ADVISED] = 0
        policy: Any = torch.nn.ModuleDict({"network": network})
        policy.register_buffer("mean", torch.tensor(mean, dtype=torch.float32))
        policy.register_buffer("scale", torch.tensor(scale, dtype=torch.float32))
        policy.optimizer = torch.optim.Adam(policy.parameters(), betas=(0.9, 0.99), fused=True)
        self.policy, self._backend = policy, TorchRounds(network)

    def _choose_inputs(self) -> None:
        """Watch the unsteered rule, to find the inputs that vary and their scales."""
        moments = []
        for simulator in self.simulators:
            self.agent().check(simulator)
            observations = simulator.reset(self.stream, 0)
            player = self._learning_agent().player(simulator, np.random.default_rng(self.seed))
            for _ in range(self._steered_steps(simulator)):
                now = player.situation(observations)
                inputs = player.inputs(now).reshape(now.gain.size, -1).astype(np.float64)
                moments.append([inputs.mean(axis=0), (inputs**2).mean(axis=0)])
                observations = simulator.play(player.actions(now, player.unsteered(now))).observations
        mean, square = np.mean(moments, axis=0)
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        kept = np.append(spread[:-NUM_OWN] > variants.LEAST_SPREAD, [True] * NUM_OWN)
        self._own = self._own.model_copy(update={"inputs": tuple(itertools.compress(self._own.inputs, kept))})
        self._build(mean[kept], (0.5 / np.maximum(spread, 0.05) * (spread > variants.LEAST_SPREAD))[kept])

    def _steered_steps(self, simulator: Simulator) -> int:
        return math.ceil(simulator.horizon * (1 if simulator.changes else self._own.habits.release))

    def agent(self) -> NegotiatingAgent:
        """It may play with more noise than it learned with: in training, it would only learn to drown that."""
        habits = self._own.habits.model_copy(update={"heat": self.settings.heat or self._own.habits.heat})
        return NegotiatingAgent(self._own.model_copy(update={"habits": habits}), self._learning_agent().weights)

    def _learning_agent(self) -> NegotiatingAgent:
        """The inputs' scales become part of the first layer."""
        weights = {name: each.numpy().copy() for name, each in self.policy.network.state_dict().items()}
        scaled = weights["first.weight"][:, : len(self.policy.scale)]
        scaled *= self.policy.scale.numpy()
        weights["first.bias"] -= scaled @ self.policy.mean.numpy()
        return NegotiatingAgent(self._own, weights)

    def is_finite(self) -> bool:
        return all(each.isfinite().all() for each in self.policy.parameters())

    def save(self, folder: Path) -> None:
        checkpoint.save_checkpoint(folder, self, self.next_episode)

    def load(self, folder: Path) -> None:
        self.next_episode = checkpoint.load_checkpoint(folder, self)

    def _climb(self, simulator: Simulator, player: Negotiator, now: Situation, utility: Utility) -> Plan:
        """Add one step's gradient to the weights' own, and return the plan that its rounds reach."""
        backend, habits, settings = self._backend, self._own.habits, self.settings
        backend.player, inputs = player, (torch.from_numpy(player.inputs(now)) - self.policy.mean)
        known, plan, memory = in_torch(now), in_torch(player.plan), torch.from_numpy(player.memory)
        inputs *= self.policy.scale
        for _ in range(habits.rounds):
            plan, memory = steered_round(backend, habits, known, inputs, plan, memory)
        chance = chances(backend, known, plan.score)
        reached, player.memory = Plan(*(each.detach().numpy() for each in plan)), memory.detach().numpy()
        taken, share = chance.detach().numpy(), now.limit * np.exp(reached.level) * now.active
        sends = drawn(taken, simulator.roster, player.seen.rng)
        value, slope = contributions(simulator, utility, share, sends).astype(np.float32)
        done = (
            self.steps / settings.steps if simulator.changes else (simulator.time + 1) / self._steered_steps(simulator)
        )
        # The entropy's slope in a chance is minus its score.
        value -= np.float32(settings.entropy * (1 - (1 - _COLD) * done)) * reached.score
        climbed = (chance * torch.from_numpy(value)).sum() + (plan.level * torch.from_numpy(taken * slope)).sum()
        (-climbed / share[..., 0].size).backward()
        return reached

    def _play(self, simulator: Simulator, ahead: int) -> Iterator[None]:
        """Yields after each step's gradient. The first `ahead` steps are only played."""
        while True:
            observations, memory = simulator.reset(self.stream, self.next_episode), dict[str, Any]()
            player = self._learning_agent().player(simulator, np.random.default_rng([self.seed, self.next_episode]))
            self.next_episode += simulator.num_networks
            for _ in range(self._steered_steps(simulator)):
                utility, now = self._objective(simulator, memory, self.settings.bonus), player.situation(observations)
                learns = (ahead := ahead - 1) < 0
                plan = self._climb(simulator, player, now, utility) if learns else player.negotiate(now)
                observations = simulator.play(player.actions(now, plan)).observations
                if learns:
                    self.num_timesteps += simulator.num_networks * simulator.roster.rows.size
                    yield

    def learn(self, folder: Path, between: Callable[[], None]) -> None:
        settings, optimizer, count = self.settings, self.policy.optimizer, len(self.simulators)
        plays = [self._play(each, each.horizon * index // count) for index, each in enumerate(self.simulators)]
        for play in itertools.cycle(plays):
            if self.steps >= settings.steps:
                return
            between()
            optimizer.zero_grad(set_to_none=False)
            next(play)
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), _MOST_GRADIENT)
            done = self.steps / settings.steps
            optimizer.param_groups[0]["lr"] = settings.learning_rate * max(min(50 * done, 1, 2 - 2 * done), 0.01)
            optimizer.step()
            if not self.is_finite():
                raise ValueError("The weights have diverged.")
