"""What the leaderboard holds for each task, and the JSON file that keeps it.

A run may measure only some of the tasks, so it replaces their entries and the page is written from the whole file.
"""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from d2d_agents.storage import DESCRIPTION_FILE, load_provenance
from d2d_baselines.identity import project_fingerprint
from d2d_env import InputError
from d2d_env.registry import tasks
from d2d_train.evaluation import Results, notes, tables
from d2d_train.evaluation.digits import interval_text, like_the_mean
from d2d_train.evaluation.intervals import mean_interval
from d2d_train.report.leaderboard.summary import TaskSummary, comparisons, summarise
from d2d_train.runtime.records import hardware, versions
from d2d_train.suite import SuiteResults

_LIBRARIES = ("d2d-env", "numpy", "numba", "scipy")


class Entry(BaseModel):
    """One task's results, as plain text with the digits that their intervals support."""

    summary: TaskSummary
    heading: str
    scores: list[dict[str, str]]
    """A row for each policy, by column."""
    remarks: list[str]
    runs: list[dict[str, str]]
    """The same for training runs."""
    spread: list[str]
    """A sentence on the runs of each training algorithm."""
    command: str
    measured_with: str


class Leaderboard(BaseModel, extra="forbid"):
    format: Literal["d2d-leaderboard"] = "d2d-leaderboard"
    version: Literal[1] = 1
    suite: SuiteResults | None = None
    suite_commands: dict[str, str] = {}
    """By SPEC: the command that measured that row of the suite."""
    tasks: dict[str, Entry] = {}

    def add_task(self, task: str, entry: Entry) -> None:
        """Replace one task's entry, and keep them all in the order of the registry."""
        entries = self.tasks | {task: entry}
        self.tasks = {name: entries[name] for name in [*tasks(), *entries] if name in entries}

    def add_to_suite(self, results: SuiteResults, command: str) -> list[str]:
        """Add or replace these rows. Drop those that were scaled by other scores of the controls, and return them."""
        is_comparable = self.suite is not None and _scores(self.suite) == _scores(results)
        earlier = self.suite.policies if self.suite and is_comparable else {}
        self.suite = results.model_copy(update={"policies": earlier | results.policies})
        commands = self.suite_commands | dict.fromkeys(results.policies, command)
        self.suite_commands = {spec: commands[spec] for spec in self.suite.policies}
        return [spec for spec in commands if spec not in self.suite_commands]


def _scores(results: SuiteResults) -> list[float]:
    return [float(f"{each.score.mean:.9g}") for row in results.controls.values() for each in row.tasks.values()]


def read_leaderboard(file: Path) -> Leaderboard:
    try:
        return Leaderboard.model_validate_json(file.read_bytes()) if file.exists() else Leaderboard()
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join([*map(str, first["loc"]), first["msg"]])
        raise InputError(f"{file} is not a leaderboard's data of version 1 ({cause}).") from None


def _rows(results: Results, specs: list[str]) -> list[dict[str, str]]:
    table = tables.score_table(results, specs=specs)
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def _algorithm(run: str) -> str:
    """What trained a run of `d2d train`, and a space. Nothing for any other policy."""
    recipe = load_provenance(Path(run)).recipe if (Path(run) / DESCRIPTION_FILE).is_file() else {}
    return f"{recipe['settings']['algo']} " if "algo" in recipe.get("settings", {}) else ""


def _spread(results: Results, runs: list[str]) -> list[str]:
    sentences = []
    runs = [run for run in runs if run not in results.seeds]  # A folder of seeds has its spread in its interval.
    algorithms = list(map(_algorithm, runs))
    for algorithm in dict.fromkeys(algorithms):
        alike = [run for run, own in zip(runs, algorithms, strict=True) if own == algorithm]
        means = np.array([results.summary(run).score.mean for run in alike])
        if len(means) > 1:
            figures = (means.mean(), means.std(ddof=1), means.min(), means.max())
            mean, deviation, least, most = (like_the_mean(each, mean_interval(means)) for each in figures)
            sentences.append(
                f"Over the {len(means)} {algorithm}runs the score has a mean of {mean}, a standard "
                f"deviation of {deviation} and a range of {least} to {most}."
            )
    return sentences


def _room(results: Results) -> str | None:
    room = results.room()
    if room is None or not results.has_room():
        return notes.room_text(results)
    lead = interval_text(room, "+", results.summary(results.rule).score.mean)
    return f"Room, from {results.rule} to {results.ceiling}: {lead}."


def entry_of(results: Results, runs: list[str], command: str) -> Entry:
    """`runs` names the policies that are training runs."""
    scenario = results.scenario
    ranking = {spec: summary for spec, summary in results.ranking().items() if spec not in runs}
    listed = {
        "Slow, and so played on the first networks only": [
            f"{each.name} on {each.episodes}" for each in ranking.values() if each.episodes < scenario.episodes
        ],
        "Stopped at a limit before converging or proving optimality": [
            f"{each.name} in {count} of {each.episodes}"
            for spec, each in ranking.items()
            if (count := notes.unconverged(results, spec))
        ],
        "Mean gap between a solver's result and its own bound": [
            f"{each.name} {each.details['gap']:.1%}" for each in ranking.values() if "gap" in each.details
        ],
    }
    remarks = [_room(results), *(f"{title}: {'; '.join(each)}." for title, each in listed.items() if each)]
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items() if name in _LIBRARIES)
    code = project_fingerprint("d2d_env", "d2d_baselines", "d2d_agents")[:8]
    return Entry(
        summary=summarise(results),
        heading=notes.heading(results).partition(": ")[2],
        scores=_rows(results, list(ranking)),
        remarks=[line for line in [*comparisons(results), *remarks, *notes.cautions(results)] if line],
        runs=_rows(results, runs) if runs else [],
        spread=_spread(results, runs),
        command=command,
        measured_with=f"{hardware()}; {libraries}; code {code}",
    )
