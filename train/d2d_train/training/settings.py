"""Training settings. The files in tuned/ hold each task's; `--set train.KEY=VALUE` overrides them."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from d2d_agents.agent import Play
from d2d_agents.head import Reference
from d2d_env import Task
from d2d_env.base.errors import invalid
from d2d_env.options import NonNegative, Positive, PositiveCount, Spread
from d2d_env.tasks import nearest_built_in

TUNED = Path(__file__).parent / "tuned"
Share = Annotated[float, Field(ge=0, le=1)]


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip("[]").split(",")
    return [value] if isinstance(value, int | float) else value


class Settings(Play):
    """docs/training.md explains each setting."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    algo: Literal["ppo", "mappo", "dqn", "sac", "pathwise"] = "ppo"
    steps: PositiveCount = 2_000_000
    networks: PositiveCount = 8
    episode_steps: PositiveCount = 32

    reference: Reference = "limit"
    offsets_db: Annotated[tuple[float, ...], BeforeValidator(_listed), Field(min_length=1)] = (
        0,
        -6,
        -12,
        -18,
        -24,
        -30,
    )
    slack_db: Spread = 0.0
    width: Annotated[int, Field(ge=1, le=1024)] = 32
    depth: Annotated[int, Field(ge=0, le=8)] = 2

    learning_rate: Positive = 3e-3
    gamma: Share = 0.5
    batch_size: Annotated[int, Field(ge=2)] = 512
    gae_lambda: Share = 0.7
    epochs: PositiveCount = 2
    entropy: NonNegative = 0.003
    replays: Positive = 2.0
    buffer_size: PositiveCount = 100_000

    warm_start: str | None = None
    warm_start_steps: PositiveCount = 200_000

    checkpoint_s: NonNegative = 30.0
    validation_networks: PositiveCount = 16
    threads: PositiveCount = 1


class Recipe(BaseModel):
    """All that determines a run."""

    task: str
    options: dict[str, Any]
    network: str | None = None
    network_options: dict[str, Any] = {}
    network_hash: str | None = None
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
    return settings, general["options"] | own.get("options", {})
