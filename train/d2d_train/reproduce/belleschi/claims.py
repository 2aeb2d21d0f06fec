"""The statements of Belleschi's Section 8.2, each with a measured value and a verdict.

The paper prints distributions and describes them in words. Here "low SINR" is the 10th percentile and "high SINR" the
90th. Intervals resample whole networks, because the links of one network are not independent.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import bootstrap

from d2d_env.base.arrays import Array
from d2d_train.evaluation.intervals import Interval, mean_interval, ratio_interval
from d2d_train.reproduce.belleschi.samples import (
    DISTANCES_M,
    LOW_CAP,
    LTE_RULES,
    OFPC,
    OMEGAS,
    RB_RULES,
    SCENARIOS,
    Samples,
    hybrid,
    one_cell_rates,
    scenario,
    utility,
)
from d2d_train.reproduce.criteria import (
    Criterion,
    interval_above,
    interval_below,
    mean_between,
    mean_within,
)
from d2d_train.reproduce.study import Study

DECILES = np.arange(10, 100, 10)


class Expected(NamedTuple):
    published: str
    criterion: Criterion


def between(low_db: float, high_db: float) -> Expected:
    """The paper gives whole decibels, so each end has half a decibel of rounding."""
    return Expected(f"{low_db} to {high_db}", mean_between(low_db - 0.5, high_db + 0.5))


def within(published: str, most_db: float) -> Expected:
    return Expected(published, mean_within(most_db, 0, f"within {most_db} dB"))


def above(level: float, published: str = "higher") -> Expected:
    return Expected(published, interval_above(level))


def below(level: float, published: str = "lower") -> Expected:
    return Expected(published, interval_below(level))


class Judge:
    """Measures statistics of the samples, and records them as the study's claims."""

    def __init__(self, study: Study, samples: Samples) -> None:
        self.study, self.samples = study, samples

    def record(self, where: str, quantity: str, measured: Interval, expected: Expected) -> None:
        self.study.claim(where, quantity, expected.published, measured, expected.criterion)

    def resampled(self, statistic: Callable[..., float], *values: Array) -> Interval:
        """A statistic of arrays [network, link], with its percentile bootstrap interval."""
        low, high = bootstrap(
            (np.arange(len(values[0])),),
            lambda networks: statistic(*(each[networks] for each in values)),
            n_resamples=100 if self.study.quick else 500,
            vectorized=False,
            method="percentile",
            rng=np.random.default_rng(self.study.seed),
        ).confidence_interval
        return Interval(float(statistic(*values)), float(low), float(high))

    def values(self, what: str, spec: str) -> Array:
        """`what` is "cellular" or "D2D", then "SINR" or "power"."""
        sample, (layer, measure) = self.samples[spec], what.split()
        return (sample.sinr_db if measure == "SINR" else sample.power_dbm)(layer == "cellular")

    def gap(
        self, where: str, what: str, percentile: int, label: str, first: str, second: str, expected: Expected
    ) -> None:
        """One policy's percentile less another's."""
        measured = self.resampled(
            lambda one, other: np.percentile(one, percentile) - np.percentile(other, percentile),
            self.values(what, first),
            self.values(what, second),
        )
        place = "median" if percentile == 50 else f"{percentile}th percentile"
        self.record(where, f"{what}, {place}: {label} (dB)", measured, expected)


def _deciles(values: Array) -> Array:
    return np.percentile(values, DECILES)


