"""Della Penda, Abrardo, Moretti and Johansson: Figures 4-7 and the quantities of Tables 2-3, on `HetNet-v0`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines import make
from d2d_env import drop
from d2d_env.base.arrays import Array
from d2d_env.world.episodes import POLICY, episode_rng
from d2d_train.evaluation.intervals import Interval, mean_interval, ratio_interval
from d2d_train.reproduce.criteria import (
    NONE,
    Criterion,
    interval_above,
    interval_below,
    mean_above,
    mean_below,
    mean_between,
)
from d2d_train.reproduce.measures import draw_means, percent_above, percent_below
from d2d_train.reproduce.study import Claim, Study

TREMP = {1: "TReMP(1)", 4: "TReMP(4)", 8: "TReMP(8)", None: "TReMP(∞)"}
GAMES = (*((iterations, "nia") for iterations in TREMP), (1, "oni"), (None, "oni"))
MACRO_WEIGHTS = (1, 3, 10, 30, 100, 1000, 10_000)
SMALL = {"cells": "neighbouring", "num_cells": 3, "num_rbs": 3, "cellular_per_cell": 3, "d2d_per_cell": 2}
"""Fig. 7's networks. The numbers of cells and RBs are assumed."""
_NO_LOSS = 1e-7
"""A loss below this, in percent, is rounding: the allocation is optimal."""


class Setup(NamedTuple):
    """Values for what the paper's Table 1 would give, which our copy lacks.

    Attributes:
        options: Options of `HetNet-v0`.
        tremp_options: Options of the policy `tremp`, as they are written after its name.
    """

    options: dict[str, Any]
    tremp_options: str = ""

    def tremp(self, iterations: int | None, start: str = "nia", order: str = "agents") -> str:
        """Return the name of the policy TReMP under this set-up. The arguments are the options of `tremp`."""
        return f"tremp:iterations={iterations},start={start},order={order},{self.tremp_options}"


RELEASED = Setup({})
FITTED = Setup({"micro_radius_m": 200, "target_db": 20}, "rho=0.65")
"""Chosen so that the rounds and exchanges agree with Table 3."""


def _rivals(setup: Setup) -> dict[str, str]:
    """The policies of Fig. 7, by the paper's names."""
    return {"Best": "exact-best-response", "Random": "random"} | {TREMP[each]: setup.tremp(each) for each in (None, 1)}


def _percent_of_networks(holds: Array) -> Interval:
    percent = mean_interval(100 * holds)
    return percent._replace(low=max(percent.low, 0), high=min(percent.high, 100))


def _play_games(setup: Setup, seed: int, episode: int) -> Array:
    """For each of `GAMES`: utility, rounds, exchanges, exchanges per eNB turn, utility after 25 exchanges, falls."""
    network = drop("HetNet-v0", seed, episode, **setup.options)
    rows = []
    for game in GAMES:
        solution = make(setup.tremp(*game)).solve(network)
        _, utility, messages = solution.memory
        by_enbs = np.diff(messages).reshape(solution.rounds, -1)[:, : network.layout.is_enb.sum()]
        early = utility[messages <= 25][-1]
        falls = (np.diff(utility) < 0).sum()
        rows.append((utility[-1], solution.rounds, messages[-1], by_enbs.mean(), early, falls))
    return np.array(rows)


