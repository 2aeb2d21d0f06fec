"""What an evaluation on a suite returns."""

from typing import Literal

from pydantic import BaseModel

from d2d_train.evaluation.tables import Table, html_table
from d2d_train.runtime.terminal import show, show_table
from d2d_train.suite import tables
from d2d_train.suite.definition import RULE
from d2d_train.suite.rows import Row


class SuiteResults(BaseModel, extra="forbid"):
    """What `evaluate_suite` returns. `model_dump_json()` gives the JSON of `d2d evaluate --suite`.

    A row's `score` is its aggregate, with a `mean`, a `low` and a `high`, or None if it did not play every task. Its
    `tasks[id]` has the `score` in the task's unit, the `scaled` score of each seed, and the `lead` over `local-rule`.
    In Jupyter, the results display as tables.

    Attributes:
        format: Marks its JSON as such a file.
        version: The version of that format.
        suite: The suite's name.
        policies: By SPEC, the row of each policy that was played.
        controls: By SPEC, the rows of the controls, from their stored scores.
        versions: Those of Python, this project and the libraries that results depend on.
        hardware: The machine that played the policies.
    """

    format: Literal["d2d-suite"] = "d2d-suite"
    version: Literal[1] = 1
    suite: str
    policies: dict[str, Row]
    controls: dict[str, Row]
    versions: dict[str, str]
    hardware: str

    def __repr__(self) -> str:
        scores = {spec: row.score and round(row.score.mean, 3) for spec, row in self.policies.items()}
        return f"<SuiteResults suite={self.suite!r}, aggregates={scores}>"

    @property
    def rows(self) -> list[Row]:
        """The policies and the controls, best first."""
        return tables.ranked([*(self.controls | self.policies).values()])

    @property
    def compared(self) -> list[Row]:
        """The rows that tables and figures set side by side: `local-rule` first, and then the other policies."""
        return [self.controls[RULE], *(row for spec, row in self.policies.items() if spec != RULE)]

    @property
    def cautions(self) -> list[str]:
        """Sentences that a reader of the scores needs, such as why a policy has no aggregate."""
        return tables.cautions([*self.policies.values()])

    def tables(self) -> dict[str, Table]:
        """Return the rankings and the scores on each task, as text, by their titles."""
        rule, *others = self.compared
        return tables.rankings(self.rows) | {"Each task": tables.task_table(rule, others)}

    def show(self) -> None:
        """Print the tables, and all that must be said beside them."""
        *rankings, (last_title, by_task) = self.tables().items()
        for title, table in [*rankings, (last_title, tables.stacked(by_task))]:
            show(f"{title}, on {self.suite}:\n")
            show_table(*table)
        for line in [*tables.LEGEND, *self.cautions]:
            show(line)

    def _repr_html_(self) -> str:
        *first, (title, last) = self.tables().items()
        parts = [html_table(table, [f"{heading}:"]) for heading, table in first]
        return "\n".join([*parts, html_table(last, [f"{title}:"], self.cautions, tables.LEGEND)])
