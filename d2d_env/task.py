"""What a task declares: its networks and devices, what is legal, its rate model, its score and its rewards."""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import Array, constant
from d2d_env.base.errors import InputError
from d2d_env.model import geometry
from d2d_env.model.batch import Batch
from d2d_env.model.deployment import Deployment
from d2d_env.model.devices import Devices
from d2d_env.model.layout import Layout
from d2d_env.model.measurements import Measurements, Outcome
from d2d_env.model.network import Network
from d2d_env.model.rate import CAPACITY, Shannon
from d2d_env.options import Options

Method = TypeVar("Method", bound=Callable[..., Any])

BUILT_IN: dict[str, type["Task"]] = {}
"""The stock tasks by their ids, as `d2d_env.tasks` lists them. The controls were made for these."""


def stackable(method: Method) -> Method:
    """Mark a task's `place`, `pair_offsets`, `path_loss_db` or `equip` as able to do a whole batch in one call.

    The method then gets `Streams` for a generator, and arrays with a leading axis wherever networks differ. It must
    still work on one network. An unmarked method is called for each network in turn, which is slower.

    Args:
        method: The method to mark. It is returned as it is.
    """
    method.takes_stacks = True  # type: ignore[attr-defined]
    return method


def takes_stacks(method: Callable[..., Any]) -> bool:
    return hasattr(method, "takes_stacks")


class Curve(NamedTuple):
    """A figure of a task's own for reports, which plots `Task.episode_curve` against `x`.

    Attributes:
        x_label: The label of the horizontal axis, with its unit.
        y_label: The label of the vertical axis.
        x: One value for each point of the curve.
    """

    x_label: str
    y_label: str
    x: tuple[float, ...]


