"""One row per task: what learning adds to the paper's best method and to the strongest untrained rule."""

from typing import get_args

from d2d_baselines.algorithm import Reads
from d2d_train.evaluation import Results, tables
from d2d_train.evaluation.results import Summary
from d2d_train.evaluation.specs import CENTRAL, LOCAL_RULE, PRETRAINED, kind_of
from d2d_train.leaderboard.rows import papers_methods
from d2d_train.markdown import markdown_table

_HEADER = (
    *("Task", "Agent", "Paper's best method", LOCAL_RULE, CENTRAL, "Agent's position"),
    *("Agent less paper's best", f"Agent less {LOCAL_RULE}", "Learning adds"),
)
_NUMBERS = (1, 3, 4, 5)
_LONGEST_SPEC = 40
HEAD = markdown_table(_HEADER, [], _NUMBERS)


def _short(spec: str) -> str:
    return spec if len(spec) <= _LONGEST_SPEC else f"tuned {spec.partition(':')[0]}"


def _paired(results: Results, rival: str | None, form: str) -> str:
    if rival not in results.entrants or PRETRAINED not in results.entrants:
        return tables.ABSENT
    gap = results.difference(PRETRAINED, rival)
    ties = f", ties {tables.share_text(gap.ties)}" if gap.ties else ""
    return f"{gap.mean:+z{form}}, median {tables.median_text(gap, form)}, wins {tables.share_text(gap.wins)}{ties}"


def _verdict(ranking: dict[str, Summary], results: Results, form: str) -> str:
    """To the best untrained policy that reads no more than the agent, which is named unless it is `local-rule`.

    A lead counts if its interval lies above zero, and if more networks are won than lost.
    """
    if not {PRETRAINED, LOCAL_RULE} <= set(ranking):
        return tables.ABSENT
    fair = get_args(Reads)[: get_args(Reads).index(ranking[PRETRAINED].reads) + 1]
    untrained = (spec for spec in ranking if kind_of(spec) == "baseline" and ranking[spec].reads in fair)
    rival = next(untrained, LOCAL_RULE)
    gap, base = results.difference(PRETRAINED, rival), abs(ranking[rival].score.mean)
    over = "" if rival == LOCAL_RULE else f" to {_short(rival)} ({ranking[rival].score.mean:{form}})"
    if gap.low <= 0:
        return f"nothing{over}"
    lead = f"{gap.mean / base:.1%}" if base else f"{gap.mean:.3g}"
    return f"{lead}{over}" + ("" if gap.wins > 1 - gap.wins - gap.ties else ", in the mean only")


def summary_row(results: Results) -> str:
    """The task's line of the Markdown table under `HEAD`."""
    ranking = results.ranking()
    form = tables.score_format(ranking.values())
    methods = papers_methods(results.scenario.task, results.task)
    best = next((spec for spec, summary in ranking.items() if spec in methods and not summary.bound), None)

    def score(spec: str | None) -> str:
        return format(ranking[spec].score.mean, form) if spec in ranking else tables.ABSENT

    name = best and _short(best)
    if best and ranking[best].episodes < results.scenario.episodes:
        name = f"{name}, on {ranking[best].episodes} networks"
    cells = [
        f"{results.scenario.task}: {results.task.score_name}",
        score(PRETRAINED),
        f"{score(best)} ({name})" if best else tables.ABSENT,
        score(LOCAL_RULE),
        score(CENTRAL),
        tables.position_text(results, ranking[PRETRAINED]) if PRETRAINED in ranking else tables.ABSENT,
        _paired(results, best, form),
        _paired(results, LOCAL_RULE, form),
        _verdict(ranking, results, form),
    ]
    return markdown_table(_HEADER, [cells], _NUMBERS).splitlines()[-1]
