"""The options that every task has. docs/options.md lists them."""

import importlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from d2d_env.base.errors import InputError, unknown
from d2d_env.compat import is_newer, keep_own_names, keeps_meaning
from d2d_env.model.objective import OBJECTIVES
from d2d_env.model.plausibility import option_warnings, warn
from d2d_env.model.rate import Shannon
from d2d_env.model.units import parse_power

REWARDS = ("paper", "difference", "episode", "score")
RATE_MODELS = ("shannon", "nr")
_TAKEN_HEADINGS = (
    *("score", "episode_score", "repairs", "sum_rate", "power_w", "interference_w", "fairness", "floors met"),
    *("policy", "episode", "seed"),
)
SIZE_OPTIONS = ("num_cells", "cellular_per_cell", "d2d_per_cell")
PLACEMENT_OPTIONS = ("cell_shape", "cell_radius_m", "d2d_min_m", "d2d_max_m", "d2d_uniform_in", "wrap_around")
_LOSS_OPTIONS = ("gain_at_1m_db", "path_loss_exponent", "path_loss")
CHANNEL_OPTIONS = ("channel", "min_distance_m", *_LOSS_OPTIONS, "shadowing_db", "fading")


def import_object(path: str) -> Any:
    """The object named by "module:object"."""
    module, _, name = path.partition(":")
    try:
        found = importlib.import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"Cannot import {path!r} as module:object ({error}).") from None
    return found


def _function(value: Any) -> Any:
    found = import_object(value) if isinstance(value, str) else value
    if value is not None and not callable(found):
        raise InputError("it must be a function, or text of the form module:function")
    return found


def _reward(value: Any) -> Any:
    if value is None or (isinstance(value, str) and ":" not in value):
        if value not in REWARDS:
            raise unknown("reward", value, [*REWARDS, "module:function"])
        return value
    return _function(value)


def _objective(value: Any) -> Any:
    """A name is checked later, against the task's own names too."""
    return value if isinstance(value, str) and ":" not in value else _function(value)


def _rate(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == set(Shannon._fields):  # As `_rate_name` wrote it.
        value = Shannon(value["gap"], value["max_sinr"] or math.inf)
    if isinstance(value, Shannon) and not (0 < value.gap < math.inf and value.max_sinr > 0):
        raise InputError("its gap and max_sinr are linear, and must be positive")
    if isinstance(value, str) and ":" not in value:
        if value not in RATE_MODELS:
            raise unknown("rate model", value, [*RATE_MODELS, "module:function"])
        return value
    return _function(value)


def _metrics(value: Any) -> tuple[tuple[str, Callable[..., Any]], ...]:
    """Pairs of heading and function, from a dict, or from functions that lend their names."""
    if isinstance(value, Mapping):
        value = list(value.items())
    elif isinstance(value, str):
        value = value.split(",")
    elif not isinstance(value, list | tuple):
        value = [value]
    metrics = {}
    for each in value:
        heading, function = each if isinstance(each, tuple) and len(each) == 2 else (None, each)
        function = _function(function or "")
        heading = heading or getattr(function, "__name__", "<lambda>")
        if not isinstance(heading, str) or heading == "<lambda>":
            raise InputError('each function needs a heading, as in {"outage": function}')
        if heading in _TAKEN_HEADINGS or heading in metrics:
            raise InputError(f"the heading {heading!r} is taken")
        metrics[heading] = function
    return tuple(metrics.items())


def _metric_names(metrics: Any) -> dict[str, str | None]:
    return {heading: _name(function) for heading, function in metrics}


def _rate_name(value: Any) -> Any:
    if isinstance(value, Shannon):
        return {"gap": value.gap, "max_sinr": value.max_sinr if value.max_sinr < math.inf else None}
    return _name(value)


def _name(value: Any) -> str | None:
    if not callable(value):
        return value
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}:{named.__qualname__}"


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError("it must be a number")
    return value