class Task(Options):
    """A problem of resource allocation: its networks, what is legal, its score and what agents observe.

    Subclass this or a built-in task. A direct subclass declares `problem` and `score`, and all else has a default.
    Annotated fields are the task's options, and an instance is immutable. docs/task-reference.md lists the hooks.

    Example:
        >>> import d2d_env
        >>> class Coverage(Task):
        ...     problem = "coverage"
        ...     least_rate: float = 1.0
        ...
        ...     def score(self, outcome):
        ...         return (outcome.rate >= self.least_rate).mean(axis=-1)
        >>> env = d2d_env.parallel_env(Coverage(), least_rate=2.0)
        >>> env.task.least_rate
        2.0
    """

    __slots__ = ("_resolved_problem",)  # Where `problem_of` keeps its result. Copies and pickles leave a slot out.

    problem: ClassVar[str]
    """The kind of problem, by which baselines say what they fit."""
    score_name: ClassVar[str] = "score"
    score_equals: ClassVar[str | None] = None
    """The common objective, such as "sum-rate", that this class's `score` is. Asking for it then changes nothing."""
    controls_follow_objective: ClassVar[bool] = False
    """The controls of its `problem` serve all of `own_objectives`, and not just the first."""
    paper: ClassVar[str] = ""
    reference_policy: ClassVar[str] = "random"
    """The paper's own method. Tables show paired differences to it."""
    default_policies: ClassVar[tuple[str, ...]] = ("random",)
    """What `d2d evaluate` compares when no policy is named."""
    settings_file: ClassVar[str | None] = None
    """A TOML file of training settings and leaderboard rows, relative to the module that declares this."""
    pretrained_folder: ClassVar[str | None] = None
    """The agent that `--policy pretrained` plays, relative to the module that declares this."""

    orthogonal: ClassVar[bool] = True
    """Two links of one receiver may not share an RB."""
    one_rb_each: ClassVar[bool] = False
    """Every link holds exactly one RB. Episodes start from random RBs instead of silence."""
    may_be_silent: ClassVar[bool] = True
    enforce_limits: ClassVar[bool] = False
    """Powers are cut until `Network.limit_w` holds."""
    levels_db: ClassVar[tuple[float, ...]] = ()
    """The discrete powers in dB below the budget, where a paper fixes them. They replace the even steps and silence."""
    extra_actions: ClassVar[tuple[str, ...]] = ()
    """The names of further entries at the end of each link's action. Scores read them in `Outcome.extra`."""
    has_cellular_links: ClassVar[bool] = True
    """False where cellular users are outside the model, and so are left out of any layout."""
    links_recorded_vehicles: ClassVar[bool] = False
    """`arrange` makes its own links between the plain vehicles of a recording."""
    always_averaged: ClassVar[bool] = False
    """An episode's score is its time average even on a still channel."""
    has_rates: ClassVar[bool] = True
    """False where a link has no receiver of its own to get a rate, as in a broadcast. Tables then show no rates."""
    reports_capacity: ClassVar[bool] = False
    """Under the task's own objective, `Outcome.rate` is Shannon's capacity and `score` applies the rate model."""
    reward_unit: ClassVar[float] = 1.0
    """The "difference" and "score" rewards are divided by this."""
    extra_features: ClassVar[tuple[str, ...]] = ()
    """The names of the features after the standard ones: the `step_features`, then those that `observe` appends."""
    step_features: ClassVar[tuple[str, ...]] = ()
    """Those that the compiled step writes: `LIMIT_FEATURES`, `NEIGHBOUR_FEATURES`, or both in that order."""
    senses_unused_rbs: ClassVar[bool] = True
    """False if a link measures interference only where it sends."""
    metric_names: ClassVar[dict[str, str]] = {}
    """The keys of `outcome_metrics` and `episode_metrics`, each with its heading in tables."""
    curve: ClassVar[Curve | None] = None
    channel_class: ClassVar[Any] = None
    """A subclass of `d2d_env.world.channel.Channel`, if the task moves or fades in a way of its own."""
    picture: ClassVar[str | None] = None
    """The "module:function" of a function `(task, axes, frame)` that draws the task. It is imported on first use."""

    @property
    def _uses_state(self) -> bool:
        """False where options switch a built-in task's `start_state` off."""
        return True

    @property
    def moves(self) -> bool:
        """Whether the channel changes from step to step."""
        return self.speed_mps > 0

    def reward_scale(self, num_links: int) -> float:
        """`reward_unit`, unless the task's unit depends on the network's size."""
        return self.reward_unit

    def size(self) -> tuple[int, int]:
        """How many links and receivers `place` makes."""
        cellular = self.cellular_per_cell if self.has_cellular_links else 0
        return self.num_cells * (cellular + self.d2d_per_cell), self.num_cells * (1 + self.d2d_per_cell)

    @stackable
    def place(self, rng: np.random.Generator) -> Layout:
        """Drop transmitters uniformly in their cells, and each D2D receiver around its transmitter."""
        cells = np.arange(self.num_cells)
        hexagonal = self.cell_shape == "hexagon"
        cellular = self.cellular_per_cell if self.has_cellular_links else 0
        cell = np.concatenate([cells.repeat(cellular), cells.repeat(self.d2d_per_cell)])
        centres = geometry.hexagonal_grid(self.num_cells, self.cell_radius_m)
        offsets = geometry.in_hexagon(rng, len(cell)) if hexagonal else geometry.in_ring(rng, len(cell))
        radius_m = constant((self.num_cells,), self.cell_radius_m)
        transmitters = centres[cell] + self.cell_radius_m * offsets
        layout = geometry.cellular_layout(centres, radius_m, cell, transmitters, self.pair_offsets(rng), hexagonal)
        if not self.wrap_around:
            return layout
        if self.num_cells not in geometry.CLUSTERS:
            raise InputError(f"wrap_around needs num_cells in {list(geometry.CLUSTERS)}, not {self.num_cells}.")
        return dataclasses.replace(layout, periods_m=geometry.cluster_periods_m(self.num_cells, self.cell_radius_m))

    @stackable
    def pair_offsets(self, rng: np.random.Generator) -> Array:
        """[pair], complex: from each D2D transmitter to its receiver."""
        count = self.num_cells * self.d2d_per_cell
        return geometry.in_ring(rng, count, self.d2d_min_m, self.d2d_max_m, self.d2d_uniform_in == "area")

    def arrange(self, given: list[Deployment]) -> list[Deployment]:
        """A user's drops, or a recording's episodes, as this task plays them. A second call must change nothing."""
        return given

    def devices(self, layout: Layout) -> Devices:
        """Which links share a device, and which devices stand still. `layout` may be that of a batch."""
        return Devices()

    @stackable
    def path_loss_db(self, distance_m: Array, layout: Layout) -> Array:
        """[link, receiver]: the loss over each distance, unless the `path_loss` option replaces it.

        A moving channel calls it at every step. For random draws that last through the episode, such as which paths
        have a line of sight, add an argument named `rng`: it gives the same numbers in each call for one network.
        """
        return np.log10(distance_m) * (10 * self.path_loss_exponent) - self.gain_at_1m_db

    @stackable
    def equip(self, network: Network) -> Network:
        """Add the task's targets, quotas, masks and limits, keeping those that a user's network already has.

        On a moving channel, what it derives from gains or positions follows them, and what it draws at random lasts
        through the episode. Add an argument named `rng` for draws that the seed repeats.
        """
        return network

    def rate_model(self) -> Shannon | Callable[[Any], Any]:
        """From the linear SINR on an RB to bit/s/Hz, unless the `rate` option replaces it. `Shannon` is the fastest."""
        return CAPACITY

    def block_bits(self) -> float:
        """The size of a transport block under `rate="nr"`. A task with packets gives theirs."""
        return 1024

    @abstractmethod
    def score(self, outcome: Outcome) -> Array:
        """[...]: the figure of merit, from arrays `[..., link]`, unless the `objective` option replaces it."""

    def torch_score(self, outcome: Any) -> Any:
        """`score` on torch tensors, for a task whose `score` needs NumPy or has no gradient. It is optional."""
        raise NotImplementedError

    def outcome_metrics(self, outcome: Outcome) -> dict[str, Array]:
        """[network] each: figures of `metric_names`. Like the score, an episode's is its last step's or the average."""
        return {}

    def paper_reward(self, measured: Measurements) -> Array:
        """[network, agent], or [network] for a reward that all agents share. By default, the score."""
        return self.score(measured)

    def observe(self, measured: Measurements, rows: Array) -> Array:
        """The task's observations `[network, row, rb, feature]`, given the standard ones."""
        return np.concatenate([rows, measured.step_features], axis=-1) if self.step_features else rows

    def start_state(self, batch: Batch, streams: Streams) -> dict[str, Array]:
        """The state with which episodes start, as named arrays `[network, ...]`. By default there is none.

        `score`, the rewards and `observe` find it in `.state` of their argument. Two names have a meaning. A link is
        silent while `"active"[network, link]` is false. `"weight"[network, link]` replaces the weights of the rates.
        """
        return {}

    def advance_state(self, measured: Measurements, streams: Streams) -> None:
        """Change `measured.state` by one step. This follows the step's score and rewards, and precedes `observe`."""

    def power_cap_w(self, state: dict[str, Array]) -> Array | float:
        """[network, link]: the most that each link may send in the coming step, in watts over all RBs.

        Higher powers are scaled down to it, whatever the policy, and the `limit` feature shows it.
        """
        return np.inf

    def episode_score(self, score: Array, state: dict[str, Array]) -> Array:
        """[network]: the score of the episode so far. `score` is that of its last step, or their time average."""
        return score

    def episode_metrics(self, state: dict[str, Array]) -> dict[str, Array]:
        """[network] each: figures of `metric_names` that come from the state, for the episode so far."""
        return {}

    def episode_curve(self, state: dict[str, Array]) -> Array:
        """[network, point]: the values of `curve` for the episode so far, with NaN for a point that has none."""
        raise NotImplementedError("A task that declares a curve must define episode_curve.")
