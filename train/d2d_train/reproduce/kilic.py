"""Kılıç and Girici, "Joint channel and power allocation for device-to-device underlay": Tables 3-4, Figures 3-6."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import d2d_env
from d2d_baselines import make
from d2d_env.base.arrays import Array
from d2d_train.evaluation.intervals import Interval, mean_interval
from d2d_train.reproduce.criteria import (
    interval_above,
    mean_above,
    mean_below,
    mean_between,
    mean_within,
)
from d2d_train.reproduce.measures import draw_means, percent_above, percent_below
from d2d_train.reproduce.study import Study

GREEDY = ("iaca", "w-iaca", "cubs")
TABLE_3_PAIRS = (35, 40, 45, 50, 55, 60)
TABLE_3 = {
    "mip": (25.32, 28.63, 32.31, 35.63, 39.16, 41.93),
    "iaca": (23.59, 26.31, 29.07, 31.90, 34.35, 35.89),
    "w-iaca": (22.76, 25.84, 28.43, 31.11, 34.23, 35.80),
    "cubs": (23.33, 26.24, 29.30, 31.82, 34.77, 36.59),
}
TABLE_4_ROUNDS = (1, 3, 5, 7)
TABLE_4 = {
    (5, 25): {"mip": (6.87, 8.01, 8.41, 8.65), "iaca": (5.87, 6.36, 6.43, 6.52)},
    (5, 50): {"mip": (10.15, 13.06, 14.12, 14.48), "iaca": (8.44, 9.50, 9.78, 9.89)},
    (15, 25): {"mip": (15.62, 16.46, 16.55, 16.73), "iaca": (13.58, 14.77, 15.00, 15.24)},
    (15, 50): {"mip": (27.53, 31.20, 32.07, 32.41), "iaca": (22.42, 25.29, 26.42, 27.02)},
    (25, 25): {"mip": (18.99, 19.08, 19.40, 19.24), "iaca": (17.88, 18.55, 18.61, 18.85)},
    (25, 50): {"mip": (35.35, 36.71, 36.72, 36.88), "iaca": (30.81, 32.88, 33.57, 34.00)},
}
FIGURES = {3: (10, 20, 0.08), 4: (10, 25, 0.14), 5: (15, 20, 0.05), 6: (15, 25, 0.10)}
"""The neighbour threshold and the target in dB, and the most by which IACA is said to trail the MIP with 25 users."""
FIGURE_USERS = (5, 15, 25)
FIGURE_PAIRS = (25, 30, 35, 40, 45, 50)
ENTRY_TOLERANCE = 0.15
READINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("", {}),
    "no fast fading": ("", {"fading": "none"}),
    "printed Eq. 3": ("", {"cellular_interference": False}),
    "printed stop": ("stop=no-gain", {}),
}
"""Ways to read the paper: an option of every policy, and options of the task."""

Entry = tuple[str, float, Array]
"""A table entry's name, its published value and the pairs served in each network."""


class Setting(NamedTuple):
    """Options of Admission-v0."""

    num_rbs: int
    d2d_per_cell: int
    neighbour_db: float = 10
    target_db: float = 20


def _solve(spec: str, options: dict[str, Any], seed: int, episode: int) -> list[float]:
    """Pairs served after rounds 1 to 7, and the solver's gap."""
    solution = make(spec).solve(d2d_env.drop("Admission-v0", seed, episode, **options))
    return [*np.pad(solution.trace, (0, 8 - len(solution.trace)), "edge")[1:], solution.details.get("gap", 0.0)]


class Runs:
    """Solves each network once. The MIP gets the first few of the networks that the greedy rules get."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.gaps = list[float]()
        self._served: dict[Any, Array] = {}

    def _limit(self, setting: Setting) -> str:
        """Even one node of a large program takes about a second, so a quick run keeps the solver's greedy start."""
        if self.study.quick and setting.num_rbs * setting.d2d_per_cell > 250:
            return "time_limit_s=0"
        return f"node_limit={1 if self.study.quick else 100_000}"

    def served(self, policy: str, setting: Setting, few: bool = False, option: str = "", **more: Any) -> Array:
        """Return the pairs served, `[network, round]`. With `few`, the MIP solves half as many networks."""
        size = self.study.size
        key = (policy, setting, option, *more.items())
        count = size(100, 8) if policy != "mip" else size(10, 2) if few else size(20, 2)
        if len(self._served.get(key, ())) < count:
            spec = f"{policy}:{option},{self._limit(setting) if policy == 'mip' else ''}"
            solve = partial(_solve, spec, setting._asdict() | more, self.study.seed)
            rows = np.array(self.study.map(solve, range(count)))
            self._served[key] = rows[:, :-1]
            if policy == "mip":
                self.gaps += rows[:, -1].tolist()
        return self._served[key][:count]

    def total(self, policy: str, settings: Sequence[Setting], few: bool = False) -> Array:
        """[network]: pairs served after the last round, averaged over settings."""
        return np.mean([self.served(policy, setting, few)[:, -1] for setting in settings], axis=0)


