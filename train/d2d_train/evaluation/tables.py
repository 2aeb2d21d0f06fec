"""Results as rows of text, which every kind of output shares."""

import html
import math
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from d2d_env.problem import problem_of
from d2d_train.evaluation import notes
from d2d_train.evaluation.digits import count_text, interval_text, like_the_mean, number, share_text
from d2d_train.evaluation.intervals import TIE, Interval
from d2d_train.evaluation.results import Budget, Results, Summary, html_of
from d2d_train.runtime.terminal import printable

ABSENT = "-"
SIGNALS = ("messages", "soundings")
BUDGET = "tuning or training"
TEXT_COLUMNS = ("reads", BUDGET)
"""They follow the numbers."""
_HIGHEST_POSITION = 2
_LOWEST_POSITION = -1.0
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"
"""The classes that keep Jupyter from reading a user's dollar signs as a formula."""
_CAUTION_STYLE = "border-left: 4px solid #bf8700; padding-left: 0.6em"


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    numbers: range
    """The columns that hold numbers."""

    def columns(self, kept: list[int]) -> "Table":
        """A table of these columns, whose numbers must stay side by side."""
        header, *rows = ([row[index] for index in kept] for row in (self.header, *self.rows))
        numbers = [place for place, index in enumerate(kept) if index in self.numbers]
        return Table(header, rows, range(numbers[0], numbers[-1] + 1) if numbers else range(0))


def _dbm(power_w: float) -> str:
    return f"{10 * math.log10(power_w) + 30:.1f}" if power_w > 0 else "none"


_METRICS: dict[str, tuple[str, Callable[[float], str]]] = {
    "sum_rate": ("rate\nb/s/Hz", lambda rate: f"{rate:.1f}"),
    "power_w": ("power\ndBm", _dbm),
    "interference_w": ("interf.\ndBm", _dbm),
    "fairness": ("fair-\nness", lambda index: f"{index:.2f}"),
    "rounds": ("rounds", number),
    "repairs": ("repairs\n/step", lambda count: number(round(count, 2))),
    "decision_s": ("time\nms", lambda seconds: number(round(1e3 * seconds, 2))),
}


def metric_text(summary: Summary, name: str) -> str:
    return _METRICS[name][1](summary.metrics[name]) if name in summary.metrics else ABSENT


def _own_metric_text(interval: Interval | None) -> str:
    if interval is None:
        return ABSENT
    return number(interval.mean) if interval.half_width <= TIE * abs(interval.mean) else interval_text(interval)


def messages_text(summary: Summary) -> str:
    return count_text(summary.metrics["messages"]) if "messages" in summary.metrics else ABSENT


def budget_text(budget: Budget | None) -> str:
    if budget is None:
        return ABSENT
    parts = [] if budget.constants is None else [f"{budget.constants} constants"]
    parts.append(f"{count_text(budget.decisions)} decisions" if budget.decisions is not None else budget.text)
    if budget.constants is None and budget.decisions is not None:
        parts.append(budget.text)
    return ", ".join(filter(None, parts))


def position_text(results: Results, spec: str, point: str | None, beat_central: Collection[str]) -> str:
    summary = results.summary(spec, point)
    if summary.position is not None:
        if summary.position.mean < _LOWEST_POSITION:
            return ABSENT
        if summary.position.mean > _HIGHEST_POSITION:
            return f"> {_HIGHEST_POSITION:.0%}"
        return f"{_bound_mark(summary)}{summary.position.mean:z.0%}"
    if spec in beat_central:
        return "beats central"
    return ABSENT if beat_central or results.room(point) is None or results.has_room(point) else "no room"


def _bound_mark(summary: Summary) -> str:
    return "≤ " if summary.bound else ""


def _paired_cells(results: Results, spec: str, summary: Summary) -> dict[str, str]:
    """A bound is marked, and wins nothing."""
    cells = dict.fromkeys(("difference", "median", "won", "tied"), ABSENT)
    difference = summary.difference
    if spec == results.reference:
        cells["difference"] = "reference"
    elif difference is not None:
        mark = _bound_mark(summary)
        scale = summary.score.mean
        cells["difference"] = mark + interval_text(difference, "+", scale)
        cells["median"] = mark + like_the_mean(difference.median, difference, "+", scale)
        if not summary.bound:
            cells["won"] = share_text(difference.wins)
            cells["tied"] = share_text(difference.ties)
    return cells


def own_columns(results: Results) -> dict[str, str]:
    """Return the headings of the task's metrics by their keys, for all swept values."""
    problems = [problem_of(results.at(point).task) for point in results.episodes]
    return {key: title for problem in problems for key, title in problem.metric_names.items()}


