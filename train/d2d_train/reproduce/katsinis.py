"""Katsinis, Tsiropoulou and Papavassiliou: Figures 2-12, on `Multicell-v0`."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from d2d_baselines import Solution, make
from d2d_env import Network, drop
from d2d_env.base.arrays import Array
from d2d_env.model.units import to_db
from d2d_env.render.picture import draw_network
from d2d_env.world.episodes import POLICY, episode_rng
from d2d_train.evaluation.intervals import mean_interval, ratio_interval
from d2d_train.reproduce.criteria import (
    NONE,
    interval_above,
    mean_below,
    mean_between,
)
from d2d_train.reproduce.measures import draw_means, percent_above, percent_below
from d2d_train.reproduce.study import Study

INITIAL = "initial"
ALG_1 = "Alg. 1"
ALG_1_2 = "Alg. 1 + 2"
RATE_MAX = "Rate Max"
RATE_MAX_2 = "Rate Max + Alg. 2"
POLICIES = {
    INITIAL: "random",
    ALG_1: "best-response",
    RATE_MAX: "rate-max",
    ALG_1_2: "best-response+foschini-miljanic",
    RATE_MAX_2: "rate-max+foschini-miljanic",
}
FROM_SILENCE = POLICIES | {
    RATE_MAX: "rate-max:start=silence",
    RATE_MAX_2: "rate-max:start=silence+foschini-miljanic",
}
"""The policies of the fitted set-up. The paper does not say where Rate Max starts."""
SATISFIED = {INITIAL: 29.15, ALG_1: 55.35, ALG_1_2: 61.19}
SECOND_PLACEMENT = {"users_uniform_in": "distance", "enb_spacing_m": 420}
_COLOURS = dict(zip(POLICIES, ("C7", "C0", "C1", "C2", "C3"), strict=True))
Results = dict[str, dict[str, Array]]
"""By scheme and quantity: arrays [network], [network, link] or [network, rb]."""


def _solve(spec: str, network: Network, seed: int, episode: int) -> Solution:
    """Every policy that starts from random RBs gets the same ones, those of `d2d evaluate`."""
    return make(spec).solve(network, episode_rng(seed, episode, POLICY))


def _reuse_distances_m(network: Network, rb: Array) -> dict[str, float]:
    """Each RB's least distance from a transmitter to another link's D2D receiver: their mean, and their least."""
    distance_m = network.layout.distance_m()[:, network.receiver]
    reuse = (rb[:, None] == rb) & ~network.layout.is_cellular & ~np.eye(rb.size, dtype=bool)
    distance_m = np.where(reuse, distance_m, np.inf).min(axis=1)
    least_m = np.array([distance_m[rb == each].min() for each in np.unique(rb)])
    return {"reuse_m": float(least_m[np.isfinite(least_m)].mean()), "least_reuse_m": float(least_m.min())}


def _measure(seed: int, policies: dict[str, str], options: dict[str, Any], episode: int) -> dict[str, dict[str, Any]]:
    network = drop("Multicell-v0", seed, episode, **options)
    measured = {}
    for scheme, spec in policies.items():
        solution = _solve(spec, network, seed, episode)
        power_w = solution.power_w
        rb = solution.power_w.argmax(axis=1)
        measured[scheme] = {
            "satisfied": network.satisfied(power_w).sum(),
            "interference_w": network.interference_and_price(power_w)[0][network.receiver, rb],
            "rate": network.rate(power_w),
            "power_w": power_w.sum(axis=1),
            "rb_power_w": power_w.sum(axis=0),
            **_reuse_distances_m(network, rb),
        }
        if scheme == ALG_1:
            changes = np.diff(solution.memory.objective)
            last_move = np.flatnonzero(changes).max(initial=-1) + 1
            measured[scheme] |= {"turns": 1 + last_move / solution.memory.order.size, "rises": (changes > 0).sum()}
    return measured


def _run(study: Study, networks: int, policies: dict[str, str], **options: Any) -> Results:
    each = study.map(partial(_measure, study.seed, policies, options), range(networks))
    return {
        scheme: {name: np.array([one[scheme][name] for one in each]) for name in names}
        for scheme, names in each[0].items()
    }


def _one_network(study: Study) -> None:
    network = drop("Multicell-v0", study.seed)
    initial, final = (_solve(POLICIES[scheme], network, study.seed, 0) for scheme in (INITIAL, ALG_1))
    for name, title, solution in (("fig2", "Fig. 2: initial", initial), ("fig3", "Fig. 3: final", final)):
        with study.figure(name, f"{title} RB allocation of one network") as axes:
            axes.figure.set_size_inches(7, 7)
            draw_network(axes, network, solution)
    with study.figure("fig4", "Fig. 4: total interference during Algorithm 1, on one network") as axes:
        axes.plot(to_db(final.memory.objective))
        axes.set(xlabel=f"turn ({final.memory.order.size} players)", ylabel="total interference (dBW)")
    sharers = np.flatnonzero(final.power_w[:, 5])
    steps = [final.power_w]
    for rounds in range(1, 21):
        policy = make(f"{POLICIES[ALG_1_2]}:iterations={rounds}")
        steps.append(policy.solve(network, episode_rng(study.seed, 0, POLICY)).power_w)
    with study.figure("fig7", "Fig. 7: powers on the sixth RB during Algorithm 2, on one network") as axes:
        for index, link in enumerate(sharers):
            style = "o-" if network.layout.is_cellular[link] else "o--"
            course_w = [each[link, 5] for each in steps]
            axes.semilogy(course_w, style, markevery=(index, sharers.size), label=f"user {link + 1}")
        axes.set(xlabel="iteration", ylabel="transmit power (W)", xticks=range(0, 21, 5))
        axes.figure.legend(loc="outside right center", title="dashed: D2D")


def _start_spread(seed: int, options: dict[str, Any], episode: int) -> float:
    network = drop("Multicell-v0", seed, episode, **options)
    policy = make(POLICIES[ALG_1])
    final_w = [policy.solve(network, start).trace[-1] for start in range(10)]
    return 100 * (1 - min(final_w) / max(final_w))


def _per_user_figures(study: Study, results: Results, num_cellular: int) -> None:
    interference = ("interference_w", "mean interference (dBW)")
    rate = ("rate", "mean rate (bit/s/Hz)")
    for number, title, (quantity, label), schemes in (
        (5, "interference before and after Algorithm 1", interference, (INITIAL, ALG_1)),
        (6, "rate before and after Algorithm 1", rate, (INITIAL, ALG_1)),
        (8, "interference against Rate Max", interference, (INITIAL, ALG_1, RATE_MAX)),
        (9, "rate against Rate Max", rate, (INITIAL, ALG_1, RATE_MAX)),
        (10, "transmit power", ("power_w", "mean power (dBW)"), (INITIAL, ALG_1_2, RATE_MAX_2)),
    ):
        with study.figure(f"fig{number}", f"Fig. {number}: {title}") as axes:
            for scheme in schemes:
                mean = results[scheme][quantity].mean(axis=0)
                shown = mean if quantity == "rate" else to_db(mean)
                axes.plot(np.arange(mean.size) + 1, shown, ".-", color=_COLOURS[scheme], label=scheme)
            axes.axvline(num_cellular + 0.5, color="black", linewidth=0.8)
            axes.set(xlabel=f"user (1-{num_cellular} are cellular, the rest D2D)", ylabel=label)
            axes.legend()


def _rb_claims(study: Study, results: Results, num_cellular: int, options: dict[str, Any]) -> None:
    initial, game, rate_max = (results[scheme] for scheme in (INITIAL, ALG_1, RATE_MAX))
    for key, name, fitted in (("reuse_m", "reuse distance", False), ("least_reuse_m", "least reuse distance", True)):
        study.near("Fig. 2", f"{name}, initial (m)", 15, mean_interval(initial[key]), 0.1, fitted)
        study.near("Fig. 3", f"{name} after Alg. 1 (m)", 35, mean_interval(game[key]), 0.1, fitted)
        study.near("Fig. 3", f"rise in {name} (%)", 133, percent_above(game[key], initial[key]), 0.1, fitted)
    study.claim("Fig. 4", "turns that raise the total interference", 0, int(game["rises"].sum()), NONE)
    study.claim(
        "Fig. 4", "turns per player", "3-4", mean_interval(game["turns"]), mean_between(3, 4, "from 3 to 4"), True
    )
    before_w, after_w, rival_w = (each["interference_w"] for each in (initial, game, rate_max))
    cut = mean_interval(100 * (1 - after_w.sum(axis=1) / before_w.sum(axis=1)))
    study.near("Fig. 4", "cut in one network's total interference (%)", 80, cut, 0.1, True)
    spread = mean_interval(study.map(partial(_start_spread, study.seed, options), range(study.size(50, 5))))
    study.claim("Fig. 4", "range of that total over 10 starts (%)", "under 5", spread, mean_below(5, "under 5"))
    cut = percent_below(after_w.sum(axis=1), before_w.sum(axis=1))
    study.near("Fig. 5", "cut in mean interference (%)", 93, cut, 0.1, True)
    rate = game["rate"].sum(axis=1)
    rival_rate = rate_max["rate"].sum(axis=1)
    study.near("Fig. 6", "rise in mean rate (%)", 34, percent_above(rate, initial["rate"].sum(axis=1)), 0.1, True)
    for who, published, users in (("all", 50, slice(None)), ("cellular", 80, slice(num_cellular))):
        own_w = after_w[:, users].sum(axis=1)
        other_w = rival_w[:, users].sum(axis=1)
        for kind, cut in (
            ("mean", percent_below(own_w, other_w)),
            ("one network's", mean_interval(100 * (1 - own_w / other_w))),
        ):
            study.near("Fig. 8", f"{kind} interference below Rate Max, {who} users (%)", published, cut, 0.1)
    study.claim(
        "Fig. 9", "rate over that of Rate Max", "comparable", ratio_interval(rate, rival_rate), mean_between(0.9, 1.1)
    )


def _power_claims(study: Study, results: Results) -> None:
    before_w, after_w = (np.ma.masked_equal(results[scheme]["rb_power_w"], 0) for scheme in (ALG_1, ALG_1_2))
    cut = mean_interval(100 * (1 - after_w / before_w).mean(axis=1))
    study.near("Fig. 7", "cut in one RB's total power (%)", 57, cut, 0.1)
    total_w = {scheme: each["power_w"].sum(axis=1) for scheme, each in results.items()}
    study.near("Fig. 10", "power below the initial (%)", 70, percent_below(total_w[ALG_1_2], total_w[INITIAL]), 0.1)
    cut = mean_interval(100 * (1 - results[ALG_1_2]["power_w"] / results[INITIAL]["power_w"]).mean(axis=1))
    study.near("Fig. 10", "one user's power below the initial (%)", 70, cut, 0.1, True)
    study.near(
        "Fig. 10", "power below Rate Max + Alg. 2 (%)", 30, percent_below(total_w[ALG_1_2], total_w[RATE_MAX_2]), 0.1
    )
    for scheme, users in SATISFIED.items():
        satisfied = mean_interval(results[scheme]["satisfied"])
        study.near("Fig. 11", f"users satisfied, {scheme}", users, satisfied, 0.05, True)
    lead = percent_above(results[ALG_1_2]["satisfied"], results[RATE_MAX_2]["satisfied"])
    study.near("Fig. 11", "users satisfied above Rate Max + Alg. 2 (%)", 12, lead, 0.1)


def _satisfied_figure(study: Study, results: Results) -> None:
    satisfied = {scheme: mean_interval(each["satisfied"]) for scheme, each in results.items()}
    with study.figure("fig11", "Fig. 11: users who meet their target, with 95% intervals") as axes:
        names = {scheme: scheme.replace(" + ", "\n+ ") for scheme in POLICIES}
        for scheme, each in satisfied.items():
            axes.bar(names[scheme], each.mean, yerr=each.high - each.mean, color=_COLOURS[scheme])
        marks = [names[scheme] for scheme in SATISFIED]
        axes.plot(marks, list(SATISFIED.values()), "D", color="black", markerfacecolor="white", label="published")
        axes.set(ylabel="users satisfied, of 72", ylim=(0, 72))
        axes.legend(loc="upper left")


def _density_figure(study: Study, pairs: tuple[int, ...], sweep: list[Results]) -> None:
    with study.figure("fig12", "Fig. 12: users satisfied against density, with 95% intervals") as axes:
        for scheme in POLICIES:
            satisfied = (each[scheme]["satisfied"] for each in sweep)
            draw_means(axes, pairs, satisfied, marker=".", color=_COLOURS[scheme], label=scheme)
        axes.set(xlabel="D2D pairs per eNB", ylabel="users satisfied", xticks=pairs)
        axes.legend()


def _density_claim(study: Study, sweep: list[Results]) -> None:
    least = min(mean_interval(each[ALG_1_2]["satisfied"] - each[RATE_MAX_2]["satisfied"]) for each in sweep)
    quantity = "least lead over Rate Max + Alg. 2 at any density (users)"
    study.claim("Fig. 12", quantity, "positive", least, interval_above(0))


def _placement(study: Study, policies: dict[str, str], options: dict[str, Any]) -> None:
    """Record every claim under one placement. The figures show the first, which has no options."""
    num_cellular = int(drop("Multicell-v0").layout.is_cellular.sum())
    pairs = (8, 16, 24) if study.quick else (4, 8, 12, 16, 20, 24, 28, 32)
    results = _run(study, study.size(1000, 40), policies, **options)
    sweep = [_run(study, study.size(100, 10), policies, d2d_per_cell=count, **options) for count in pairs]
    part = dataclasses.replace(study, claims=[])
    _rb_claims(part, results, num_cellular, options)
    _power_claims(part, results)
    _density_claim(part, sweep)
    label = ", second placement" if options else ""
    study.claims += [dataclasses.replace(each, quantity=each.quantity + label) for each in part.claims]
    if not options:
        _one_network(study)
        _per_user_figures(study, results, num_cellular)
        _satisfied_figure(study, results)
        _density_figure(study, pairs, sweep)


def reproduce(study: Study) -> None:
    """Record every claim in `study` under both placements, and under the second again with Rate Max from silence.

    A claim is `fitted` if it guided the choice of a placement, of the noise, or of its own definition.
    """
    _placement(study, POLICIES, {})
    _placement(study, POLICIES, SECOND_PLACEMENT)
    with study.fitted_setup("rate-max:start=silence, under the second placement") as fitted:
        _placement(fitted, FROM_SILENCE, SECOND_PLACEMENT)
