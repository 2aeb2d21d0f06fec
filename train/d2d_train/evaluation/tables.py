"""Results as rows of text, for the terminal, the report and the leaderboard."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from d2d_train.evaluation.results import Results, Summary
from d2d_train.intervals import Interval
from d2d_train.terminal import printable, show, show_table

ABSENT = "-"


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    numbers: range
    """The columns that hold numbers."""


def number(value: float) -> str:
    """Three significant digits, and no exponent for large values."""
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:.3g}"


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


def score_format(summaries: Iterable[Summary]) -> str:
    """One number format for a whole table: four or five digits of its largest score."""
    largest = max(abs(summary.score.mean) for summary in summaries)
    return ".1f" if largest >= 1000 else ".2f" if largest >= 1 or largest == 0 else ".3g"


def interval_text(interval: Interval, count: int, form: str, sign: str = "") -> str:
    """The mean and the interval's half-width. One episode gives no interval."""
    mean = format(interval.mean, f"{sign}z{form}")
    return f"{mean} ± {interval.high - interval.mean:{form}}" if count > 1 else mean


def score_cells(summary: Summary, form: str, is_reference: bool) -> list[str]:
    """The score and the paired difference. A bound is marked as one."""
    mark = "≤ " if summary.bound else ""
    difference = summary.difference and mark + interval_text(summary.difference, summary.episodes, form, "+")
    score = mark + interval_text(summary.score, summary.episodes, form)
    return [score, "reference" if is_reference else difference or ABSENT]


def score_table(results: Results) -> Table:
    ranking = results.ranking()
    form = score_format(ranking.values())
    rows = [
        [printable(spec), *score_cells(summary, form, spec == results.reference), summary.reads]
        for spec, summary in ranking.items()
    ]
    return Table(["policy", "score", "difference", "reads"], rows, range(1, 3))


def metric_table(results: Results) -> Table:
    rows = [
        [printable(spec), *(metric_text(summary, name) for name in _METRICS)]
        for spec, summary in results.ranking().items()
    ]
    return Table(["policy", *(title for title, _ in _METRICS.values())], rows, range(1, 1 + len(_METRICS)))


def sweep_table(results: Results) -> Table:
    """A row per value and policy, which fits any number of either."""
    ((key, values),) = results.scenario.sweep.items()
    rankings = [results.ranking(point) for point in results.episodes]
    form = score_format(summary for ranking in rankings for summary in ranking.values())
    rows = [
        [printable(str(value)), printable(spec), *score_cells(summary, form, spec == results.reference)]
        for value, ranking in zip(values, rankings, strict=True)
        for spec, summary in ranking.items()
    ]
    return Table([key, "policy", "score", "difference"], rows, range(2, 4))


def heading(results: Results) -> str:
    scenario = results.scenario
    source = f" of {scenario.network.name}" if scenario.network else ""
    count = f"{scenario.episodes} episode{'s' * (scenario.episodes > 1)}"
    return printable(f"{scenario.task}: {results.task.score_name}, {count}{source}, seed {scenario.seed}")


def legend(results: Results) -> str:
    parts = ["± is the 95% interval." if results.scenario.episodes > 1 else "One episode gives no interval."]
    if results.reference:
        parts.append("Differences to the reference are paired by network.")
    if any(entrant.is_bound for entrant in results.entrants.values()):
        parts.append("≤ marks a bound, not an allocation.")
    return " ".join(parts)


def remarks(results: Results) -> list[str]:
    """Each algorithm's own figures, and how often it stopped unfinished."""
    lines = []
    for spec, summary in results.ranking().items():
        parts = [f"{name} {number(value)}" for name, value in summary.details.items()]
        if summary.metrics.get("converged", 1) < 1 and results.task.speed_mps == 0:
            parts.append(f"converged in {round(summary.metrics['converged'] * summary.episodes)} of {summary.episodes}")
        if parts:
            lines.append(printable(f"{spec}: {', '.join(parts)}"))
    return lines


def show_results(results: Results) -> None:
    """Print the tables."""
    show(f"{heading(results)}\n")
    if results.scenario.sweep:
        show_table(*sweep_table(results))
    else:
        show_table(*score_table(results))
        show_table(*metric_table(results))
        for line in remarks(results):
            show(line)
    show(legend(results))
