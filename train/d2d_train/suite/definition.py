"""Which tasks and networks make up a suite, and the stored scores of its controls."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from d2d_baselines import make
from d2d_baselines.identity import data_key
from d2d_env import InputError
from d2d_env.base.errors import unknown
from d2d_env.problem import problem_of
from d2d_env.task import BUILT_IN
from d2d_train.evaluation import Results, Scenario, evaluate
from d2d_train.evaluation.specs import LOCAL_RULE, MEASURED_CENTRAL

ZERO, RULE, ONE = CONTROLS = "random", LOCAL_RULE, MEASURED_CENTRAL
"""Scores are scaled from the first control to the last, and shown beside the rule's."""


class ControlScores(BaseModel, extra="forbid"):
    """What one control achieved on one task's test networks."""

    scores: list[float]
    reads: str
    messages: float
    """The mean per episode."""
    made_with: str
    """A hash of the task's options and of the control's constants."""


class References(BaseModel, extra="forbid"):
    """The contents of a suite's JSON file."""

    format: Literal["d2d-suite-references"] = "d2d-suite-references"
    version: Literal[1] = 1
    tasks: dict[str, dict[str, ControlScores]] = {}
    """By task and SPEC."""


@dataclass(frozen=True)
class Suite:
    name: str
    seed: int
    """Of the test networks. It is not the default seed, so that everyday evaluations never meet them."""
    networks: dict[str, int]
    """By task: how many of that seed's episodes are played."""

    @property
    def file(self) -> Path:
        return Path(__file__).with_name(f"{self.name}.json")

    def references(self) -> References:
        return References.model_validate_json(self.file.read_bytes())

    def scenario(self, task: str, options: dict[str, Any] | None = None) -> Scenario:
        """Return one task on its test networks. `options` may change how it is seen, but not its problem."""
        if task not in BUILT_IN:
            raise InputError(f"{self.name} needs the built-in {task}, but a task of yours has taken that name.")
        scenario = Scenario(task=task, episodes=self.networks[task], seed=self.seed, controls=False)
        scenario = scenario.with_settings(options or {})
        scenario.read_network()  # It refuses the options of a network file.
        if differences := problem_of(scenario.make_task()).differences:
            raise InputError(f"The problems of {self.name} are fixed, but {task} would have {', '.join(differences)}.")
        return scenario

    def made_with(self, task: str, spec: str) -> str:
        """Return a hash of the task's options and the control's constants as they are now."""
        played = self.scenario(task).make_task()
        constants = [stage.options for stage in make(spec, played).stages]
        return data_key(played.model_dump(mode="json"), constants)

    def measure(self, task: str) -> dict[str, ControlScores]:
        """Play the controls on one task's test networks."""
        scenario = self.scenario(task).changed(policies=list(CONTROLS))
        results = evaluate(scenario, paired=False, samples=False, all_cores=True)
        return {spec: _control_scores(results, spec, self.made_with(task, spec)) for spec in CONTROLS}


def _control_scores(results: Results, spec: str, made_with: str) -> ControlScores:
    summary = results.summary(spec)
    scores = results.scores(spec).tolist()
    return ControlScores(scores=scores, reads=summary.reads, messages=summary.metrics["messages"], made_with=made_with)


HARD = Suite(
    "hard-v0",
    seed=1_000_003,
    networks={
        "MulticellHard-v0": 100,
        "OverlayHard-v0": 100,
        "UnderlayHard-v0": 100,
        "HetNetHard-v0": 50,
        "ModeSelectionHard-v0": 50,
        "AdmissionHard-v0": 50,
        "Traffic-v0": 50,
        "Sidelink-v0": 8,
    },
)
SUITES = {HARD.name: HARD}


def suite_named(name: str) -> Suite:
    if name not in SUITES:
        raise unknown("suite", name, SUITES)
    return SUITES[name]
