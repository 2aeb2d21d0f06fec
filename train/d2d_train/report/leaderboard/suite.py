"""The section with which the leaderboard opens, and the README's table."""

from pathlib import Path
from urllib.parse import quote

import matplotlib

from d2d_train.evaluation.tables import Table
from d2d_train.report.suite_figures import curves_figure, profile_figure, tasks_figure
from d2d_train.runtime.markdown import escape, markdown_table
from d2d_train.runtime.paper_figure import STYLE
from d2d_train.suite import SuiteResults, tables
from d2d_train.suite.definition import RULE

_PICTURE_WIDTH_IN = 5.6


def _markdown(table: Table) -> str:
    return markdown_table(*table)


def scaled_text(results: SuiteResults) -> str:
    """Return the Markdown table of the rule's and each policy's scaled scores."""
    return _markdown(tables.scaled_table(results.compared, list(results.controls[RULE].tasks)))


def _pictures(results: SuiteResults, page: Path) -> list[str]:
    """Save the figures beside the page, and return the Markdown that shows each."""
    rows = results.compared
    shown = []
    with matplotlib.rc_context(STYLE):
        figures = {
            "suite": ("Each task's scaled scores", tasks_figure(rows, list(rows[0].tasks), _PICTURE_WIDTH_IN)),
            "profile": ("Performance profiles", profile_figure(rows)),
        }
        for number, figure in enumerate(filter(None, map(curves_figure, rows)), start=1):
            figures[f"curves-{number}"] = "Learning curves", figure
        for name, (caption, figure) in figures.items():
            path = page.with_name(f"{page.stem}-{name}.png")
            figure.savefig(path, dpi=130)
            shown.append(f"![{caption}]({quote(path.name)})")
    return shown


def suite_section(results: SuiteResults, commands: dict[str, str], page: Path) -> str:
    """Return the section, and save its figures. `commands` has for each SPEC the command that measured it."""
    first_picture, *pictures = _pictures(results, page)
    parts = [
        f"## The suite {escape(results.suite)}",
        escape(" ".join(tables.LEGEND)) + " [The suite's page](suite.md) has the protocol.",
        first_picture,
    ]
    for title, table in results.tables().items():
        parts += [f"### {title}", _markdown(table)]
    parts += ["\n".join(f"- {escape(line)}" for line in results.cautions), *pictures]
    method = "\n".join(f"    {command}" for command in dict.fromkeys(commands.values()))
    parts.append(f"<details><summary>Method</summary>\n\n{method}\n\n{escape(results.hardware)}.\n\n</details>")
    return "\n\n".join(filter(None, parts))