def _rows(results: Results, point: str | None, specs: Collection[str] | None = None) -> list[dict[str, str]]:
    """Best first, each by column."""
    beat_central = results.leads_over_central(point)
    rows = []
    for spec, summary in results.ranking(point).items():
        if specs is not None and spec not in specs:
            continue
        name = summary.name + (f" ({summary.seeds} seeds)" if summary.seeds > 1 else "")
        row = {"policy": name, "score": _bound_mark(summary) + interval_text(summary.score)}
        rest = _paired_cells(results, spec, summary) | {
            "position": position_text(results, spec, point, beat_central),
            "messages": messages_text(summary),
            "reads": summary.reads,
            BUDGET: budget_text(summary.budget),
        }
        for key, title in own_columns(results).items():
            heading = f"task's {title}" if title in row or title in rest else title
            row[heading] = _own_metric_text(results.metric(spec, key, point))
        rows.append(row | rest)
    return rows


def _has_whole_scores(results: Results) -> bool:
    played = (spec for spec, info in results.policies.items() if not info.is_bound)
    return all(score.is_integer() for spec in played for score in results.scores(spec).tolist())


def _table(results: Results, rows: list[dict[str, str]], first_number: int) -> Table:
    """Columns with nothing to say are left out. Ties show where there are any, and where scores are whole numbers."""
    blank = {"tied": (ABSENT,) if _has_whole_scores(results) else (ABSENT, "0%")}
    header = [title for title in rows[0] if any(row[title] not in blank.get(title, (ABSENT,)) for row in rows)]
    cells = [[printable(row[title]) for title in header] for row in rows]
    texts = [title for title in header if title in TEXT_COLUMNS]
    return Table([*map(printable, header)], cells, range(first_number, len(header) - len(texts)))


def score_table(results: Results, point: str | None = None, specs: Collection[str] | None = None) -> Table:
    """A row per policy, or for each of `specs`, best first."""
    return _table(results, _rows(results, point, specs), 1)


def metric_table(results: Results) -> Table:
    """The common figures that any policy has."""
    summaries = results.ranking().values()
    names = [name for name in _METRICS if any(name in summary.metrics for summary in summaries)]
    rows = [[printable(summary.name), *(metric_text(summary, name) for name in names)] for summary in summaries]
    return Table(["policy", *(_METRICS[name][0] for name in names)], rows, range(1, 1 + len(names)))


def signalling_table(results: Results) -> Table:
    """A row for each policy whose signalling is known."""
    rows = [
        [printable(summary.name), *(f"{summary.metrics[name]:,.0f}" for name in SIGNALS)]
        for summary in results.ranking().values()
        if SIGNALS[0] in summary.metrics
    ]
    return Table(["policy", *(f"{name}\n/episode" for name in SIGNALS)], rows, range(1, 3))


def sweep_table(results: Results) -> Table:
    """A row per value and policy, which fits any number of either."""
    (key,) = results.scenario.sweep
    rows = [
        {"": str(value)} | {title: cell for title, cell in row.items() if title not in TEXT_COLUMNS}
        for value, point in zip(results.swept_values, results.episodes, strict=True)
        for row in _rows(results, point)
    ]
    table = _table(results, rows, 2)
    return table._replace(header=[key, *table.header[1:]])


def main_table(results: Results) -> Table:
    return sweep_table(results) if results.scenario.sweep else score_table(results)


def _html_row(cells: list[str], tag: str, numbers: range) -> str:
    parts = []
    for index, cell in enumerate(cells):
        style = "text-align: right; white-space: nowrap" if index in numbers else "text-align: left"
        text = html.escape(cell.replace("-\n", ""))  # A heading may be hyphenated to fit a terminal.
        parts.append(f'<{tag} style="{style}">{text}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"


def html_table(
    table: Table, heading: Sequence[str] = (), cautions: Sequence[str] = (), legend: Sequence[str] = ()
) -> str:
    """Return a table as HTML for a notebook. All text is escaped, and the notebook's theme sets the colours.

    Args:
        table: The cells.
        heading: The lines above the table.
        cautions: What a reader must know before quoting a score. Each stands out in a paragraph under the table.
        legend: The sentences that explain the columns, which come last.
    """
    lines = [
        f'<div class="{_NO_FORMULAS}">',
        *(f"<p>{html.escape(line)}</p>" for line in heading),
        f"<table><thead>{_html_row(table.header, 'th', table.numbers)}</thead><tbody>",
        *(_html_row(row, "td", table.numbers) for row in table.rows),
        "</tbody></table>",
        *(f'<p style="{_CAUTION_STYLE}">{html.escape(line)}</p>' for line in cautions),
    ]
    if legend:
        lines.append(f"<p><small>{html.escape(' '.join(legend))}</small></p>")
    return "\n".join([*lines, "</div>"])


@html_of.register
def _results_html(results: Results) -> str:
    heading = [notes.heading(results), *notes.read_lines(results)]
    return html_table(main_table(results), heading, notes.cautions(results), notes.legend(results))