def _shortfall(greedy: Array, mip: Array) -> Interval:
    """How far a greedy rule trails the MIP on the same networks, in percent."""
    return percent_below(greedy[: len(mip)], mip)


def _above_zero(study: Study, where: str, quantity: str, differences: Array) -> None:
    study.claim(where, quantity, "above 0", mean_interval(differences), interval_above(0))


def _within_points(study: Study, where: str, quantity: str, published: float, measured: Interval, points: int) -> None:
    """Record a percentage that matches if it is within so many points of the published one."""
    study.claim(where, quantity, published, measured, mean_within(points, published, f"within {points} points"))


def _entries(study: Study, where: str, entries: list[Entry]) -> None:
    for quantity, published, served in entries:
        study.near(where, quantity, published, mean_interval(served), ENTRY_TOLERANCE, fitted=True)
    error = 100 * float(np.mean([abs(served.mean() / published - 1) for _, published, served in entries]))
    study.claim(where, "mean absolute error of the entries, %", 0, error, mean_below(15, "under 15%"), fitted=True)


def _table_3(study: Study, runs: Runs) -> None:
    settings = [Setting(20, pairs) for pairs in TABLE_3_PAIRS]
    entries = list[Entry]()
    with study.figure("table-3", "Table 3: 20 cellular users (crosses: published; bars: 95%)", 2, 2) as grid:
        for axes, (policy, published) in zip(grid.flat, TABLE_3.items(), strict=True):
            served = [runs.served(policy, setting)[:, -1] for setting in settings]
            entries += zip((f"{policy}, {pairs} pairs" for pairs in TABLE_3_PAIRS), published, served, strict=True)
            draw_means(axes, TABLE_3_PAIRS, served, capsize=3, marker="o")
            axes.plot(TABLE_3_PAIRS, published, "x:", color="C0")
            axes.set(title=policy, xlabel="D2D pairs", ylabel="pairs served", ylim=(20, 55))
    _entries(study, "Table 3", entries)
    mip = runs.total("mip", settings)
    greedy = {policy: runs.total(policy, settings) for policy in GREEDY}
    for policy, total in greedy.items():
        _above_zero(study, "Table 3", f"mip - {policy}, pairs", mip - total[: len(mip)])
    for policy in GREEDY[1:]:
        _above_zero(study, "Table 3", f"iaca - {policy}, pairs", greedy["iaca"] - greedy[policy])
    _within_points(study, "Table 3", "iaca below mip, %", 5, _shortfall(greedy["iaca"], mip), 3)


def _table_4(study: Study, runs: Runs) -> None:
    entries = list[Entry]()
    with study.figure("table-4", "Table 4: the effect of rounds (crosses: published; bars: 95%)", 3, 2) as grid:
        for axes, ((users, pairs), row) in zip(grid.flat, TABLE_4.items(), strict=True):
            for colour, (policy, published) in zip(("C0", "C1"), row.items(), strict=True):
                served = [runs.served(policy, Setting(users, pairs))[:, rounds - 1] for rounds in TABLE_4_ROUNDS]
                names = (f"{policy}, {users} users, {pairs} pairs, rounds={rounds}" for rounds in TABLE_4_ROUNDS)
                entries += zip(names, published, served, strict=True)
                draw_means(axes, TABLE_4_ROUNDS, served, capsize=3, marker="o", color=colour, label=policy)
                axes.plot(TABLE_4_ROUNDS, published, "x:", color=colour)
            axes.set(
                title=f"{users} users, {pairs} pairs", xlabel="rounds", ylabel="pairs served", xticks=TABLE_4_ROUNDS
            )
        grid[0, 0].legend()
    _entries(study, "Table 4", entries)
    for users, pairs, percent in ((5, 50, 40), (25, 25, 1.3)):
        first, last = runs.served("mip", Setting(users, pairs))[:, [0, -1]].T
        gain = percent_above(last, first)
        _within_points(study, "Table 4", f"mip, {users} users, {pairs} pairs: gain from rounds, %", percent, gain, 10)
    for (users, pairs), row in TABLE_4.items():
        first, last = runs.served("iaca", Setting(users, pairs))[:, [0, -1]].T
        published_gain = round(100 * (row["iaca"][-1] / row["iaca"][0] - 1), 1)
        quantity = f"iaca, {users} users, {pairs} pairs: gain from rounds, %"
        _within_points(study, "Table 4", quantity, published_gain, percent_above(last, first), 3)
    shortfall = _shortfall(*(runs.total(policy, [Setting(25, 50)]) for policy in ("iaca", "mip")))
    _within_points(study, "Table 4", "iaca below mip, 25 users, 50 pairs, %", 5, shortfall, 3)


