"""An evaluation's tables in the terminal."""

from collections.abc import Iterable

from rich.console import Console

from d2d_train.evaluation import tables
from d2d_train.evaluation.results import Results
from d2d_train.terminal import show, show_table

_NAME_WIDTH = 17


def _width(table: tables.Table, columns: Iterable[int]) -> int:
    return sum(2 + max(len(row[index]) for row in (table.header, *table.rows)) for index in columns)


def _show_scores(table: tables.Table) -> bool:
    """Numbers never fold. If they leave the names too little room, the paired ones get a table of their own.

    Returns whether there was room for the last column, which says what each policy reads.
    """
    room, every = Console().width, range(len(table.header))
    if _width(table, every) <= room + 2:
        show_table(*table)
        return True
    paired = [index for index in table.numbers if table.header[index] in ("difference", "median", "won", "tied")]
    if not paired or _width(table, table.numbers) + _NAME_WIDTH <= room:
        show_table(*table.columns([0, *table.numbers]))
        return False
    rest = [index for index in every if index not in paired]
    fits = _width(table, rest) <= room + 2
    show_table(*table.columns(rest if fits else rest[:-1]))
    show_table(*table.columns([0, *paired]))
    return fits


def _reads(table: tables.Table) -> list[str]:
    levels = dict.fromkeys(row[-1] for row in table.rows)
    return [f"Reads {level}: {'; '.join(row[0] for row in table.rows if row[-1] == level)}" for level in levels]


def show_results(results: Results) -> None:
    """Print the tables, and all that must be said beside them."""
    show("\n".join([tables.heading(results), *tables.read_lines(results), ""]))
    for point in results.episodes:
        if point:
            show(point)
        scores = tables.score_table(results, point)
        lines = [] if _show_scores(scores) else _reads(scores)
    if not results.scenario.sweep:
        show_table(*tables.metric_table(results))
        if (signalling := tables.signalling_table(results)).rows:
            show_table(*signalling)
        lines += tables.details(results)
    for line in [*lines, *[""] * bool(lines), *tables.legend(results), *tables.cautions(results)]:
        show(line)
