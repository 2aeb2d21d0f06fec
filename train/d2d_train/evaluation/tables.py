"""Results as rows of text, which every kind of output shares."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from d2d_train.evaluation.results import Results, Summary
from d2d_train.evaluation.specs import CONTROLS
from d2d_train.intervals import Difference, Interval
from d2d_train.terminal import printable

ABSENT = "-"
SIGNALS = ("messages", "soundings")


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    numbers: range
    """The columns that hold numbers."""

    def columns(self, kept: list[int]) -> "Table":
        """A table of these columns, whose numbers must stay side by side."""
        header, *rows = ([row[index] for index in kept] for row in (self.header, *self.rows))
        numbers = [place for place, index in enumerate(kept) if index in self.numbers]
        return Table(header, rows, range(numbers[0], numbers[-1] + 1))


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


def share_text(share: float) -> str:
    """Whole percent. Only all and none round to 100% and 0%."""
    return f"{min(max(share, 0.01), 0.99) if 0 < share < 1 else share:.0%}"


def median_text(difference: Difference, form: str) -> str:
    return format(difference.median, f"+z{form}")


def position_text(results: Results, summary: Summary, point: str | None = None) -> str:
    if summary.position is None:
        return ABSENT if results.room(point) is None else "no room"
    if summary.position.mean < -9.99:
        return "< -999%"
    return f"{'≤ ' * summary.bound}{summary.position.mean:z.0%}"


def _cells(results: Results, point: str | None, spec: str, summary: Summary, form: str) -> dict[str, str]:
    """By column: what stands between a policy's name and what it reads. A bound is marked, and wins nothing."""
    mark, difference = "≤ " * summary.bound, summary.difference
    cells = {"score": mark + interval_text(summary.score, summary.episodes, form)}
    for name, title in results.task.metric_names.items():
        cells[title] = number(summary.metrics[name]) if name in summary.metrics else ABSENT
    paired = dict.fromkeys(("difference", "median", "won", "tied"), ABSENT)
    if spec == results.reference:
        paired["difference"] = "reference"
    elif difference is not None:
        paired["difference"] = mark + interval_text(difference, summary.episodes, form, "+")
        paired["median"] = mark + median_text(difference, form)
        if not summary.bound:
            paired |= {"won": share_text(difference.wins), "tied": share_text(difference.ties)}
    return cells | paired | {"position": position_text(results, summary, point)}


def _has_whole_scores(results: Results) -> bool:
    played = (spec for spec, info in results.entrants.items() if not info.is_bound)
    return all(score.is_integer() for spec in played for score in results.scores(spec).tolist())


def _table(results: Results, rows: list[dict[str, str]], first_number: int) -> Table:
    """Columns with nothing to say are left out. Ties show where there are any, and where scores are whole numbers."""
    blank = {"tied": (ABSENT,) if _has_whole_scores(results) else (ABSENT, "0%")}
    header = [title for title in rows[0] if any(row[title] not in blank.get(title, (ABSENT,)) for row in rows)]
    cells = [[printable(row[title]) for title in header] for row in rows]
    return Table(header, cells, range(first_number, len(header) - ("reads" in header)))


def score_table(results: Results, point: str | None = None, specs: Collection[str] | None = None) -> Table:
    """A row per policy, or for each of `specs`, best first."""
    ranking = {spec: each for spec, each in results.ranking(point).items() if specs is None or spec in specs}
    form = score_format(ranking.values())
    rows = [
        {"policy": summary.name, **_cells(results, point, spec, summary, form), "reads": summary.reads}
        for spec, summary in ranking.items()
    ]
    return _table(results, rows, 1)


def metric_table(results: Results) -> Table:
    rows = [
        [printable(summary.name), *(metric_text(summary, name) for name in _METRICS)]
        for summary in results.ranking().values()
    ]
    return Table(["policy", *(title for title, _ in _METRICS.values())], rows, range(1, 1 + len(_METRICS)))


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
    ((key, values),) = results.scenario.sweep.items()
    rankings = {point: results.ranking(point) for point in results.episodes}
    form = score_format(summary for ranking in rankings.values() for summary in ranking.values())
    rows = [
        {"": str(value), "policy": summary.name, **_cells(results, point, spec, summary, form)}
        for value, (point, ranking) in zip(values, rankings.items(), strict=True)
        for spec, summary in ranking.items()
    ]
    table = _table(results, rows, 2)
    return table._replace(header=[key, *table.header[1:]])