def _figures(study: Study, runs: Runs) -> None:
    mip_pairs = (25,) if study.quick else (25, 35, 50)
    iaca = {}
    for number, (neighbour_db, target_db, published) in FIGURES.items():
        at = partial(Setting, neighbour_db=neighbour_db, target_db=target_db)
        title = f"Figure {number}: neighbours from {neighbour_db} dB, target {target_db} dB (bars: 95%)"
        with study.figure(f"figure-{number}", title) as axes:
            for index, users in enumerate(FIGURE_USERS):
                for policy, sizes, line in (("mip", mip_pairs, "s--"), ("iaca", FIGURE_PAIRS, "o-")):
                    served = [runs.total(policy, [at(users, pairs)], few=True) for pairs in sizes]
                    draw_means(
                        axes, sizes, served, capsize=3, fmt=line, color=f"C{index}", label=f"{policy}, {users} users"
                    )
            axes.set(xlabel="D2D pairs", ylabel="pairs served", ylim=(0, 52))
            axes.legend(ncols=3, loc="upper left", fontsize="small")
        low, high = (
            _shortfall(*(runs.total(policy, [at(users, n) for n in mip_pairs], few=True) for policy in ("iaca", "mip")))
            for users in (5, 25)
        )
        where = f"Fig. {number}"
        most = round(100 * published)
        study.claim(
            where, "iaca below mip, 25 users, %", f"at most {most}", high, mean_between(-np.inf, most, "mean within it")
        )
        study.claim(where, "iaca below mip, 5 users, %", "more than with 25", low, mean_above(high.mean, "mean larger"))
        iaca[number] = runs.total("iaca", [at(users, pairs) for users in FIGURE_USERS for pairs in FIGURE_PAIRS])
    before, after = (runs.total("iaca", [Setting(5, pairs)]) for pairs in (45, 50))
    growth = percent_above(after, before)
    study.claim("Fig. 3", "iaca, 5 users: gain from 45 to 50 pairs, %", "none", growth, mean_below(2, "under 2%"))
    _above_zero(study, "Fig. 4", "iaca: pairs lost to the 25 dB target", iaca[3] - iaca[4])
    _above_zero(study, "Fig. 5", "iaca: pairs won by the 15 dB threshold", iaca[5] - iaca[3])
    _above_zero(study, "Fig. 6", "iaca: pairs lost to the 25 dB target", iaca[5] - iaca[6])


def _printed_readings(study: Study, runs: Runs) -> None:
    """One entry of Table 4, with each departure from Table 2 undone."""
    for option, value in (("gain_at_1m_db", -2.8), ("d2d_antenna_gain_db", 14.0)):
        served = mean_interval(runs.served("iaca", Setting(15, 50), False, "", **{option: value})[:, -1])
        quantity = f"iaca, 15 users, 50 pairs, as printed: {option}={value:g}"
        study.near("Table 2", quantity, TABLE_4[15, 50]["iaca"][-1], served, ENTRY_TOLERANCE)


def _readings(study: Study, runs: Runs) -> None:
    """Table 3 at 50 pairs under each reading. The one without fast fading was chosen because IACA and CUBS then tie."""
    setting = Setting(20, 50)
    column = TABLE_3_PAIRS.index(50)
    for name, (option, more) in READINGS.items():
        where = f"Table 3, 50 pairs, {name}"
        served = {policy: runs.served(policy, setting, True, option, **more)[:, -1] for policy in TABLE_3}
        for policy, values in served.items():
            study.near(where, policy, TABLE_3[policy][column], mean_interval(values), ENTRY_TOLERANCE, fitted=True)
        lead = mean_interval(served["iaca"] - served["cubs"])
        study.claim(where, "iaca - cubs, pairs", 0.08, lead, mean_within(1, 0.08), "fading" in more)
        _within_points(study, where, "iaca below mip, %", 10.5, _shortfall(served["iaca"], served["mip"]), 3)


def reproduce(study: Study) -> None:
    runs = Runs(study)
    for part in (_table_3, _table_4, _figures, _printed_readings, _readings):
        part(study, runs)
    proven = 100 * float(np.mean(np.array(runs.gaps) == 0))
    study.claim("Eq. 12-16", "mip runs with every round proven optimal, %", "not given", proven)
