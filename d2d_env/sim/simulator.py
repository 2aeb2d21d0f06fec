"""The batched simulator: episodes, turns, rewards and scores. Every view is a thin adapter over it."""

import numbers
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.base.threads import available_cores
from d2d_env.features import BOUND, FEATURES, log_scaled
from d2d_env.model.batch import Batch
from d2d_env.model.measurements import Measurements
from d2d_env.model.network import Allocation, Network
from d2d_env.model.roster import Roster
from d2d_env.sim.actions import Actions
from d2d_env.sim.engine import Engine
from d2d_env.sim.kernels.records import Rules
from d2d_env.sim.memory import check_memory
from d2d_env.sim.rewards import rewards_of
from d2d_env.task import Task
from d2d_env.world.channel import Channel
from d2d_env.world.episodes import PLAY, Episodes, episode_rng

_WORK_PER_THREAD = 20_000
"""The links x RBs that make another thread worth waking."""


class Step(NamedTuple):
    """One step's results. No later step touches these arrays."""

    observations: Array
    """[network, row, rb, feature] float32"""
    rewards: Array
    """[network, agent], or [network, row] if the simulator credits links."""
    score: Array
    """[network]: of this step alone."""
    repairs: Array
    """[network, row]"""
    truncated: bool


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


class Simulator:
    """Steps `num_networks` episodes side by side. After `reset(seed)`, they are episodes 0, 1, ... of that seed.

    `training` draws episodes that evaluation never sees. `credit_links` gives each link a reward of its own: its own
    marginal contribution under `reward="difference"`, otherwise its agent's reward.
    """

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
        check_memory(task, self.episodes.size(), self.num_networks)
        sample = self.episodes.start(0, 0)[0]
        self.roster = Roster(sample)
        self.num_links, self.num_receivers, self.num_rbs = sample.gain.shape
        self.rules = Rules(
            orthogonal=task.orthogonal,
            one_rb_each=task.one_rb_each,
            may_be_silent=task.may_be_silent and (task.power == "agent" or not task.one_rb_each),
            enforce_limits=task.enforce_limits,
            agents_set_power=task.power == "agent",
            choose_mode=sample.modes == "adaptive",
            force_cellular=sample.modes == "cellular",
        )
        several_rbs = bool(sample.quota[self.roster.rows].max() > 1)
        self.actions = Actions(
            self.roster,
            self.rules,
            self.num_rbs,
            task.actions == "discrete",
            task.power_levels,
            task.level_range_db,
            several_rbs,
        )
        worthwhile = min(available_cores(), self.num_networks * self.num_links * self.num_rbs // _WORK_PER_THREAD)
        self.threads = min(self.num_networks, max(1, worthwhile) if threads is None else _whole("threads", threads, 1))
        self.features = FEATURES + task.extra_features
        self.seed: int | None = None
        self.episode = self.time = 0
        """The episode of the first network, and the steps taken in it."""
        self._engine: Engine | None = None
        self._everyone = np.ones((self.num_networks, self.roster.rows.size), bool)
        self.num_features = len(self.features)
        if task.observation is not None:
            self.num_features = self.reset(0).shape[-1]
            self.seed, self._engine = None, None

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            raise InputError("Call reset() first.")
        return self._engine

    @property
    def networks(self) -> list[Network]:
        """The networks on which the latest observations were measured."""
        return list(self.engine.batch.networks)

    @property
    def upcoming_batch(self) -> Batch:
        """The networks on which the next actions will be scored. No real device knows them on a moving channel."""
        return self._upcoming or self.engine.batch

    @property
    def upcoming_networks(self) -> list[Network]:
        return list(self.upcoming_batch.networks)

    @property
    def moves(self) -> bool:
        return self.task.speed_mps > 0

    @property
    def averaged(self) -> bool:
        """Whether an episode's score is its time average, and not its last step's."""
        return self.moves or self.task.always_averaged

    @property
    def episode_score(self) -> Array:
        """[network]: the episodes' scores so far."""
        return self._score_sum / self.time if self.averaged and self.time else self._score

    def allocation(self, index: int = 0) -> Allocation:
        state = self.engine.state
        return Allocation(state.power_w[index].copy(), state.receiver[index].copy())

    def observation_space(self, shape: tuple[int, ...]) -> spaces.Box:
        bound = BOUND if self.task.observation is None else np.inf
        return spaces.Box(-bound, bound, shape, np.float32)

    @property
    def state_size(self) -> int:
        return self.roster.rows.size * self.num_rbs * self.num_features + self.num_links * self.num_receivers

    def state(self) -> Array:
        """[network, state_size]: all observations, then every transmitter's mean full-power SNR at every receiver."""
        stacked = self.engine.batch.stacked
        snr = stacked("mean_gain") * stacked("max_power_w")[..., None] / stacked("noise_w").mean(axis=2)[:, None]
        parts = self.observations, log_scaled(snr)
        return np.concatenate([part.reshape(self.num_networks, -1) for part in parts], axis=1)

    def reset(self, seed: int | None = None, episode: int | None = None) -> Array:
        """Start the first episodes of `seed`, or without one the next episodes. `episode` names the first instead."""
        first = None if episode is None else _whole("episode", episode, 0)
        if seed is not None or self.seed is None:
            self.seed = int(np.random.default_rng().integers(2**63)) if seed is None else _whole("seed", seed, 0)
            self.episode = first or 0
        else:
            self.episode = self.episode + self.num_networks if first is None else first
        self._release()
        numbers = range(self.episode, self.episode + self.num_networks)
        networks, channels = zip(
            *(self.episodes.start(self.seed, each, self.training) for each in numbers), strict=True
        )
        self._channels: list[Channel] = [channel for channel in channels if channel is not None]
        self._engine = Engine(Batch(networks, self.roster), self.rules, self.task.power, self.threads)
        self.time, self._score_sum = 0, np.zeros(self.num_networks)
        random = self.rules.one_rb_each or self.task.update_probability < 1
        self._rngs = [episode_rng(self.seed, each, PLAY, self.training) for each in numbers] if random else []
        self._apply(self._opening_request(), self._everyone)
        self._score = self.task.score(self.measured)
        self._upcoming: Batch | None = self._next_batch() if self.moves and self.task.delay_steps else None
        self._draw_turns()
        return self.observations

    def _release(self) -> None:
        """Let go of the last episodes' gains before drawing the next."""
        self._engine, self._upcoming, self._channels = None, None, []
        self.__dict__.pop("measured", None)

    def _opening_request(self) -> Array:
        request = np.full((*self._everyone.shape, self.actions.width), -1, np.float32)
        if self.rules.one_rb_each:
            wishes = request[..., : self.num_rbs]
            for each, rng in zip(wishes, self._rngs, strict=True):
                each[:] = rng.random(each.shape, np.float32)
            wishes += np.float32(1e-6)
            wishes /= wishes.max(axis=-1, keepdims=True)
        return request

    def _draw_turns(self) -> None:
        self.moving = self._everyone
        """[network, row]: whose next action will count."""
        if self.task.update_probability < 1:
            draws = np.array([rng.random(len(self.roster.agents)) for rng in self._rngs])
            self.moving = np.ascontiguousarray((draws < self.task.update_probability)[:, self.roster.agent_of_row])

    def _next_batch(self) -> Batch:
        for channel in self._channels:
            channel.advance()
        return Batch([channel.network() for channel in self._channels], self.roster)

    def _apply(self, request: Array, moving: Array) -> Array:
        measured, rows, repairs = self.engine.apply(request, moving, min(self.time / self.horizon, 1.0))
        self.measured: Measurements = measured
        rows = self.task.observe(measured, rows)
        if self.task.observation is not None:
            standard, rows = rows.shape, np.array(self.task.observation(measured, rows), np.float32)
            if rows.ndim != 4 or rows.shape[:3] != standard[:3] or not np.isfinite(rows).all():
                raise InputError(f"observation must return finite values shaped {standard[:3]} + (features,).")
        self.observations: Array = rows
        return repairs

    def check_running(self) -> None:
        if self._engine is None or self.time >= self.horizon:
            raise InputError("No episode is running: call reset().")

    def request(self, actions: Array) -> tuple[Array, Array | None]:
        """Check `actions[network, row, ...]` and turn them into a request. This changes nothing."""
        self.check_running()
        tables, rows = self.engine.batch.tables, self.roster.rows
        return self.actions.to_request(
            actions,
            lambda: self.engine.state.asked_w[:, rows] / tables.max_power_w[:, rows, None],
            tables.log_span[:, rows] if self.actions.discrete else tables.log_span,
        )

    def take_turn(self, request: Array, agent: int) -> Array:
        """Apply one agent's rows of a request without letting time pass, and return the observations."""
        self._apply(request, self.moving & (self.roster.agent_of_row == agent))
        return self.observations

    def step(self, actions: Array) -> Step:
        """Play `actions[network, row, width]`, or `actions[network, row]` if they are discrete."""
        return self.play(*self.request(actions))

    def play(self, request: Array, clipped: Array | None = None) -> Step:
        """Play a checked request."""
        engine = self.engine
        self.time += 1
        if self._upcoming is not None:
            engine.switch_to(self._upcoming)
        repairs = self._apply(request, self.moving)
        if clipped is not None:
            repairs += clipped & self.moving
        scored = self.measured
        self._score = score = self.task.score(scored)
        self._score_sum += score
        rewards = rewards_of(self.task, engine, scored, score, self.credit_links)
        if self.task.power == "closed-loop":
            engine.close_loop(scored)
        if self._upcoming is not None:
            self._upcoming = self._next_batch()
        elif self.moves:
            engine.switch_to(self._next_batch())
            self._apply(request, ~self._everyone)
            self.measured = scored
        self._draw_turns()
        return Step(self.observations, rewards, score.copy(), repairs, self.time >= self.horizon)
