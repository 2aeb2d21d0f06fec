"""An evaluation's report: one self-contained HTML page, with PDF figures and a LaTeX table beside it."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from d2d_train.evaluation import Results, notes, tables
from d2d_train.evaluation.run import SAMPLED_EPISODES
from d2d_train.evaluation.scenario_file import scenario_text
from d2d_train.report.figures import NAMES, SECTIONS, Plot
from d2d_train.report.latex import latex_table
from d2d_train.report.suite_figures import curves_figure, profile_figure, tasks_figure
from d2d_train.report.validation_log import log_validation
from d2d_train.runtime.paper_figure import STYLE
from d2d_train.runtime.records import hardware, versions, write_text
from d2d_train.runtime.terminal import foldable_parts, note
from d2d_train.suite import SuiteResults
from d2d_train.suite.tables import LEGEND

__all__ = ["log_validation", "write_report"]


def _saved(plot: Plot, folder: Path) -> dict[str, str]:
    """Save the PDF, and return what the page needs."""
    svg = io.BytesIO()
    plot.figure.savefig(folder / f"{plot.name}.pdf")
    plot.figure.savefig(svg, format="svg")
    return {"section": plot.section, "caption": plot.caption, "svg": base64.b64encode(svg.getvalue()).decode()}


def _figures(results: Results, folder: Path) -> tuple[list[dict[str, str]], list[str]]:
    """Save the figures, and return them with a sentence for each kind that failed."""
    for name in NAMES:
        for earlier in folder.glob(f"{name}.pdf"):
            earlier.unlink()
    figures, failures = [], []
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for kind, section in SECTIONS.items():
            try:
                for plot in section(results):
                    figures.append(_saved(plot, folder))
            except Exception as error:  # Drawing runs a user's code too: a task's picture, or a policy's replay.
                failures.append(f"A figure of the {kind} is missing, because of {type(error).__name__}: {error}")
                note(failures[-1])
    return figures, failures


def _write_page(out: Path, template: str, **content: Any) -> None:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    write_text(out / "report.html", templates.get_template(template).render(parts=foldable_parts, **content))


def _write_suite_report(results: SuiteResults, out: Path) -> None:
    write_text(out / "results.json", results.model_dump_json(indent=2) + "\n")
    rows = results.compared
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        plots = [
            Plot("scores", "tasks", "Scaled scores on each task", tasks_figure(rows, list(rows[0].tasks))),
            Plot("scores", "profile", "Performance profiles", profile_figure(rows)),
        ]
        for number, figure in enumerate(filter(None, map(curves_figure, rows)), start=1):
            plots.append(Plot("curves", f"curves-{number}", "Learning curves", figure))
        figures = [_saved(plot, out / "figures") for plot in plots]
    said = results.model_dump(include={"suite", "versions", "hardware"})
    _write_page(
        out, "suite.html", tables=results.tables(), cautions=results.cautions, legend=LEGEND, figures=figures, **said
    )


def write_report(results: Results | SuiteResults, out: str | Path) -> None:
    """Write an evaluation's report as a web page, with the table and the figures for a paper beside it.

    A figure that cannot be drawn is left out, and both the page and stderr say why.

    Args:
        results: What `d2d_train.evaluation.evaluate` or `d2d_train.suite.evaluate_suite` returned.
        out: The folder, which is made if needed. It gets `report.html`, `table.tex` and `figures/*.pdf`, which replace
            those of an earlier report. A suite's report has `results.json` in place of the table.

    Example:
        >>> from d2d_train.evaluation import Scenario, evaluate
        >>> scenario = Scenario(task="Overlay-v0", policies=["iwf"], episodes=2, controls=False)
        >>> write_report(evaluate(scenario, progress=False), "results")
        >>> Path("results/figures/scores.pdf").exists()
        True
    """
    out = Path(out)
    folder = out / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(results, SuiteResults):
        _write_suite_report(results, out)
        return
    write_text(out / "table.tex", latex_table(results))
    figures, failures = _figures(results, folder)
    _write_page(
        out,
        "page.html",
        task=results.scenario.task,
        has_rates=results.task.has_rates,
        heading=notes.heading(results),
        point=next(iter(results.episodes)),
        sweep=tables.sweep_table(results) if results.scenario.sweep else None,
        scores=tables.score_table(results),
        metrics=tables.metric_table(results),
        signalling=tables.signalling_table(results),
        legend=notes.legend(results),
        details=notes.details(results),
        read=notes.read_lines(results),
        cautions=[*notes.cautions(results), *failures],
        room=notes.room_text(results),
        figures=figures,
        sampled=min(SAMPLED_EPISODES, results.scenario.episodes),
        whole_episodes=any("link_is_cellular" in results.played(spec)[0].samples for spec in results.policies),
        config=scenario_text(results.scenario, out, results.options),
        versions=versions(),
        hardware=hardware(),
    )