def _tables(study: Study, setup: Setup) -> None:
    played = np.array(study.map(partial(_play_games, setup, study.seed), range(study.size(500, 20))))
    utility, rounds, messages, per_turn, early, falls = (dict(zip(GAMES, each, strict=True)) for each in played.T)
    for iterations in (1, None):
        name = TREMP[iterations]
        nia = (iterations, "nia")
        oni = (iterations, "oni")
        lead = percent_above(utility[oni], utility[nia])
        slight = Criterion("from 0 to 5", lambda value: value.low > 0 and value.mean < 5)
        study.claim("Table 2", f"{name}: ONI's utility above NIA's (%)", "slightly", lead, slight)
        saved = mean_interval(rounds[nia] - rounds[oni])
        study.claim("Table 2", f"{name}: rounds that ONI saves", "some", saved, interval_above(0))
    for iterations, published_rounds, published_messages in (
        (1, 3.7, 155.4),
        (4, 4.9, 308.7),
        (8, 5.0, 455),
        (None, 4.6, 805),
    ):
        name = TREMP[iterations]
        game = (iterations, "nia")
        study.claim("Table 3", f"{name}: utility (bit/s/Hz)", "not available", mean_interval(utility[game]))
        study.near("Table 3", f"{name}: rounds", published_rounds, mean_interval(rounds[game]), 0.15)
        study.near("Table 3", f"{name}: message exchanges", published_messages, mean_interval(messages[game]), 0.15)
    study.near("Table 3", f"{TREMP[None]}: exchanges per eNB turn", 20, mean_interval(per_turn[None, "nia"]), 0.15)
    for fewer, more in ((1, 4), (4, 8), (8, None)):
        lead = mean_interval(utility[more, "nia"] - utility[fewer, "nia"])
        quantity = f"utility of {TREMP[more]} less {TREMP[fewer]}"
        study.claim("Table 3", quantity, "positive", lead, interval_above(0))
    for fewer, more, trend, criterion in (
        (1, 4, "positive", interval_above(0)),
        (4, 8, "positive", interval_above(0)),
        (8, None, "negative", interval_below(0)),
    ):
        extra = mean_interval(rounds[more, "nia"] - rounds[fewer, "nia"])
        study.claim("Table 3", f"rounds of {TREMP[more]} less {TREMP[fewer]}", trend, extra, criterion)
    for iterations, published in ((4, 11), (8, 14)):
        loss = percent_below(utility[1, "nia"], utility[iterations, "nia"])
        study.near("Fig. 5", f"{TREMP[1]} below {TREMP[iterations]} (%)", published, loss, 0.15)
    lead = mean_interval(early[1, "nia"] - np.maximum(early[8, "nia"], early[None, "nia"]))
    quantity = f"{TREMP[1]}'s lead over {TREMP[8]} and {TREMP[None]} after 25 exchanges"
    study.claim("Fig. 5", quantity, "positive", lead, interval_above(0))
    study.claim("Fig. 5", "turns that lower the potential", 0, int(np.sum(list(falls.values()))), NONE)


def _convergence(study: Study) -> None:
    network = drop("HetNet-v0", study.seed)
    with study.figure("fig5", "Fig. 5: convergence on one network; dots end the rounds") as axes:
        for iterations, name in TREMP.items():
            order, utility, messages = make(RELEASED.tremp(iterations)).solve(network).memory
            axes.plot(messages, utility, "o-", drawstyle="steps-post", markevery=(order.size, order.size), label=name)
        axes.set(xlabel="message exchanges", ylabel="sum rate (bit/s/Hz)")
        axes.legend()


def _play_orders(setup: Setup, seed: int, start: str, orders: Array) -> list[Array]:
    network = drop("HetNet-v0", seed, **setup.options)
    policy = make(setup.tremp(8, start, "random"))
    return [policy.solve(network, episode_rng(seed, order, POLICY)).memory.objective for order in orders.tolist()]


def _orders(study: Study, setup: Setup) -> None:
    count, spread = study.size(2000, 60), {}
    with study.figure("fig4", f"Fig. 4: TReMP(8) on one network, in {count} orders of play", columns=2) as panels:
        panels[1].sharey(panels[0])
        for axes, start in zip(panels, ("nia", "oni"), strict=True):
            parts = study.map(partial(_play_orders, setup, study.seed, start), np.array_split(np.arange(count), 10))
            courses = [course for part in parts for course in part]
            longest = max(map(len, courses))
            utility = np.array([np.pad(course, (0, longest - len(course)), "edge") for course in courses])
            mean = utility.mean(axis=0)
            deviation = utility.std(axis=0, ddof=1)
            axes.plot(mean, label="mean")
            axes.fill_between(range(longest), mean - 3 * deviation, mean + 3 * deviation, alpha=0.3, label="± 3 s.d.")
            axes.set(title=start.upper(), xlabel="strategy updates", ylabel="sum rate (bit/s/Hz)")
            axes.legend(loc="lower right")
            spread[start] = float(100 * deviation[-1] / mean[-1])
            quantity = f"{start.upper()}: final s.d. over orders (% of the mean)"
            study.claim("Fig. 4", quantity, "small", spread[start], mean_below(2, "under 2"))
        panels[0].set_ylim(bottom=0)
    study.claim("Fig. 4", "ONI's spread over NIA's", "below 1", spread["oni"] / spread["nia"], mean_below(1))


