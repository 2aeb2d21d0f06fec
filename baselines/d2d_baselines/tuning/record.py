"""The result of tuning, and its file."""

import json
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from d2d_baselines.params import Fit, Tuning
from d2d_env import InputError
from d2d_env.base.errors import invalid
from d2d_env.files.atomic import write_bytes

FORMAT = "d2d-tuned"
VERSION = 1
_MOST_BYTES = 1_000_000


class Tuned(BaseModel):
    """A policy's constants, what it cost to find them, and what they gained."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal["d2d-tuned"] = "d2d-tuned"
    version: int = VERSION
    policy: str
    """Its name with any fixed options, or "module:object"."""
    task: str
    objective: str
    constants: dict[str, bool | int | float | str]
    """All that the policy is given, also those that the search left alone."""
    num_constants: int
    """How many were searched."""
    episodes: int
    decisions: int
    """Links x steps x episodes. Both counts include validation."""
    earlier: Tuning | None = None
    """How the constants were found from which this search started."""
    validation_networks: int
    start_score: float | None
    score: float | None
    """The mean scores on the validation networks, before and after. None is a score that is not finite."""
    command: str = ""
    """What repeats the search, if it was run from the command line."""

    @property
    def fit(self) -> Fit:
        """For `d2d_baselines.make(tuned.policy, task, tuned.fit)`."""
        budget = f"{self.episodes:,} episodes"
        decisions = self.decisions
        if self.earlier is not None:
            budget += f", after {self.earlier.budget or 'an earlier search'}"
            decisions += self.earlier.decisions or 0
        return Fit(dict(self.constants), Tuning("CMA-ES on training networks", budget, decisions, self.command))

    @property
    def improved(self) -> bool:
        return self.score != self.start_score

    @property
    def summary(self) -> str:
        before, after = ("not finite" if each is None else f"{each:.5g}" for each in (self.start_score, self.score))
        result = f"went from {before} to {after}" if self.improved else f"stays at {before}: nothing better was found"
        constants = "1 constant" if self.num_constants == 1 else f"{self.num_constants} constants"
        return (
            f"Tuned {constants} of {self.policy} for {self.objective} in {self.episodes:,} episodes. "
            f"The mean score on {self.validation_networks} validation networks {result}."
        )

    def save(self, path: str | Path) -> None:
        path = Path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, (self.model_dump_json(indent=2) + "\n").encode())

    @classmethod
    def load(cls, path: str | Path) -> Self:
        fields = _read(Path(path))
        if fields is None:
            raise InputError(f"{path} is not a file that `d2d tune` wrote.")
        if fields.get("version") != VERSION:
            raise InputError(f"{path} has format version {fields.get('version')!r}, and this release reads {VERSION}.")
        try:
            return cls(**fields)
        except ValidationError as error:
            raise invalid(str(path), error, cls.model_fields) from None


def _read(path: Path) -> dict[str, Any] | None:
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            return None
        fields = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) and fields.get("format") == FORMAT else None


def is_tuned_file(path: str | Path) -> bool:
    return _read(Path(path)) is not None
