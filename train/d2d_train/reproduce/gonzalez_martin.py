"""Gonzalez-Martín et al.: Mode 4's packet delivery against distance, beside the authors' simulation."""

from functools import partial
from typing import NamedTuple

import numpy as np

import d2d_baselines
from d2d_env.base.arrays import Array
from d2d_env.model.units import from_dbm
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks.sidelink import Sidelink
from d2d_env.tasks.sidelink.counts import DISTANCES_M
from d2d_train.reproduce.criteria import (
    mean_between,
)
from d2d_train.reproduce.study import Study


class Setup(NamedTuple):
    vehicles_per_km: int
    packets_per_s: int
    power_dbm: int
    subchannels: int

    @property
    def radio(self) -> str:
        return f"{self.packets_per_s} packets/s, {self.power_dbm} dBm, {self.subchannels} subchannels"


COMPARED_M = tuple(range(0, 501, 50))
AUTHORS = {
    Setup(100, 10, 20, 4): (0.991, 0.986, 0.980, 0.976, 0.968, 0.948, 0.916, 0.850, 0.715, 0.508, 0.331),
    Setup(200, 10, 20, 4): (0.986, 0.962, 0.945, 0.931, 0.906, 0.854, 0.784, 0.692, 0.558, 0.386, 0.247),
    Setup(300, 10, 20, 4): (0.986, 0.949, 0.924, 0.899, 0.844, 0.760, 0.673, 0.576, 0.451, 0.303, 0.197),
    Setup(100, 10, 23, 4): (0.991, 0.986, 0.979, 0.976, 0.970, 0.957, 0.937, 0.907, 0.856, 0.764, 0.644),
    Setup(200, 10, 23, 4): (0.988, 0.963, 0.945, 0.932, 0.910, 0.864, 0.802, 0.733, 0.663, 0.573, 0.473),
    Setup(300, 10, 23, 4): (0.989, 0.959, 0.934, 0.912, 0.875, 0.806, 0.724, 0.637, 0.550, 0.454, 0.366),
    Setup(100, 20, 20, 4): (0.983, 0.969, 0.959, 0.950, 0.925, 0.870, 0.795, 0.706, 0.571, 0.392, 0.250),
    Setup(200, 20, 20, 4): (0.980, 0.956, 0.934, 0.900, 0.826, 0.708, 0.591, 0.473, 0.349, 0.224, 0.133),
    Setup(300, 20, 20, 4): (0.979, 0.933, 0.873, 0.778, 0.639, 0.480, 0.354, 0.249, 0.164, 0.098, 0.053),
    Setup(100, 10, 20, 2): (0.991, 0.975, 0.961, 0.950, 0.933, 0.898, 0.840, 0.752, 0.614, 0.426, 0.284),
    Setup(200, 10, 20, 2): (0.990, 0.959, 0.935, 0.906, 0.850, 0.755, 0.653, 0.545, 0.419, 0.276, 0.168),
    Setup(300, 10, 20, 2): (0.988, 0.945, 0.898, 0.837, 0.734, 0.591, 0.461, 0.348, 0.244, 0.147, 0.087),
}
"""The share delivered at `COMPARED_M` in the authors' simulation, from msepulcre/C-V2X at 71d4c25."""
_TOLERANCE = 0.03
_SLOT_S = 0.001
_WARMUP_S = 4.0
_COUNTED_S = 4.0


def task_for(setup: Setup, road_m: float) -> Sidelink:
    return Sidelink(
        vehicles_per_km=setup.vehicles_per_km,
        road_m=road_m,
        step_s=1 / setup.packets_per_s,
        slots=round(1 / setup.packets_per_s / _SLOT_S),
        subchannels=setup.subchannels,
        d2d_power_w=from_dbm(setup.power_dbm),
        warmup_steps=round(_WARMUP_S * setup.packets_per_s),
        max_cycles=round((_WARMUP_S + _COUNTED_S) * setup.packets_per_s),
    )


def delivery(seed: int, road_m: float, setup: Setup) -> Array:
    """The share delivered at each of `DISTANCES_M`, on one road."""
    task = task_for(setup, road_m)
    simulator = Simulator(task, threads=1)
    d2d_baselines.rollout(d2d_baselines.make("sps:mode=4,keep=0"), simulator, seed)
    return task.episode_curve(simulator.task_state)[0]


def _plot(study: Study, curves: dict[Setup, Array]) -> None:
    radios = list(dict.fromkeys(setup.radio for setup in curves))
    title = "Mode 4: this package (lines) and the authors' simulation (circles)"
    with study.figure("delivery", title, 2, 2) as panels:
        for setup, curve in curves.items():
            axes = panels.flat[radios.index(setup.radio)]
            (line,) = axes.plot(DISTANCES_M, curve, label=f"{setup.vehicles_per_km} cars per km")
            axes.plot(COMPARED_M, AUTHORS[setup], "o", color=line.get_color(), fillstyle="none")
            axes.set(title=setup.radio, xlabel="distance (m)", ylabel="share delivered", ylim=(0, 1.02))
            axes.legend(loc="lower left")


def reproduce(study: Study) -> None:
    study.source = "authors' simulation"
    road_m = 2000 if study.quick else 4000
    curves = dict(zip(AUTHORS, study.map(partial(delivery, study.seed, road_m), AUTHORS), strict=True))
    compared = [DISTANCES_M.index(distance_m) for distance_m in COMPARED_M]
    errors = []
    for setup, curve in curves.items():
        where = f"{setup.vehicles_per_km} cars per km, {setup.radio}"
        error = float(np.abs(curve[compared] - AUTHORS[setup]).mean())
        study.claim(where, "mean delivery", float(round(np.mean(AUTHORS[setup]), 3)), float(curve[compared].mean()))
        study.claim(where, "mean absolute error", "", error)
        errors.append(error)
    criterion = mean_between(0, _TOLERANCE, f"at most {_TOLERANCE}")
    study.claim("All set-ups", "mean absolute error", "", float(np.mean(errors)), criterion)
    _plot(study, curves)