def _rb_rules(judge: Judge) -> None:
    mininterf, cpa, bra = (utility(rb_rule=rule) for rule in ("mininterf", "cpa", "bra"))
    judge.gap("Fig. 6", "cellular SINR", 90, "MinInterf - CPA", mininterf, cpa, between(6, 8))
    judge.gap("Fig. 6", "cellular SINR", 90, "BRA - CPA", bra, cpa, above(0))
    judge.gap("Fig. 6", "cellular SINR", 10, "BRA - CPA", bra, cpa, below(0))
    judge.gap("Fig. 6", "D2D SINR", 50, "MinInterf - BRA", mininterf, bra, within("very similar", 1))
    lead = judge.resampled(
        lambda best, one, other: (_deciles(best) - np.maximum(_deciles(one), _deciles(other))).min(),
        *(judge.values("cellular SINR", spec) for spec in (mininterf, cpa, bra)),
    )
    judge.record("Fig. 6", "cellular SINR: MinInterf's least lead over the deciles (dB)", lead, above(0))
    for label, first, second, percentile, expected in (
        ("MinInterf - BRA", "mininterf+ofpc", OFPC, 50, between(1, 2)),
        ("MinInterf - CPA", "mininterf+ofpc", "cpa+ofpc", 50, between(1, 2)),
        ("MinInterf with add=linear - BRA", "mininterf:add=linear+ofpc", OFPC, 50, between(1, 2)),
        ("MinInterf - BRA", "mininterf+ofpc", OFPC, 10, between(1, 5)._replace(published="up to 5")),
    ):
        judge.gap("Fig. 7", "cellular SINR", percentile, label, first, second, expected)
    for what in ("cellular SINR", "D2D SINR"):
        widest = judge.resampled(
            lambda one, other: np.abs(_deciles(one) - _deciles(other)).max(),
            judge.values(what, OFPC),
            judge.values(what, "cpa+ofpc"),
        )
        judge.record("Fig. 7", f"{what}: widest gap of BRA and CPA over the deciles (dB)", widest, within("alike", 1))


def _power_rules(judge: Judge) -> None:
    for percentile in (10, 50, 90):
        judge.gap("Fig. 6-7", "D2D SINR", percentile, "utility-max - OFPC", utility(), OFPC, between(5, 8))
    printed = utility(schedule="printed")
    judge.gap("Fig. 6-7", "D2D SINR", 50, "printed schedule - OFPC", printed, OFPC, between(5, 8))
    for omega, expected in ((0.01, above(0)), (1, within("similar", 3)), (10, below(0))):
        judge.gap("Fig. 8", "cellular power", 50, f"omega {omega} - OFPC", utility(omega), OFPC, expected)
    judge.gap("Fig. 8", "cellular SINR", 90, "omega 1 - OFPC", utility(), OFPC, above(0))
    low, high = hybrid(cap=LOW_CAP), hybrid()
    best = judge.resampled(
        lambda capped, *others: np.percentile(capped, 10) - min(np.percentile(other, 10) for other in others),
        *(judge.values("cellular SINR", spec) for spec in (low, *map(utility, OMEGAS))),
    )
    quantity = "cellular SINR, 10th percentile: hybrid at I* 0.02 - utility-max at its worst omega (dB)"
    judge.record("Fig. 8", quantity, best, between(5, 8))
    judge.gap("Fig. 8", "cellular SINR", 50, "hybrid at I* 500 - OFPC", high, OFPC, within("negligible", 1))
    judge.gap("Fig. 9", "D2D power", 50, "hybrid, omega 0.01 - omega 10", hybrid(0.01), hybrid(10), above(0))
    judge.gap("Fig. 9", "D2D SINR", 50, "hybrid at I* 500 - OFPC", high, OFPC, above(0))
    judge.gap("Fig. 9", "D2D SINR", 50, "hybrid at I* 0.02 - OFPC", low, OFPC, below(0))
    judge.gap("Fig. 9", "D2D SINR", 50, "closed loop - OFPC", "bra+closed-loop", OFPC, within("close", 3))
    judge.gap("Fig. 10", "D2D SINR", 50, "I* 500 - I* 0.02", high, low, above(0))
    judge.gap("Fig. 10", "cellular SINR", 50, "I* 500 - I* 0.02", high, low, below(0))


