"""The figures of an evaluation on a suite."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from d2d_train.runtime.paper_figure import add_legend, curve_style, new_axes
from d2d_train.runtime.terminal import printable
from d2d_train.suite.aggregate import performance_profile
from d2d_train.suite.definition import RULE
from d2d_train.suite.rows import Row

_SCALED = "Scaled score: 0 is random, 1 is central search"
_BAND = 0.6
"""The height over which a task's marks are spread, in rows."""
_PANELS_PER_LINE = 4


def _scaled(row: Row) -> list[float]:
    return [score for each in row.tasks.values() for score in each.scaled]


def profile_figure(rows: Sequence[Row]) -> Figure:
    """For each score, the share of a policy's runs on all tasks that lie above it. Only complete rows are drawn."""
    figure, axes = new_axes("Scaled score", "Share of runs above it")
    scores = [score for row in rows for score in _scaled(row)]
    thresholds = np.linspace(min(*scores, 0.0) - 0.02, max(*scores, 1.0) + 0.02, 1000)
    lines = []
    names = []
    for index, row in enumerate(rows):
        if row.score is not None:
            shares = performance_profile(_scaled(row), thresholds)
            lines += axes.plot(thresholds, shares, **curve_style(index, thresholds.size))
            names.append(row.name)
    add_legend(figure, lines, names)
    return figure


def tasks_figure(rows: Sequence[Row], tasks: Sequence[str], width_in: float | None = None) -> Figure:
    """A mark for each task, policy and seed. Under them stands each policy's aggregate, with its interval."""
    figure, axes = new_axes(_SCALED, height_in=0.7 + 0.27 * (len(tasks) + 1))
    figure.set_figwidth(width_in or figure.get_figwidth())
    lines = []
    for index, row in enumerate(rows):
        offset = _BAND * ((index + 0.5) / len(rows) - 0.5)
        style: dict[str, Any] = curve_style(index) | {"linestyle": "", "fillstyle": "full"}
        points = [(score, tasks.index(task) + offset) for task, each in row.tasks.items() for score in each.scaled]
        if row.score is not None:
            height = len(tasks) + offset
            points.append((row.score.mean, height))
            axes.plot([row.score.low, row.score.high], [height, height], color=style["color"], linewidth=1.2)
        lines += axes.plot(*zip(*points, strict=True), **style)
    for place in range(len(tasks), -1, -2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.88" if place == len(tasks) else "0.96", zorder=0)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(tasks) + 1), [*tasks, "Aggregate"])
    axes.set_ylim(len(tasks) + 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    add_legend(figure, lines, [row.name for row in rows])
    return figure


def curves_figure(row: Row) -> Figure | None:
    """A panel for each task, with each seed's validation scores beside the rule's. None if the row has no curves."""
    curves = {task: each.curve for task, each in row.tasks.items() if each.curve}
    if not curves:
        return None
    lines = -(-len(curves) // _PANELS_PER_LINE)
    figure = Figure((7.2, 0.5 + 1.6 * lines), layout="constrained")
    for place, (task, curve) in enumerate(curves.items(), start=1):
        axes = figure.add_subplot(lines, _PANELS_PER_LINE, place, title=task)
        for scores in curve.by_seed.values():
            axes.plot(curve.decisions, scores, color="tab:blue", linewidth=0.9, marker="o", markersize=2)
        if RULE in curve.controls:
            axes.axhline(curve.controls[RULE], color="black", linestyle="--", linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    key = f"Each line is a seed of {printable(row.name)}. The dashed line is {RULE}."
    figure.supxlabel(f"Decisions in training\n{key}", fontsize=8)
    figure.supylabel("Score on validation networks", fontsize=8)
    return figure
