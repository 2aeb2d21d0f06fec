"""A batch of episodes in time. Every view is a thin adapter over it."""

import numbers
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from d2d_env._accel.streams import Seed, Streams
from d2d_env._accel.threads import available_cores
from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.base.pickling import Sealed
from d2d_env.features import FEATURES
from d2d_env.model.batch import Batch
from d2d_env.model.measurements import Measurements
from d2d_env.model.network import Allocation, Network
from d2d_env.model.roster import Roster
from d2d_env.sim import observer
from d2d_env.sim.actions import Actions
from d2d_env.sim.engine import Engine, row_spans
from d2d_env.sim.interface import Step
from d2d_env.sim.memory import check_memory
from d2d_env.sim.rewards import rewards_of
from d2d_env.sim.task_state import TaskState
from d2d_env.sim.turns import Turns
from d2d_env.task import Task
from d2d_env.world.episodes import ERROR, PLAY, STATE, Episodes
from d2d_env.world.estimation import with_errors
from d2d_env.world.split import warn_of_reuse

_WORK_PER_THREAD = 30_000
"""The observed RBs, plus an eighth of the gains, that make another thread worth waking."""


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


class Simulator(Sealed):
    """Steps `num_networks` episodes side by side. After `reset(seed)`, they are episodes 0, 1, ... of that seed.

    `training` draws episodes that evaluation never sees. `credit_links` gives each link a reward of its own: its own
    marginal contribution under `reward="difference"`, otherwise its agent's reward.
    """

    measured: Measurements
    """What the latest step truly achieved, on the networks on which it was scored."""
    moving: Array
    """[network, row]: whose next action will count."""
    _upcoming: Batch | None

    def __init__(
        self,
        task: Task,
        num_networks: int = 1,
        network: Any = None,
        threads: int | None = None,
        training: bool = False,
        credit_links: bool = False,
    ) -> None:
        self.task, self.training, self.credit_links = task, training, credit_links
        self.num_networks = _whole("num_envs", num_networks, 1)
        self.horizon = task.max_cycles
        self.episodes = Episodes(task, network)
        self.num_links, self.num_receivers, self.num_rbs, stored_rbs = size = self.episodes.size()
        check_memory(task, size, self.num_networks)
        if training:
            warn_of_reuse(task, self.episodes.own)
        sample = self.episodes.network(0, 0)
        self.roster = Roster(sample)
        self.actions = Actions.of(task, sample, self.roster)
        self.rules = self.actions.rules
        self.has_state = bool(task.start_state(Batch([sample], self.roster), Streams(0, range(1), STATE)))
        work = self.num_networks * self.num_links * (self.num_rbs + self.num_receivers * stored_rbs // 8)
        worthwhile = max(1, min(available_cores(), work // _WORK_PER_THREAD + 1))
        self.threads = min(self.num_networks, worthwhile if threads is None else _whole("threads", threads, 1))
        self.features = FEATURES + task.extra_features
        self.num_features = len(self.features)
        self.seed: Seed | None = None
        self.episode = self.time = 0
        """The episode of the first network, and the steps taken in it."""
        self._engine: Engine | None = None
        self._keeps_observations = task.observation is not None
        if task.observation is not None:
            self.num_features = self.reset(0).shape[-1]
            self.seed, self._engine = None, None

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            raise InputError("Call reset() first.")
        return self._engine

    @property
    def batch(self) -> Batch:
        """The true networks on which the latest observations were measured."""
        return self.engine.batch

    @property
    def known_batch(self) -> Batch:
        """`batch` as the devices know it: with their measurement errors, and the weights of the task's state."""
        return self._known or self.batch

    @property
    def upcoming_batch(self) -> Batch:
        """The networks on which the next actions will be scored. No real device knows them on a moving channel."""
        return self._state.weigh(self.batch if self._upcoming is None else self._upcoming)

    @property
    def networks(self) -> Sequence[Network]:
        return self.batch.networks

    @property
    def known_networks(self) -> Sequence[Network]:
        return self.known_batch.networks

    @property
    def upcoming_networks(self) -> Sequence[Network]:
        return self.upcoming_batch.networks

    @property
    def task_state(self) -> dict[str, Array]:
        """The task's state in time, as arrays `[network, ...]` that the next step changes."""
        return self._state.arrays

    @property
    def moves(self) -> bool:
        return self.task.moves

    @property
    def changes(self) -> bool:
        """Whether the problem differs from step to step, because the channel moves or the task has state."""
        return self.task.moves or self.has_state

    @property
    def averaged(self) -> bool:
        """Whether an episode's score starts from its time average, and not from its last step's."""
        return self.changes or self.task.always_averaged

    @property
    def episode_score(self) -> Array:
        """[network]: the episodes' scores so far."""
        score = self._score_sum / self.time if self.averaged and self.time else self._score
        return np.array(self.task.episode_score(score, self.task_state))

    def episode_metrics(self) -> dict[str, Array]:
        """[network] each: the task's own figures so far, as `Task.metric_names` lists them."""
        return {name: np.array(value) for name, value in self.task.episode_metrics(self.task_state).items()}

    @property
    def spans(self) -> Array:
        """[network, row]: the range of each row's action scale, ln(most power / least power)."""
        return np.broadcast_to(self.batch.derived(row_spans), (self.num_networks, self.roster.rows.size))

    @property
    def asked_w(self) -> Array:
        """[network, link, rb]: the powers that links hold, before any cut at the eNBs' limits."""
        return self.engine.state.asked_w.copy()

    def allocation(self, index: int = 0) -> Allocation:
        state = self.engine.state
        return Allocation(state.power_w[index].copy(), state.receiver[index].copy())

    def fingerprint(self) -> bytes:
        """Equal before and after a step only if it changed no power, mode or power rule."""
        state = self.engine.state
        return b"".join(each.tobytes() for each in (state.asked_w, state.power_w, state.receiver, state.rule_power_w))

    def observation_space(self, shape: tuple[int, ...]) -> spaces.Box:
        return observer.observation_space(self.task, shape)

    @property
    def observations(self) -> Array:
        """A fresh copy of the latest observations. Until someone asks, no step pays for keeping one."""
        if self._observations is None or self._engine is None:
            self._keeps_observations = True
            return self._observe(*self.engine.look(self.known_batch, self._progress))
        return self._observations.copy()

    @property
    def state_size(self) -> int:
        return self.roster.rows.size * self.num_rbs * self.num_features + self.num_links * self.num_receivers

    def state(self) -> Array:
        return observer.global_state(self.observations, self.batch)

    def reset(self, seed: Any = None, episode: int | None = None) -> Array:
        """Start the first episodes of `seed`, or without one the next episodes. `episode` names the first instead.

        With a list of seeds, each network goes through the episodes of its own seed.
        """
        first = None if episode is None else _whole("episode", episode, 0)
        if seed is not None or self.seed is None:
            self.seed, self.episode = self._checked(seed), first or 0
        elif first is None:
            self.episode += 1 if isinstance(self.seed, tuple) else self.num_networks
        else:
            self.episode = first
        self._release()
        task, start, size = self.task, self.episode, self.num_networks
        episodes = [start] * size if isinstance(self.seed, tuple) else range(start, start + size)
        streams = partial(Streams, self.seed, episodes, training=self.training, threads=self.threads)
        self._world = self.episodes.world(self.seed, episodes, self.training, self.threads)
        batch = Batch(self._world.networks, self.roster)
        self._engine = engine = Engine(batch, self.rules, task.power, self.threads)
        self._state = TaskState(task, batch, streams(STATE) if self.has_state else None, engine.state.active)
        self._errors = streams(ERROR) if task.measurement_error_db > 0 else None
        self._turns = Turns(self.actions, self.num_networks, task.update_probability, partial(streams, PLAY))
        self.time, self._score_sum = 0, np.zeros(self.num_networks)
        self._apply(self._turns.opening_request(), self._turns.everyone, self._sees_the_truth)
        self._score = task.score(self.measured)
        observations = self._look(fresh=True)
        self._upcoming = self._next_batch() if task.moves and task.delay_steps else None
        self.moving = self._turns.draw()
        return observations

    def _checked(self, seed: Any) -> Seed:
        def one(seed: Any) -> int:
            return int(np.random.default_rng().integers(2**63)) if seed is None else _whole("seed", seed, 0)

        if not isinstance(seed, list | tuple | np.ndarray) or getattr(seed, "ndim", 1) == 0:
            return one(seed)
        if len(seed) != self.num_networks:
            raise InputError(
                f"A list of seeds needs one for each of {self.num_networks} environments, not {len(seed)}."
            )
        return tuple(map(one, seed)) if len(seed) > 1 else one(seed[0])

    def _release(self) -> None:
        """Let go of the last episodes' gains before drawing the next."""
        self._engine = None
        self._upcoming = None
        self._known: Batch | None = None
        self._observations: Array | None = None
        for name in ("measured", "_world", "_state"):
            self.__dict__.pop(name, None)

    def _next_batch(self) -> Batch:
        world = self._world
        world.advance()
        return self.batch.faded(world.networks) if world.only_faded else Batch(world.networks, self.roster)

    @property
    def _progress(self) -> float:
        return min(self.time / self.horizon, 1.0)

    @property
    def _sees_the_truth(self) -> bool:
        """Whether the pass that scores a step can write its observations too."""
        return self._errors is None and "weight" not in self._state.arrays

    def _apply(self, request: Array, moving: Array, observes: bool) -> Array:
        self.measured, rows, repairs = self.engine.apply(request, moving, self._progress if observes else None)
        self._state.attach(self.measured)
        self._seen = (self.measured, rows) if observes else None
        return repairs

    def _measure_channel(self) -> Batch:
        known = self._state.weigh(self.batch)
        if self._errors is None:
            return known
        truth = self.batch.stacked("stored_gain"), self.batch.stacked("mean_gain")
        gain, mean_gain = with_errors(*truth, self.task.measurement_error_db, self._errors)
        return known.replace(stored_gain=gain, mean_gain=mean_gain)

    def _look(self, fresh: bool) -> Array:
        """The observations of the present allocation. `fresh` measures the channel anew."""
        seen, self._seen = self._seen, None
        if seen is None:
            if fresh:
                self._known = self._measure_channel()
            seen = self.engine.look(self.known_batch, self._progress)
        return self._observe(*seen)

    def _observe(self, measured: Measurements, rows: Array) -> Array:
        measured.state = self._state.arrays
        observations = observer.observed(self.task, measured, rows)
        self._observations = observations.copy() if self._keeps_observations else None
        return observations

    def check_running(self) -> None:
        if self._engine is None or self.time >= self.horizon:
            raise InputError("No episode is running: call reset().")

    def request(self, actions: Array) -> tuple[Array, Array | None]:
        """Check `actions[network, row, ...]` and turn them into a request. This changes nothing."""
        self.check_running()
        rows, batch = self.roster.rows, self.batch
        return self.actions.to_request(
            actions,
            lambda: self.engine.state.asked_w[:, rows] / batch.compact("max_power_w")[:, rows, None],
            batch.derived(row_spans),
        )

    def take_turn(self, request: Array, agent: int) -> Array:
        """Apply one agent's rows of a request without letting time pass, and return the observations."""
        self._apply(request, self.moving & (self.roster.agent_of_row == agent), self._sees_the_truth)
        return self._look(fresh=False)

    def step(self, actions: Array) -> Step:
        """Play `actions[network, row, width]`, or `actions[network, row]` if they are discrete."""
        return self.play(*self.request(actions))

    def play(self, request: Array, clipped: Array | None = None) -> Step:
        """Play a checked request."""
        engine, task = self.engine, self.task
        self.time += 1
        if self._upcoming is not None:
            engine.switch_to(self._upcoming)
        moves_first = task.moves and self._upcoming is None
        repairs = self._apply(request, self.moving, self._sees_the_truth and not moves_first)
        if clipped is not None:
            repairs += clipped & self.moving
        scored = self.measured
        self._score = score = task.score(scored)
        self._score_sum += score
        rewards = rewards_of(task, engine, scored, score, self.credit_links)
        if task.power == "closed-loop":
            engine.close_loop(scored)
        self._state.advance(scored)
        if moves_first:
            engine.switch_to(self._next_batch())
            self._apply(request, ~self._turns.everyone, self._sees_the_truth)
            self.measured = scored
        observations = self._look(fresh=True)
        if self._upcoming is not None:
            self._upcoming = self._next_batch()
        self.moving = self._turns.draw()
        return Step(observations, rewards, score.copy(), repairs, self.time >= self.horizon)