Count = Annotated[int, BeforeValidator(_not_bool), Field(ge=0)]
PositiveCount = Annotated[int, BeforeValidator(_not_bool), Field(ge=1, lt=2**63)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
NonNegative = Annotated[float, Field(ge=0, le=1e12)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Spread = Annotated[float, Field(ge=0, le=100)]
Exponent = Annotated[float, Field(ge=0, le=10)]
Watts = Annotated[float, Field(ge=1e-100, le=1e100), BeforeValidator(parse_power)]
Function = Annotated[Callable[..., Any] | None, PlainValidator(_function), PlainSerializer(_name)]
Reward = Annotated[str | Callable[..., Any], PlainValidator(_reward), PlainSerializer(_name)]
ObjectiveOption = Annotated[Any, PlainValidator(_objective), PlainSerializer(_name)]
RateOption = Annotated[Any, PlainValidator(_rate), PlainSerializer(_rate_name)]
MetricsOption = Annotated[Any, PlainValidator(_metrics), PlainSerializer(_metric_names)]
PowerRule = Literal["agent", "fixed", "ofpc", "closed-loop"]
Fading = Literal["none", "rayleigh"]
ChannelModel = Literal["task", "3gpp"]
CellShape = Literal["hexagon", "disc"]
Spacing = Literal["area", "distance"]


@dataclass(frozen=True)
class Compact:
    """How a task adapts `interface="compact"`. Texts name its observation features. See docs/compact.md."""

    reference: Literal["priced", "needed", "limit"] = "priced"
    """The power that a candidate starts from: the best at the price, what the target needs, or the most allowed."""
    offsets_db: tuple[float, ...] = (0.0, 4.0, -4.0, -10.0)
    """The power levels, from the reference. The first is the plain choice."""
    others: int = 3
    """How many candidates there are besides the present RBs."""
    per_link: tuple[str, ...] = ()
    """The task's own features that are the same on all RBs. They are shown once, and the rest with each candidate."""
    ceiling: str | None = None
    """A power over the budget that candidates stay under, besides "limit"."""
    hints_db: Mapping[str, float] = field(default_factory=dict)
    """The interference to expect on an RB that the link does not use, per unit of these features."""
    priority: str | None = None
    """A feature of at least 0 that weighs the links of one eNB against each other."""
    reward: str = "difference"
    """The default reward, in place of "paper"."""

    def __post_init__(self) -> None:
        if self.reference not in ("priced", "needed", "limit"):
            raise unknown("reference", self.reference, ("priced", "needed", "limit"))
        if self.reward not in REWARDS:
            raise unknown("reward", self.reward, REWARDS)
        if not (0 <= self.others <= 100 and self.offsets_db and all(abs(each) <= 140 for each in self.offsets_db)):
            raise InputError("Compact takes 0 to 100 others, and at least one offset, each within 140 dB.")


def common_option(options: "Options", name: str) -> Any:
    """Return an option that states the problem, or its default if a subclass uses the name for something else."""
    values = {"objective": OBJECTIVES, "rate": RATE_MODELS}.get(name, ())
    is_common = keeps_meaning(type(options), Options, name, values)
    return getattr(options, name) if is_common else Options.model_fields[name].default


class Options(BaseModel):
    """A task overrides the defaults by declaring a field again."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    unused_options: ClassVar[tuple[str, ...]] = ()
    """Common options that mean nothing in this task. They are refused, and left out of lists."""
    layout_options: ClassVar[tuple[str, ...]] = ()
    """The task's own options that only shape its random drops. They are refused beside a given network."""
    gain_options: ClassVar[tuple[str, ...]] = ()
    """The task's own options that only shape its gains. They are refused beside given gains."""
    _loss_options: ClassVar[tuple[str, ...]] = ()
    """A built-in task's own options that only its `path_loss_db` reads."""
    _rate_options: ClassVar[tuple[str, ...]] = ()
    """Those that only its `rate_model` reads."""
    _always_read: ClassVar[tuple[str, ...]] = ()
    """Common options that it reads even where other tasks do not."""
    compact: ClassVar[Compact] = Compact()
    own_objectives: ClassVar[tuple[str, ...]] = ()
    """The values of `objective` that the task's own `score` handles. The first is the one that its controls aim at."""

    num_cells: PositiveCount = 1
    num_rbs: PositiveCount = 8
    cellular_per_cell: Count = 0
    d2d_per_cell: Count = 8
    max_cycles: PositiveCount = 64

    cell_shape: CellShape = "hexagon"
    cell_radius_m: Positive = 500.0
    d2d_min_m: NonNegative = 0.0
    d2d_max_m: Positive = 100.0
    d2d_uniform_in: Spacing = "area"
    min_distance_m: Positive = 1.0
    wrap_around: bool = False

    channel: ChannelModel = "task"
    gain_at_1m_db: Decibels = 0.0
    path_loss_exponent: Exponent = 4.0
    path_loss: Function = None
    shadowing_db: Spread = 0.0
    fading: Fading = "none"
    speed_mps: NonNegative = 0.0
    carrier_hz: Positive = 2e9
    step_s: Positive = 0.005
    delay_steps: Annotated[int, Field(ge=0, le=1)] = 1
    measurement_error_db: Spread = 0.0
    sounding: bool = True

    noise_w: Watts = 1e-13
    cellular_power_w: Watts = 0.2
    d2d_power_w: Watts = 0.2

    objective: ObjectiveOption = None
    rate: RateOption = None
    metrics: MetricsOption = ()
    cellular_rate_floor: NonNegative = 0.0
    d2d_rate_floor: NonNegative = 0.0
    rb_hz: Positive = 180e3
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.35
    circuit_power_w: Watts = 0.1

    interface: Literal["standard", "compact"] = "standard"
    menu: Literal["auto", "task", "wide"] = "auto"
    actions: Literal["continuous", "discrete"] = "continuous"
    power: PowerRule = "agent"
    power_levels: Annotated[int, Field(ge=1, le=1000)] = 9
    level_range_db: Spread = 40.0
    reward: Reward = "paper"
    observation: Function = None
    homogeneous: bool = False
    update_probability: Annotated[float, Field(gt=0, le=1)] = 1.0
    memory_limit_gb: Positive = 4.0

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        keep_own_names(cls)

    @model_validator(mode="after")
    def _objective_is_known(self) -> Self:
        known = (*self.own_objectives, *OBJECTIVES)
        if isinstance(common_option(self, "objective"), str) and self.objective not in known:
            raise unknown("objective", self.objective, [*known, "module:function"])
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, serialise: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {name: value for name, value in serialise(self).items() if name not in self.unused_options}

    @model_validator(mode="after")
    def _all_are_used(self) -> Self:
        for name in sorted(self.model_fields_set.intersection(self.unused_options)):
            own = ", ".join(each for each in type(self).model_fields if each not in Options.model_fields)
            raise InputError(f"{name} has no meaning in this task, whose own options are {own}")
        return self

    def _compact_reward(self) -> str:
        """The task's choice goes with its own objective."""
        replaced = common_option(self, "objective") not in (None, *self.own_objectives)
        inherits_the_menu = is_newer(type(self), "score", than="compact") and self.menu != "task"
        return "difference" if replaced or inherits_the_menu else self.compact.reward

    @model_validator(mode="after")
    def _reward_suits_the_interface(self) -> Self:
        if self.interface == "compact" and self.reward == "paper" and "reward" not in self.model_fields_set:
            object.__setattr__(self, "reward", self._compact_reward())
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _warn_of_units(cls, given: Any, validate: Callable[[Any], Self], info: ValidationInfo) -> Self:
        """The context may name options that come from another task, and so were judged as the user wrote them."""
        options = validate(given)
        if isinstance(given, dict):
            warn(option_warnings({name: given[name] for name in given if name not in (info.context or ())}, options))
        return options

    @model_validator(mode="after")
    def _distances_are_ordered(self) -> Self:
        if self.d2d_min_m > self.d2d_max_m:
            raise InputError(f"d2d_min_m={self.d2d_min_m:g} exceeds d2d_max_m={self.d2d_max_m:g}")
        return self

    @model_validator(mode="after")
    def _channel_fits(self) -> Self:
        if self.channel == "3gpp":
            for name in self.model_fields_set.intersection(_LOSS_OPTIONS):
                if getattr(self, name) != type(self).model_fields[name].default:
                    raise InputError(f'{name} has no effect under channel="3gpp": leave it out, or set channel="task"')
            if not 0.5e9 <= self.carrier_hz <= 6e9:
                raise InputError(f'channel="3gpp" holds from 0.5e9 to 6e9 Hz, not at carrier_hz={self.carrier_hz:g}')
        return self
