"""The leaderboard in Markdown. Each task's part stands alone, so that it can be measured without the others."""

import re
from pathlib import Path
from urllib.parse import quote

import numpy as np

from d2d_agents.storage import DESCRIPTION_FILE, load_provenance
from d2d_env import InputError
from d2d_env.registry import tasks
from d2d_train.dependencies import project_fingerprint
from d2d_train.evaluation import Results, tables
from d2d_train.leaderboard.picture import save_picture
from d2d_train.leaderboard.summary import HEAD, summary_row
from d2d_train.markdown import escape, markdown_table
from d2d_train.records import hardware, versions, write_text

_START, _END = "<!-- leaderboard -->", "<!-- /leaderboard -->"
_SUMMARY = re.compile(f"{_START}.*?{_END}", re.DOTALL)
_PAGE = """\
# Leaderboard

`d2d leaderboard` generates this page. Each task has its default options. Its policies play the same networks, which
training never draws.

![Each task's scores as shares of central's]({picture})

{summary}

- **Agent** is the shipped `pretrained`. Where it reads its neighbours, part of its position is due to
  [their messages](neighbours.md).
- `local-rule` is the strongest untrained rule that reads only its own observations. `central` is the strongest search
  that knows all gains. **Position** runs from the first (0%) to the second (100%). There is "no room" unless the
  second's lead is [clear of chance](evaluation.md#the-controls).
- **Learning adds** the agent's mean lead over the best untrained policy that reads no more than it does. That
  policy is named unless it is `local-rule`. The lead is "nothing" unless its interval lies above zero.
- **Score** is the mean, with the half-width of its 95% interval. ≤ marks a bound, which is no allocation.
- **Difference**, **median** and **won** compare with the task's reference policy, network by network. A tie is no win.
- **Reads** is the most that the policy [needs to know](algorithms.md#what-a-policy-reads).
- **Time** is the median CPU time of all of one episode's decisions. A solver's limits are part of its name.

{sections}
"""


def _markdown(table: tables.Table) -> str:
    return markdown_table([title[0].upper() + title[1:] for title in table.header], table.rows, table.numbers)


def _algorithm(run: str) -> str:
    """What trained a run of `d2d train`, and a space. Nothing for any other policy."""
    recipe = load_provenance(Path(run)).recipe if (Path(run) / DESCRIPTION_FILE).is_file() else {}
    return f"{escape(str(recipe['settings']['algo']))} " if "algo" in recipe.get("settings", {}) else ""


def _spread(results: Results, runs: list[str]) -> list[str]:
    parts = ["Training runs, on the same networks:", _markdown(tables.score_table(results, specs=runs))]
    algorithms = list(map(_algorithm, runs))
    for algorithm in dict.fromkeys(algorithms):
        summaries = [results.summary(run) for run, own in zip(runs, algorithms, strict=True) if own == algorithm]
        means, form = np.array([summary.score.mean for summary in summaries]), tables.score_format(summaries)
        if len(means) > 1:
            parts.append(
                f"Over the {len(means)} {algorithm}runs the score has a mean of {means.mean():{form}}, a standard "
                f"deviation of {means.std(ddof=1):{form}} and a range of {means.min():{form}} to {means.max():{form}}."
            )
    return parts


def _section(results: Results, runs: list[str], command: str) -> str:
    scenario = results.scenario
    ranking = {spec: summary for spec, summary in results.ranking().items() if spec not in runs}
    header, rows, numbers = tables.score_table(results, specs=ranking)
    for row, summary in zip(rows, ranking.values(), strict=True):
        row.insert(-1, tables.metric_text(summary, "decision_s"))
    table = tables.Table([*header[:-1], "time (ms)", header[-1]], rows, range(numbers.start, numbers.stop + 1))
    listed = {
        "Slow, and so played on the first networks only": [
            f"{each.name} on {each.episodes}" for each in ranking.values() if each.episodes < scenario.episodes
        ],
        "Stopped at a limit before converging or proving optimality": [
            f"{each.name} in {count} of {each.episodes}"
            for spec, each in ranking.items()
            if (count := tables.unconverged(results, spec))
        ],
        "Mean gap between a solver's result and its own bound": [
            f"{each.name} {each.details['gap']:.1%}" for each in ranking.values() if "gap" in each.details
        ],
    }
    notes = [tables.room_text(results), *(f"{title}: {'; '.join(each)}." for title, each in listed.items() if each)]
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    code = project_fingerprint("d2d_env", "d2d_baselines", "d2d_agents")[:8]
    parts = [
        f"## {escape(scenario.task)}",
        escape(f"Score: {results.task.score_name}, on {scenario.episodes} networks of seed {scenario.seed}."),
        _markdown(table),
        *map(escape, filter(None, [*notes, *tables.cautions(results)])),
        *(_spread(results, runs) if runs else []),
        f"<details><summary>Method</summary>\n\n    {command}\n\n{hardware()}; {libraries}; code {code}.\n\n</details>",
    ]
    return "\n\n".join(parts)


def _parts(page: Path) -> dict[str, tuple[str, str]]:
    """By task: the summary row and the section that the page has now."""
    text = page.read_text("utf-8", "replace") if page.exists() else ""
    summary = _SUMMARY.search(text)
    rows = [line for line in summary[0].splitlines() if line.startswith("|")][2:] if summary else []
    sections = [section.strip() for section in re.split(r"^(?=## )", text, flags=re.MULTILINE)[1:]]
    parts = {section.partition("\n")[0].removeprefix("## "): section for section in sections}
    return {name: (row, section) for name, section in parts.items() for row in rows if row.startswith(f"| {name}: ")}


def _summary(parts: dict[str, tuple[str, str]]) -> str:
    return "\n".join([_START, "", HEAD, *(row for row, _ in parts.values()), "", _END])


def update_page(page: Path, results: Results, runs: list[str], command: str) -> None:
    """Replace one task's part, and keep the others. `runs` names the policies that are training runs."""
    parts = _parts(page) | {escape(results.scenario.task): (summary_row(results), _section(results, runs, command))}
    parts = {name: parts[name] for name in [*map(escape, tasks()), *parts] if name in parts}
    sections = "\n\n".join(section for _, section in parts.values())
    picture = quote(save_picture([row for row, _ in parts.values()], page))
    write_text(page, _PAGE.format(picture=picture, summary=_summary(parts), sections=sections))


def text_with_summary(file: Path, page: Path) -> str:
    """The text of `file`, with the page's summary table between its two marks."""
    try:
        text, count = _SUMMARY.subn(lambda _: _summary(_parts(page)), file.read_bytes().decode())
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text.") from None
    if not count:
        raise InputError(f"{file} needs the lines {_START} and {_END}, between which the table goes.")
    return text
