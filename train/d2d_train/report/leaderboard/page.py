"""The leaderboard's entries as a Markdown page."""

from pathlib import Path
from urllib.parse import quote

from d2d_env import InputError
from d2d_train.evaluation.tables import TEXT_COLUMNS
from d2d_train.report.leaderboard.entries import Entry, Leaderboard
from d2d_train.report.leaderboard.picture import save_picture
from d2d_train.report.leaderboard.suite import suite_section
from d2d_train.report.leaderboard.summary import summary_text
from d2d_train.runtime.markdown import escape, markdown_table
from d2d_train.runtime.records import write_text

TASKS_MARK = "leaderboard"
SUITE_MARK = "suite"
_OPENING = """\
# Leaderboard

`d2d leaderboard` keeps its results in [a JSON file]({data}), and writes this page from it.
On each task, all policies play the same networks, which training never draws."""
_TASKS = """\
## Single tasks

A task has its default options, unless its row names others.

![Each task's scores as shares of central's]({picture})

{summary}

- **Agent** is the shipped `pretrained`.
- **Best rule that knows as much** is the best policy that is not learned, and reads no more than the agent.
- **Central search** is `central`. Where devices measure late or with errors, it is `central:gains=measured`.
- **Learning adds** the agent's mean lead over that rule. It is "nothing" unless the lead's interval lies above zero.

Each task's table has [the columns of any evaluation](results-reference.md#columns).
Differences are taken to the row marked "reference".
Position is the share of the task's [room](controls.md#room) that a policy covers. Below -100% it is left out.
A solver's limits are part of its name."""


def _table(rows: list[dict[str, str]]) -> str:
    header = list(rows[0])
    numbers = [index for index, title in enumerate(header) if title not in ("policy", *TEXT_COLUMNS)]
    return markdown_table(
        [title[0].upper() + title[1:] for title in header], [[*row.values()] for row in rows], numbers
    )


def _section(task: str, entry: Entry) -> str:
    parts = [
        f"## {escape(task)}",
        escape(f"Score: {entry.heading}."),
        _table(entry.scores),
        "\n".join(f"- {escape(line)}" for line in entry.remarks),
        *(["Training runs, on the same networks:", _table(entry.runs)] if entry.runs else []),
        *map(escape, entry.spread),
        f"<details><summary>Method</summary>\n\n    {entry.command}\n\n{entry.measured_with}.\n\n</details>",
    ]
    return "\n\n".join(filter(None, parts))


def _marked(mark: str, text: str) -> str:
    return f"<!-- {mark} -->\n\n{text}\n\n<!-- /{mark} -->"


def tasks_summary(board: Leaderboard) -> str:
    return summary_text(entry.summary for entry in board.tasks.values())


def data_file(page: Path) -> Path:
    return page.with_suffix(".json")


def write_page(page: Path, board: Leaderboard) -> None:
    """Write the data, the page, and its pictures beside it."""
    write_text(data_file(page), board.model_dump_json(indent=1) + "\n")
    parts = [_OPENING.format(data=quote(data_file(page).name))]
    if board.suite:
        parts.append(suite_section(board.suite, board.suite_commands, page))
    if board.tasks:
        picture = quote(save_picture({task: entry.summary.shares for task, entry in board.tasks.items()}, page))
        parts.append(_TASKS.format(picture=picture, summary=_marked(TASKS_MARK, tasks_summary(board))))
        parts += [_section(task, entry) for task, entry in board.tasks.items()]
    write_text(page, "\n\n".join(parts) + "\n")


def text_with(file: Path, mark: str, table: str) -> str:
    """Return the text of `file`, with `table` between the two comments of that mark."""
    start = f"<!-- {mark} -->"
    end = f"<!-- /{mark} -->"
    try:
        before, _, rest = file.read_bytes().decode().partition(start)
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text.") from None
    if end not in rest:
        raise InputError(f"{file} needs the lines {start} and {end}, between which the table goes.")
    return before + _marked(mark, table) + rest.partition(end)[2]
