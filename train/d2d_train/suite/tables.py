"""A suite's rows as tables and sentences, which every kind of output shares."""

from collections.abc import Sequence
from statistics import mean

from d2d_train.evaluation.digits import count_text, interval_text, like_the_mean, share_text
from d2d_train.evaluation.tables import ABSENT, Table
from d2d_train.runtime.terminal import printable
from d2d_train.suite.definition import ONE, RULE, ZERO
from d2d_train.suite.rows import Row

LEGEND = (
    f"A task's score is scaled from {ZERO} (0) to {ONE} (1).",
    "The aggregate is the interquartile mean of those over tasks and seeds, with a 95% stratified bootstrap interval.",
    f"Lead, median and won compare a policy with {RULE} on the same networks, in the task's own unit.",
)
_GROUPS = {True: "Policies that read only their own observations", False: "Policies that may know more"}


def _name(row: Row) -> str:
    seeds = max(row.seeds)
    return printable(row.name) + (f" ({seeds} seeds)" if seeds > 1 else "")


def ranked(rows: Sequence[Row]) -> list[Row]:
    """Return the rows best first. Those without an aggregate come last."""
    return sorted(rows, key=lambda row: (row.score is None, row.score and -row.score.mean))


def _aggregate_cells(row: Row) -> list[str]:
    if row.score is None:
        return ["none", ABSENT]
    return [f"{row.score.mean:z.3f}", f"{row.score.low:z.3f} to {row.score.high:z.3f}"]


def _messages(row: Row) -> str:
    return ABSENT if row.messages is None else count_text(row.messages)


def rankings(rows: Sequence[Row]) -> dict[str, Table]:
    """Return two tables by their titles, because a policy that knows more does not compete with a local one."""
    tables = {}
    for is_local, title in _GROUPS.items():
        group = [row for row in ranked(rows) if row.is_local == is_local]
        cells = [[_name(row), *_aggregate_cells(row), _messages(row), printable(row.reads)] for row in group]
        table = Table(["policy", "aggregate", "interval", "messages", "reads"], cells, range(1, 4))
        if cells:
            tables[title] = table.columns([0, 1, 2]) if is_local else table
    return tables


def scaled_table(rows: Sequence[Row], tasks: Sequence[str]) -> Table:
    """Return each policy's scaled score on each task, and its aggregate."""
    lines = [
        [task, *(f"{mean(row.tasks[task].scaled):z.3f}" if task in row.tasks else ABSENT for row in rows)]
        for task in tasks
    ]
    lines.append(["aggregate", *(_aggregate_cells(row)[0] for row in rows)])
    return Table(["task", *(printable(row.name) for row in rows)], lines, range(1, 1 + len(rows)))


def _task_cells(row: Row, task: str, is_rule: bool) -> list[str]:
    result = row.tasks[task]
    lead = result.lead
    scale = result.score.mean
    paired = [interval_text(lead.interval, "+", scale), like_the_mean(lead.median, lead.interval, "+", scale)]
    paired.append(share_text(lead.wins))
    cells = [printable(row.name), interval_text(result.score.interval), f"{mean(result.scaled):z.3f}"]
    return cells + ([ABSENT] * len(paired) if is_rule else paired)


def task_table(rule: Row, rows: Sequence[Row]) -> Table:
    """Return a line for each task and policy, under that of the rule."""
    lines = []
    for task in rule.tasks:
        lines.append([task, *_task_cells(rule, task, is_rule=True)])
        lines += [["", *_task_cells(row, task, is_rule=False)] for row in rows if task in row.tasks]
    return Table(["task", "policy", "score", "scaled", "lead", "median", "won"], lines, range(2, 7))


def stacked(table: Table) -> Table:
    """Return a `task_table` with each task's name above its policies, so that it fits a terminal."""
    header = table.header[1:]
    lines = []
    for task, policy, *cells in table.rows:
        if task:
            lines.append([task, *[""] * len(cells)])
        lines.append([f"- {policy}", *cells])
    return Table(header, lines, range(1, len(header)))


def cautions(rows: Sequence[Row]) -> list[str]:
    """Return what a reader must know before quoting a score."""
    lines = []
    for row in rows:
        if row.failures:
            task, reason = next(iter(row.failures.items()))
            failed = ", ".join(row.failures)
            lines.append(f"{row.name} has no aggregate, since it cannot play {failed}. On {task}: {reason}")
        if len(row.seeds) > 1:
            lines.append(f"{row.name} has no aggregate, since its tasks have different numbers of seeds.")
        lines += [f"{row.name} on {task}: {remark}" for task, each in row.tasks.items() for remark in each.remarks]
    return [*map(printable, lines)]
