"""Training settings. The files in tuned/ hold each task's; `--set train.KEY=VALUE` overrides them."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from d2d_agents.agent import Play
from d2d_agents.head import Reference
from d2d_agents.steering.local import Release, Steer
from d2d_baselines.pricing.habits import Neighbours, Rounds
from d2d_env import InputError, Task
from d2d_env.base.errors import invalid
from d2d_env.options import Decibels, NonNegative, PositiveCount, Spread
from d2d_env.registry import make_task
from d2d_env.tasks import nearest_built_in

TUNED = Path(__file__).parents[1] / "tasks"
STEERING = ("evolve", "negotiate")
"""The algorithms whose network steers an untrained rule."""
_ONLY_FOR = dict.fromkeys(("steer", "release"), "evolve") | dict.fromkeys(("neighbours", "rounds", "heat"), "negotiate")
Share = Annotated[float, Field(ge=0, le=1)]
Decisions = Annotated[PositiveCount, Field(le=10**12)]
UpToAMillion = Annotated[PositiveCount, Field(le=10**6)]


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip("[]").split(",")
    return [value] if isinstance(value, int | float) else value


Offsets = Annotated[tuple[Decibels, ...], BeforeValidator(_listed), Field(min_length=1, max_length=1000)]


class Settings(Play):
    """docs/training.md explains each setting."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    algo: Literal["ppo", "mappo", "dqn", "sac", "pathwise", "evolve", "negotiate"] = "ppo"
    steps: Decisions = 2_000_000
    networks: UpToAMillion = 8
    episode_steps: UpToAMillion = 32

    reference: Reference = "limit"
    offsets_db: Offsets = (0, -6, -12, -18, -24, -30)
    slack_db: Spread = 0.0
    width: Annotated[int, Field(ge=1, le=1024)] = 32
    depth: Annotated[int, Field(ge=0, le=8)] = 2

    learning_rate: Annotated[float, Field(gt=0, le=10)] = 3e-3
    gamma: Share = 0.5
    batch_size: Annotated[int, Field(ge=2, le=10**9)] = 512
    gae_lambda: Share = 0.7
    epochs: Annotated[PositiveCount, Field(le=1000)] = 2
    entropy: Annotated[float, Field(ge=0, le=1000)] = 0.003
    replays: Annotated[float, Field(gt=0, le=1000)] = 2.0
    buffer_size: Decisions = 100_000

    steer: Steer = Field({"interference": 1.0})
    release: Release | None = None
    rounds: Rounds | None = None
    heat: Annotated[float, Field(ge=1e-3, le=1000)] | None = None
    neighbours: Neighbours | None = None
    bonus: dict[str, Annotated[float, Field(ge=-1e12, le=1e12)]] = Field({})
    vary: Annotated[tuple[dict[str, Any], ...], Field(max_length=100)] = ()

    warm_start: str | None = None
    warm_start_steps: Decisions = 200_000

    checkpoint_s: NonNegative = 30.0
    validation_networks: Annotated[PositiveCount, Field(le=10_000)] = 16
    threads: Annotated[PositiveCount, Field(le=256)] = 1

    def variants(self, task: Task) -> list[Task]:
        """The tasks that training plays in turn."""
        return [make_task(task, **options) for options in self.vary] or [task]


class Recipe(BaseModel):
    """All that determines a run."""

    task: str
    options: dict[str, Any]
    network: str | None = None
    network_options: dict[str, Any] = {}
    network_hash: str | None = None
    hold_out: bool = False
    """Whether a stack is split. The runs of format version 1 played all of it."""
    code_hash: str | None = None
    """Of the user's task and functions."""
    files_read: dict[str, str] = {}
    """The hash of each file that this code has read so far."""
    seed: int
    settings: Settings


def _tuned(name: str) -> dict[str, Any]:
    return tomllib.loads((TUNED / f"{name}.toml").read_text())


def tuned_for(task: Task, given: dict[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """The settings for a task with the user's on top, and the task options that training uses by default.

    In a tuned file, `[train]` holds settings and `[options]` task options. A table named after an algorithm overrides
    `[train]` for it. A user's task takes the file of the built-in task that it extends.
    """
    name = nearest_built_in(task)
    general, own = _tuned("default"), _tuned(name) if name else {}
    algo = str(given.get("algo", own.get("train", {}).get("algo", "ppo")))
    layers = [general["train"], own.get("train", {}), general.get(algo, {}), own.get(algo, {}), given]
    try:
        settings = Settings(**{key: value for layer in layers for key, value in layer.items()})
    except ValidationError as error:
        raise invalid("training", error, Settings.model_fields) from None
    if settings.vary and settings.algo not in STEERING:
        raise InputError(f"train.vary needs the algorithm evolve or negotiate, not {settings.algo}.")
    if settings.algo == "negotiate" and settings.bonus.keys() - {"v2i_mbps"}:
        raise InputError("negotiate takes a bonus only for v2i_mbps. For another metric, use evolve.")
    for name, algo in _ONLY_FOR.items():
        if algo != settings.algo and getattr(settings, name) != Settings.model_fields[name].default:
            raise InputError(f"train.{name} needs the algorithm {algo}, not {settings.algo}.")
    if settings.warm_start is not None and settings.algo not in ("ppo", "mappo"):
        raise InputError(f"A warm start needs the algorithm ppo or mappo, not {settings.algo}.")
    return settings, {} if settings.algo in STEERING else general["options"] | own.get("options", {})