def _rates_by_weight(setup: Setup, seed: int, episode: int) -> list[list[float]]:
    """[weight][macro, micro, D2D]: the mean rate of a user."""
    network = drop("HetNet-v0", seed, episode, quota=2, **setup.options)
    rows = []
    is_cellular = network.layout.is_cellular
    is_macro = network.receiver == 0
    for weight in MACRO_WEIGHTS:
        weighted = network.replace(weight=np.where(is_macro, weight, 1))
        rate = network.rate(make(setup.tremp(8)).solve(weighted).power_w)
        rows.append([rate[kind].mean() for kind in (is_macro, is_cellular & ~is_macro, ~is_cellular)])
    return rows


def _weights(study: Study, setup: Setup) -> None:
    rate = np.array(study.map(partial(_rates_by_weight, setup, study.seed), range(study.size(500, 8))))
    with study.figure("fig6", "Fig. 6: TReMP(8) with two RBs per user, with 95% intervals") as axes:
        for index, kind in enumerate(("macro", "micro", "D2D")):
            own = rate[..., index]
            draw_means(axes, MACRO_WEIGHTS, own.T, marker=".", label=f"{kind} user")
            trend, sign = ("rises", 1) if kind == "macro" else ("falls", -1)
            is_steady = bool((sign * np.diff(own.mean(axis=0)) > 0).all())
            change = mean_interval(own[:, -1] - own[:, 0])
            quantity = f"{kind} rate: change from weight 1 to 10,000 (bit/s/Hz)"
            study.claims.append(Claim("Fig. 6", quantity, trend, change, is_steady, f"{trend} at each step"))
            if kind != "macro":
                left = ratio_interval(100 * own[:, -1], own[:, 0])
                quantity = f"{kind} rate left at weight 10,000 (%)"
                study.claim("Fig. 6", quantity, "practically 0", left, mean_below(5, "under 5"))
        axes.set(xscale="log", xlabel="weight of the macro cell", ylabel="mean rate (bit/s/Hz)", ylim=(0, None))
        axes.legend()


def _losses(setup: Setup, seed: int, episode: int) -> list[float]:
    """The gap that branch and bound leaves, then each rival's loss against its upper bound, in percent."""
    network = drop("HetNet-v0", seed, episode, **SMALL, **setup.options)
    optimum = make("branch-and-bound:nodes=10000000").solve(network).details
    solutions = (make(spec).solve(network, episode_rng(seed, episode, POLICY)) for spec in _rivals(setup).values())
    shares = [network.rate(each.power_w).sum() / optimum["upper_bound"] for each in solutions]
    return [100 * optimum["gap"], *(max(100 * (1 - share), 0.0) for share in shares)]


def _optimum(study: Study, setup: Setup) -> None:
    gap, *losses = np.array(study.map(partial(_losses, setup, study.seed), range(study.size(200, 10)))).T
    study.claim("Fig. 7", f"networks, of {gap.size}, not solved to optimality", 0, int((gap > 0).sum()), NONE)
    bins = np.arange(0, np.max(losses) + 2.5, 2.5)
    with study.figure("fig7", f"Fig. 7: loss against the optimum on {gap.size} small networks", 2, 2) as panels:
        for axes, name, loss in zip(panels.flat, _rivals(setup), losses, strict=True):
            axes.hist(loss, bins, edgecolor="white")
            axes.set(title=name, xlabel="utility loss (%)", ylabel="networks")
            axes.locator_params(axis="y", integer=True)
            study.claim("Fig. 7", f"{name}: mean loss (%)", "not available", mean_interval(loss))
            if name != "Random":
                limit = 10 if name == "Best" else 15
                within = _percent_of_networks(loss <= limit)
                quantity = f"{name}: networks within {limit}% of the optimum (%)"
                study.claim("Fig. 7", quantity, "almost all", within, mean_between(90, 100, "90 or more"))
                optimal = _percent_of_networks(loss < _NO_LOSS)
                study.claim("Fig. 7", f"{name}: networks at the optimum (%)", "some", optimal, mean_above(0))


def reproduce(study: Study) -> None:
    """Record every claim in `study` with the assumed parameters, and then again with the fitted ones."""
    _orders(study, RELEASED)
    _convergence(study)
    _tables(study, RELEASED)
    _weights(study, RELEASED)
    _optimum(study, RELEASED)
    with study.fitted_setup("micro_radius_m=200, target_db=20, tremp:rho=0.65") as fitted:
        for part in (_orders, _tables, _weights, _optimum):
            part(fitted, FITTED)
