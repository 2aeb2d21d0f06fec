"""The leaderboard in Markdown."""

import numpy as np

from d2d_train.evaluation import Results, tables
from d2d_train.markdown import escape, markdown_table
from d2d_train.records import hardware, versions

_INTRODUCTION = """\
# Leaderboard

This page is generated. To rebuild it:

```
{command}
```

Each task has its default options. Every policy plays the same {episodes} networks of seed {seed}, which training never
draws, through `env.step`.

- **Score** is the mean with the half-width of its 95% interval. ≤ marks a bound, which is no allocation.
- **Difference** is to the task's reference policy, paired by network, and orders the rows. A gap counts when it is
  larger than its ±.
- **Networks** is lower for some policies that are slow to play, which get only the first few. Compare those by their
  difference, not their score. A solver's limits are part of its name.
- **Reads** is the most that the policy needs to know.
- **Time** is the median CPU time of all of one episode's decisions, without compilation. A classical algorithm solves a
  still network once; a learned agent decides at every step.

Hardware: {hardware}. Versions: {versions}."""


def _spread(results: Results, runs: list[str], form: str) -> list[str]:
    summaries = [results.summary(run) for run in runs]
    rows = [[run, *tables.score_cells(summary, form, False)] for run, summary in zip(runs, summaries, strict=True)]
    parts = ["Training runs, on the same networks:", markdown_table(("Run", "Score", "Difference"), rows, (1, 2))]
    if len(runs) > 1:
        means = np.array([summary.score.mean for summary in summaries])
        parts.append(
            f"Over these {len(runs)} runs the score has a mean of {means.mean():{form}}, a standard deviation of "
            f"{means.std(ddof=1):{form}} and a range of {means.min():{form}} to {means.max():{form}}."
        )
    return parts


def _section(results: Results, runs: list[str]) -> list[str]:
    ranking = {spec: summary for spec, summary in results.ranking().items() if spec not in runs}
    form = tables.score_format(ranking.values())
    rows = [
        [
            spec,
            *tables.score_cells(summary, form, spec == results.reference),
            str(summary.episodes),
            tables.metric_text(summary, "decision_s"),
            summary.reads,
        ]
        for spec, summary in ranking.items()
    ]
    unfinished = [
        f"{spec} in {count} of {summary.episodes}"
        for spec, summary in ranking.items()
        if (count := round((1 - summary.metrics.get("converged", 1)) * summary.episodes))
    ]
    parts = [
        f"## {escape(results.scenario.task)}",
        f"Score: {escape(results.task.score_name)}.",
        markdown_table(("Policy", "Score", "Difference", "Networks", "Time (ms)", "Reads"), rows, range(1, 5)),
    ]
    if unfinished and results.task.speed_mps == 0:
        parts.append(escape(f"Stopped at a limit before converging or proving optimality: {'; '.join(unfinished)}."))
    gaps = [f"{spec} {each.details['gap']:.1%}" for spec, each in ranking.items() if "gap" in each.details]
    if gaps:
        parts.append(escape(f"Mean gap between a solver's result and its own bound: {'; '.join(gaps)}."))
    return parts + (_spread(results, runs, form) if runs else [])


def leaderboard_page(evaluations: list[Results], runs: dict[str, list[str]], command: str) -> str:
    """`runs` names, by task, the policies that are training runs."""
    scenario = evaluations[0].scenario
    introduction = _INTRODUCTION.format(
        command=command,
        episodes=scenario.episodes,
        seed=scenario.seed,
        hardware=hardware(),
        versions=", ".join(f"{name} {version}" for name, version in versions().items()),
    )
    sections = [part for results in evaluations for part in _section(results, runs.get(results.scenario.task, []))]
    return "\n\n".join([introduction, *sections]) + "\n"