def main_table(results: Results) -> Table:
    return sweep_table(results) if results.scenario.sweep else score_table(results)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def heading(results: Results) -> str:
    """All that sets this run apart from another: the task, the networks and every option that was given."""
    scenario = results.scenario
    source = f" of {scenario.network.name}" if scenario.network else ""
    names = results.task.model_dump(mode="json")
    given = {key: names[key] if callable(value) else value for key, value in scenario.options.items()}
    given |= {f"network.{key}": value for key, value in scenario.network_options.items()}
    options = "".join(f", {key}={value}" for key, value in given.items() if key not in scenario.sweep)
    count = _counted(scenario.episodes, "episode")
    return printable(f"{scenario.task}: {results.task.score_name}, {count}{source}, seed {scenario.seed}{options}")


def read_lines(results: Results) -> list[str]:
    """How the network file was read: for the first swept value, or for each if it is the reading that is swept."""
    lines = [*map(printable, dict.fromkeys(results.read.values()))]
    return lines if any(key.startswith("network.") for key in results.scenario.sweep) else lines[:1]


def sample_text(results: Results) -> str:
    """What the intervals are taken over."""
    episodes = results.scenario.episodes
    counts = [max(results.summary(spec, point).networks for spec in results.entrants) for point in results.episodes]
    if episodes == 1:
        return "One episode gives no interval."
    if max(counts) == 1:
        return f"All {episodes} episodes play one and the same drop, so ± (95%) covers only the chance in playing it."
    if min(counts) < episodes:
        count = str(counts[0]) if len(set(counts)) == 1 else f"{min(counts)} to {max(counts)}"
        return f"The {episodes} episodes replay {count} distinct drops. Each counts once, in ± (95%) and all else."
    return "± is the 95% interval."


def room_text(results: Results, point: str | None = None) -> str | None:
    """What positions are measured against."""
    if (room := results.room(point)) is None:
        return None
    low, high = (printable(results.name(spec)) for spec in CONTROLS)
    count = min(len(results.played(spec, point)) for spec in CONTROLS)
    lead = interval_text(room, count, score_format(results.summary(spec, point) for spec in CONTROLS), "+")
    if results.has_room(point):
        return f"Position runs from {low} (0%) to {high} (100%), which leads by {lead}."
    return f"These networks show no clear room between {low} and {high}: the latter differs by {lead}."


def legend(results: Results) -> list[str]:
    """Sentences that explain the main table."""
    lines = [sample_text(results)]
    if results.reference:
        name = printable(results.name(results.reference))
        lines.append(f"Difference, median and won compare with {name}, network by network. A tie is no win.")
    if results.scenario.sweep and results.room():
        low, high = (printable(results.name(spec)) for spec in CONTROLS)
        lines.append(f"Position runs from {low} (0%) to {high} (100%), where the latter clearly leads.")
    elif room := room_text(results):
        lines.append(room)
    if any(info.is_bound for info in results.entrants.values()):
        lines.append("≤ marks a bound, not an allocation.")
    return lines


def cautions(results: Results) -> list[str]:
    """What a reader must know before quoting a score."""
    lines = [f"{results.name(spec)}: {each}" for spec, info in results.entrants.items() for each in info.remarks]
    if results.drops is not None and results.drops > results.scenario.episodes:
        played, drops = results.scenario.episodes, results.drops
        lines.append(f"Only the first {played} of the {drops} drops were played: --episodes {drops} plays them all.")
    return [*map(printable, lines)]


def details(results: Results) -> list[str]:
    """Each algorithm's own figures, and how often it stopped unfinished."""
    lines = []
    for spec, summary in results.ranking().items():
        parts = [f"{name} {number(value)}" for name, value in summary.details.items()]
        if count := unconverged(results, spec):
            parts.append(f"converged in {summary.episodes - count} of {summary.episodes}")
        if parts:
            lines.append(printable(f"{summary.name}: {', '.join(parts)}"))
    return lines


def unconverged(results: Results, spec: str) -> int:
    """The episodes in which it stopped at a limit. On a moving channel there is no end to converge to."""
    return sum(not each.metrics.get("converged", 1) for each in results.played(spec)) * (not results.task.moves)
