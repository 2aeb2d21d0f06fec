"""The Monte Carlo runs behind Belleschi's figures."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import d2d_baselines
import d2d_env
from d2d_env.base.arrays import Array
from d2d_env.model.rate import CAPACITY
from d2d_env.model.units import to_db
from d2d_env.world.episodes import POLICY, episode_rng
from d2d_train.reproduce.study import Study

RB_RULES = ("mininterf", "cpa", "bra")
LTE_RULES = ("fixed-power", "fixed-snr", "ofpc", "closed-loop")
OMEGAS = (0.01, 0.1, 1, 10)
LOW_CAP, HIGH_CAP = 0.02, 500
CAPS = (LOW_CAP, 1, 20, HIGH_CAP)
DISTANCES_M = (50, 100)
SCENARIOS = {"UE mode": ("cellular", 2), "MS": ("adaptive", 2), "MS reuse": ("adaptive", 6)}
"""The modes and the D2D candidates per cell of Figures 11-12."""
OFPC = "bra+ofpc"


def utility(omega: float = 1, rb_rule: str = "bra", schedule: str = "safeguarded") -> str:
    return f"{rb_rule}+utility-max:omega={omega},schedule={schedule}"


def hybrid(omega: float = 1, cap: float = HIGH_CAP) -> str:
    return f"bra+hybrid:omega={omega},cap={cap}"


def scenario(spec: str, name: str, distance_m: int) -> str:
    return f"{spec}, {name}, {distance_m} m"


SPECS = sorted(
    {
        *(f"{rule}+ofpc" for rule in (*RB_RULES, "mininterf:add=linear", "bra:balanced=false")),
        *(utility(rb_rule=rule) for rule in RB_RULES),
        *(f"bra+{rule}" for rule in LTE_RULES),
        *(utility(omega, schedule=schedule) for omega in OMEGAS for schedule in ("safeguarded", "printed")),
        *(hybrid(omega) for omega in OMEGAS),
        *(hybrid(cap=cap) for cap in CAPS),
    }
)


@dataclass(frozen=True)
class Sample:
    """One policy's results. Arrays are [network, link]."""

    sinr: Array
    power_w: Array
    rb: Array
    is_cellular: Array
    """[link]. A D2D candidate counts as D2D in either mode, as in the paper's Fig. 9."""

    def sinr_db(self, cellular: bool) -> Array:
        return to_db(self.sinr[:, self.is_cellular == cellular])

    def power_dbm(self, cellular: bool) -> Array:
        return to_db(self.power_w[:, self.is_cellular == cellular]) + 30

    @property
    def total_rate(self) -> Array:
        """[network], in bit/s/Hz."""
        return CAPACITY(self.sinr).sum(axis=1)

    @property
    def total_power_w(self) -> Array:
        """[network]"""
        return self.power_w.sum(axis=1)

    def rb_utility(self, omega: float) -> Array:
        """[network, rb]: Eq. 7."""
        each = np.log(CAPACITY(self.sinr)) - omega * self.power_w
        return (each[..., None] * (self.rb[..., None] == np.arange(self.rb.max() + 1))).sum(axis=1)


Samples = dict[str, Sample]


def _episode(seed: int, options: dict[str, Any], episode: int) -> dict[str, tuple[Array, Array, Array, Array]]:
    drop = partial(d2d_env.drop, "ModeSelection-v0", seed, episode, **options)
    default = drop()
    runs = {spec: (spec, default) for spec in SPECS}
    for name, (modes, pairs) in SCENARIOS.items():
        for metres in DISTANCES_M:
            network = drop(modes=modes, d2d_per_cell=pairs, d2d_min_m=metres, d2d_max_m=metres)
            runs |= {scenario(spec, name, metres): (spec, network) for spec in (OFPC, utility())}
    results = {}
    for key, (spec, network) in runs.items():
        solution = d2d_baselines.make(spec).solve(network, episode_rng(seed, episode, POLICY, False))
        power_w = solution.power_w
        sinr = network.sinr(solution.power_w, solution.receiver)
        results[key] = sinr.sum(axis=1), power_w.sum(axis=1), power_w.argmax(axis=1), network.layout.is_cellular
    return results


def one_cell_rates(seed: int, options: dict[str, Any], episode: int) -> list[float]:
    """Return the objective of Problem III in a lone cell: at its optimum, then under each of `RB_RULES`.

    Args:
        seed: The study's seed.
        options: Further options of `ModeSelection-v0`.
        episode: Which network of that seed to use.
    """
    network = d2d_env.drop("ModeSelection-v0", seed, episode, num_cells=1, objective="sum-rate", **options)
    solutions = (d2d_baselines.make(rule).solve(network, episode) for rule in ("cell-optimum", *RB_RULES))
    return [float(network.rate(each.power_w, each.receiver).sum()) for each in solutions]


def simulate(study: Study, options: dict[str, Any]) -> Samples:
    """Return every curve's sample, by policy or by `scenario`.

    Args:
        study: Gives the seed, the number of networks and the workers.
        options: Options of `ModeSelection-v0`.
    """
    episodes = study.map(partial(_episode, study.seed, options), range(study.size(400, 20)))
    samples = {}
    for key in episodes[0]:
        sinr, power_w, rb, is_cellular = map(np.array, zip(*(episode[key] for episode in episodes), strict=True))
        samples[key] = Sample(sinr, power_w, rb, is_cellular[0])
    return samples
