"""The dedicated mode: Table I and Figures 2-5."""

from functools import partial
from typing import Any

import numpy as np

from d2d_baselines import make
from d2d_env import drop
from d2d_train.evaluation.intervals import mean_interval, ratio_interval
from d2d_train.reproduce.abrardo.scoring import EFFICIENCY, sum_rate
from d2d_train.reproduce.criteria import (
    interval_above,
    mean_above,
    mean_between,
    mean_within,
)
from d2d_train.reproduce.study import Study

POLICIES = ("iadrmp-ms", "iadrmp", "scale", "iwf")
TABLE_I = {
    1: (285.26, 283.33, 273.41, 246.43),
    3: (844.72, 837.49, 825.67, 714.92),
    7: (1840.06, 1833.02, 1807.49, 1527.7),
}
MARKERS = ("o", "x", "+", "s")
NO_MASK = {"limit_w": 1e6}
"""The fitted set-up: eNBs tolerate so much interference that the mask lies far above every budget."""


def _table_row(seed: int, options: dict[str, Any], cells: int, episode: int) -> list[float]:
    """The policies' sum rates, whether SCALE converged, and IADRMP's sum rate with the printed channel."""
    overlay = partial(drop, "Overlay-v0", seed, episode, num_cells=cells, **options)
    network = overlay()
    printed = overlay(gain_at_1m_db=0, d2d_uniform_in="distance")
    solutions = {spec: make(spec).solve(network, episode) for spec in POLICIES}
    rates = [network.rate(solution.power_w).sum() for solution in solutions.values()]
    return [*rates, solutions["scale"].converged, sum_rate("iadrmp", printed)]


def table_and_networks(study: Study, options: dict[str, Any]) -> None:
    """Record Table I in `study`, with these `options` of `Overlay-v0`. Figures 2-4 show its first 20 networks.

    Every size gets 700 cells. With the paper's 100 networks, the mean at one cell would be uncertain by 5%.
    """
    for number, (cells, published) in enumerate(TABLE_I.items(), 2):
        rows = np.array(study.map(partial(_table_row, study.seed, options, cells), range(study.size(700, 42) // cells)))
        multi, single, scale, iwf, settled, printed = rows.T
        where = f"Table I, B={cells}"
        for spec, value, rates in zip(POLICIES, published, rows.T, strict=False):
            study.near(where, f"{spec} sum rate", value, mean_interval(rates), 0.12, fitted=True)
        study.near(where, "iadrmp sum rate, printed channel", published[1], mean_interval(printed), 0.12)
        for spec, value, rates, margin in (
            ("iadrmp-ms", published[0], multi, 0.01),
            ("scale", published[2], scale, 0.01),
            ("iwf", published[3], iwf, 0.04),
        ):
            expected = round(value / published[1], 3)
            study.claim(
                where, f"{spec} / iadrmp", expected, ratio_interval(rates, single), mean_within(margin, expected)
            )
        study.claim(where, "share of scale runs that converged", "not given", float(settled.mean()))
        wins = mean_interval(single > scale)
        study.claim(f"Fig. {number}", "share of networks with iadrmp above scale", "most", wins, interval_above(0.5))
        with study.figure(f"figure-{number}", f"Fig. {number}: dedicated mode, B = {cells}") as axes:
            shown = rows[:20, : len(POLICIES)] / (8 * cells)
            networks = np.arange(1, len(shown) + 1)
            for spec, marker, values in zip(POLICIES, MARKERS, shown.T, strict=True):
                axes.plot(networks, values, marker=marker, fillstyle="none", linewidth=0.8, label=spec)
            axes.set(xlabel="network", ylabel=EFFICIENCY, xticks=networks[1::2])
            axes.figure.legend(loc="outside lower center", ncols=4)


def _traces(seed: int, options: dict[str, Any], episode: int) -> list[tuple[tuple[float, ...], bool]]:
    network = drop("Overlay-v0", seed, episode, num_cells=7, **options)
    solutions = [make(spec).solve(network) for spec in POLICIES[1:]]
    return [(solution.trace, solution.converged) for solution in solutions]


def _rounds_to_99(trace: tuple[float, ...]) -> int:
    return int(np.argmax(np.array(trace) >= 0.99 * trace[-1]))


def convergence(study: Study, options: dict[str, Any]) -> None:
    """Record Figure 5 in `study`, with these `options` of `Overlay-v0`."""
    runs = study.map(partial(_traces, study.seed, options), range(study.size(100, 6)))
    iadrmp, scale = ([_rounds_to_99(run[index][0]) for run in runs] for index in (0, 1))
    study.claim("Fig. 5", "iadrmp: rounds to 99% of its final sum rate", "rather limited", mean_interval(iadrmp))
    study.claim(
        "Fig. 5", "those rounds, scale / iadrmp", "similar", ratio_interval(scale, iadrmp), mean_between(0.5, 2)
    )
    restless = mean_interval([not run[2][1] for run in runs])
    study.claim("Fig. 5", "share of iwf runs unsettled after 100 rounds", "typical", restless, mean_above(0.5))
    with study.figure("figure-5", "Fig. 5: convergence on one network, B = 7") as axes:
        for index, (spec, (trace, _)) in enumerate(zip(POLICIES[1:], runs[0], strict=True), 1):
            axes.plot(
                np.pad(trace, (0, 30), "edge")[:31], f"C{index}", marker=MARKERS[index], fillstyle="none", label=spec
            )
        axes.set(xlabel="round", ylabel="sum rate (bit/s/Hz)")
        axes.legend()


def _in_both_orders(seed: int, options: dict[str, Any], episode: int) -> tuple[float, float, bool]:
    network = drop("Overlay-v0", seed, episode, num_cells=3, **options)
    fixed, shuffled = (make(f"iadrmp:order={order}").solve(network, episode) for order in ("agents", "random"))
    return fixed.trace[-1], shuffled.trace[-1], shuffled.converged


def random_order(study: Study, options: dict[str, Any]) -> None:
    """Record Section V's claim that links need no agreed order in `study`, with these `options` of `Overlay-v0`."""
    runs = study.map(partial(_in_both_orders, study.seed, options), range(study.size(200, 6)))
    fixed, shuffled, settled = np.array(runs).T
    study.claim(
        "Section V",
        "share of runs in a random order that converged",
        1,
        float(settled.mean()),
        mean_between(1, 1, "all"),
    )
    study.claim("Section V", "sum rate, random order / fixed order", "not given", ratio_interval(shuffled, fixed))