def _mode_gains(judge: Judge) -> None:
    def ratio(where: str, label: str, first: str, second: str, rate: Expected, power: Expected | None) -> None:
        one = judge.samples[first]
        other = judge.samples[second]
        judge.record(where, f"total rate: {label}", ratio_interval(one.total_rate, other.total_rate), rate)
        if power is not None:
            judge.record(where, f"total power: {label}", ratio_interval(one.total_power_w, other.total_power_w), power)

    for where, spec in (("Fig. 11", OFPC), ("Fig. 12", utility())):
        for metres in DISTANCES_M:
            for (plain, better), power in zip(pairwise(SCENARIOS), (below(1), above(1)), strict=True):
                keys = scenario(spec, better, metres), scenario(spec, plain, metres)
                ratio(where, f"{better} / {plain}, {metres} m", *keys, above(1), power)
    ratio("Fig. 11-12", "utility-max / OFPC, MS reuse, 50-100 m", utility(), OFPC, above(1), below(1))
    close = Expected("close", mean_within(0.1, 1, "within 10%"))
    ratio("Fig. 12", "hybrid at I* 500 / utility-max, MS reuse, 50-100 m", hybrid(), utility(), close, None)


def _spreads(judge: Judge) -> None:
    for rule, pick, expected in (("fixed-snr", min, below(0, "narrowest")), ("fixed-power", max, above(0, "widest"))):
        margin = judge.resampled(
            lambda own, *others, pick=pick: own.std() - pick(other.std() for other in others),
            *(judge.values("D2D SINR", f"bra+{each}") for each in sorted(LTE_RULES, key=rule.__ne__)),
        )
        quantity = f"D2D SINR, standard deviation: {rule} - the {expected.published} other LTE rule (dB)"
        judge.record("Fig. 13", quantity, margin, expected)

    def in_band(sinr_db: Array, power_dbm: Array) -> float:
        return float(sinr_db[(power_dbm >= 0) & (power_dbm <= 10)].mean())

    lead = judge.resampled(
        lambda *values: in_band(*values[:2]) - in_band(*values[2:]),
        *(judge.values(what, spec) for spec in (utility(0.1), OFPC) for what in ("D2D SINR", "D2D power")),
    )
    judge.record("Fig. 13", "D2D SINR, mean at 0-10 dBm: omega 0.1 - OFPC (dB)", lead, above(0))


def _printed_schedule(judge: Judge) -> None:
    for omega in OMEGAS:
        best, printed = (judge.samples[utility(omega, schedule=each)] for each in ("safeguarded", "printed"))
        reached = mean_interval((best.rb_utility(omega) - printed.rb_utility(omega) < 0.01).mean(axis=1))
        quantity = f"share of RBs where 100 x 10 iterations end within 0.01 of the optimum, omega {omega}"
        judge.study.claim("Table 1", quantity, "not given", reached)


def _without_rho(judge: Judge) -> None:
    for what in ("cellular SINR", "D2D SINR"):
        judge.gap(
            "Footnote 5",
            what,
            50,
            "BRA without rho - BRA",
            "bra:balanced=false+ofpc",
            OFPC,
            within("not significant", 1),
        )


def _problem_3(judge: Judge, options: dict[str, Any]) -> None:
    study = judge.study
    best, *others = np.array(study.map(partial(one_cell_rates, study.seed, options), range(study.size(400, 10)))).T
    for rule, rates in zip(RB_RULES, others, strict=True):
        quantity = f"sum rate of a lone cell: {rule} / the optimum"
        judge.record("Eq. 32", quantity, ratio_interval(rates, best), below(1, "suboptimal"))


def judge(study: Study, samples: Samples, options: dict[str, Any]) -> None:
    """Record every claim.

    Args:
        study: Collects the claims.
        samples: What `simulate` returned.
        options: The options of `ModeSelection-v0` that `simulate` was given.
    """
    for part in (_rb_rules, _power_rules, _mode_gains, _spreads, _printed_schedule, _without_rho):
        part(Judge(study, samples))
    _problem_3(Judge(study, samples), options)
