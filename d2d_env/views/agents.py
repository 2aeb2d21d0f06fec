"""What the two PettingZoo views share: per-agent spaces, and the split of rows among agents."""

from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
from gymnasium import spaces

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError, unknown
from d2d_env.model.network import Allocation
from d2d_env.registry import DEFAULT_TASK
from d2d_env.sim.interface import Step
from d2d_env.task import Task
from d2d_env.views.base import View, checked_action

_SHAPE, _DTYPE = attrgetter("shape"), attrgetter("dtype")


class AgentView(View):
    def __init__(self, task: str | Task = DEFAULT_TASK, **options: Any) -> None:
        super().__init__(task, 1, **options)
        simulator, players = self.simulator, self.players
        self.possible_agents = list(players.agents)
        self.agents: list[str] = []
        self._slices, self._most_rows = players.slices, int(players.sizes.max())
        self._padded, self._row_shape = players.flat and not players.compact, players.action_shape
        self.observation_spaces: dict[str, spaces.Space[Any]] = {}
        self.action_spaces: dict[str, spaces.Space[Any]] = {}
        for agent, own_rows in zip(players.agents, players.sizes.tolist(), strict=True):
            num_rows = self._most_rows if players.flat else own_rows
            self.observation_spaces[agent] = simulator.observation_space(players.observation_shape(num_rows))
            self.action_spaces[agent] = players.action_space(num_rows, players.flat)
        self._space_shapes = [space.shape for space in self.action_spaces.values()]
        self.state_space = simulator.observation_space((simulator.state_size,))

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Array:
        return self.simulator.state()[0]

    def actions_for(self, allocation: Allocation) -> dict[str, Array]:
        """The continuous actions that ask for `allocation`."""
        if self.players.compact:
            raise InputError('Compact actions cannot express every allocation: use interface="standard".')
        if self.simulator.actions.discrete:
            raise InputError('Discrete actions cannot express every allocation: use actions="continuous".')
        return self.split(self.simulator.actions.encode(self.network, allocation))

    def split(self, rows: Array) -> dict[str, Array]:
        """Observations or actions `[row, ...]`, by agent and in the agents' shapes."""
        if self.players.compact:
            return dict(zip(self._slices, rows, strict=True))
        if not self._padded:
            return {agent: rows[own] for agent, own in self._slices.items()}
        roster = self.simulator.roster
        padded = np.zeros((len(roster.agents), self._most_rows, *rows.shape[1:]), rows.dtype)
        padded[roster.agent_of_row, np.arange(len(rows)) - roster.starts[roster.agent_of_row]] = rows
        return dict(zip(roster.agents, padded.reshape(len(padded), -1), strict=True))

    def join(self, observations: dict[str, Array]) -> Array:
        """[row, ...]: the inverse of `split` for observations."""
        parts = [observations[agent] for agent in self._slices]
        if self.players.flat:
            shape, sizes = (self._most_rows, *self.players.row_shape), self.players.sizes
            parts = [part.reshape(shape)[:size] for part, size in zip(parts, sizes, strict=True)]
        return np.concatenate(parts)

    def _rows_of(self, agent: str, action: Any) -> Array:
        """One agent's checked action as `[row, ...]`, without padding."""
        own = self._slices[agent]
        num_rows = own.stop - own.start
        shape = self.action_spaces[agent].shape
        assert shape is not None
        return checked_action(action, shape, agent).reshape(-1, *self._row_shape)[:num_rows]

    def _gather(self, actions: Any) -> Array:
        """[1, row, ...] from a dict of actions."""
        if not hasattr(actions, "keys"):
            raise InputError(f"step() takes a dict with an action for each agent, not this {type(actions).__name__}.")
        if actions.keys() != self._slices.keys():
            for agent in actions.keys() - self._slices.keys():
                raise unknown("agent", agent, self._slices)
            raise InputError(
                f"The action of {next(agent for agent in self._slices if agent not in actions)} is missing."
            )
        parts = list(map(actions.__getitem__, self._slices))
        if self.players.compact and all(
            kind is int or issubclass(kind, np.signedinteger) for kind in set(map(type, parts))
        ):
            with suppress(OverflowError):
                return np.array([parts], np.int64)
        with suppress(AttributeError):  # Arrays of the right shape and kind need no check one by one.
            exact = list(map(_SHAPE, parts)) == self._space_shapes and not self._padded
            if exact and all(dtype.kind in "iuf" for dtype in set(map(_DTYPE, parts))):
                return np.concatenate(parts, axis=0 if self._row_shape else None)[None]
        return np.concatenate([self._rows_of(agent, part) for agent, part in zip(self._slices, parts, strict=True)])[
            None
        ]

    def _infos(self, step: Step | None) -> dict[str, dict[str, Any]]:
        if step is None:
            score = self.score
            return {agent: {"repairs": 0, "score": score} for agent in self._slices}
        score, repairs = float(step.score[0]), np.add.reduceat(step.repairs[0], self.players.starts[:-1]).tolist()
        return {agent: {"repairs": repairs[index], "score": score} for index, agent in enumerate(self._slices)}
