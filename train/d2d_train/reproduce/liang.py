"""Liang, Ye and Li: V2I rate and delivery against the payload, beside what the authors' simulator gives."""

from functools import partial

import numpy as np

from d2d_baselines import make, rollout
from d2d_baselines.controls.v2x.central import best_lone_rates, central_powers_w
from d2d_baselines.controls.v2x.liang import max_v2v_powers_w
from d2d_baselines.stepwise import Seen
from d2d_env.base.arrays import Array
from d2d_env.sim.simulator import Simulator
from d2d_env.tasks.v2x import V2X
from d2d_train.evaluation.intervals import mean_interval
from d2d_train.reproduce.criteria import (
    mean_within,
)
from d2d_train.reproduce.study import Study

PAYLOADS_BYTES = (1060, 2120, 4240, 6360)
AUTHORS = {
    "random": ((33.8, 31.7, 29.7, 28.5), (0.868, 0.744, 0.600, 0.520)),
    "max-v2v": ((37.3, 35.8, 33.2, 31.2), (1.0, 0.994, 0.968, 0.936)),
    "best SINR": ((37.0, 35.3, 32.6, 30.5), (0.999, 0.990, 0.954, 0.918)),
    "no V2V": ((39.0,), ()),
}
"""V2I Mbit/s and the share delivered, by payload, from le-liang/MARLspectrumSharingV2X at 7a99cc6 on fresh drops."""
SHIPPED_AGENT = ((32.7, 31.0, 28.6, 26.8), (0.688, 0.630, 0.540, 0.465))
"""The same for the weights in that repository."""
_AUTHORS_DROPS = 500
_BATCH = 500
_ERRORS = 2.6
_QUANTITIES = (("V2I rate (Mbit/s)", 0.05), ("share delivered", 0.0005))
"""Each with the most by which the authors' values are rounded."""


def _actions(name: str, simulator: Simulator, seen: Seen) -> Array:
    """Discrete for `random`. These play a whole batch at once, which the registered schedulers do not."""
    size, links, rbs, _ = seen.rows.shape
    if name == "random":
        return seen.rng.integers(simulator.actions.num_choices, size=(size, links))
    if name in ("max-v2v", "central"):
        batch = simulator.batch
        state = simulator.task_state
        steps = simulator.horizon - simulator.time
        if name == "central":
            power_w = central_powers_w(batch, state["left"], steps, seen.memory)
        else:
            power_w = max_v2v_powers_w(batch, state["active"])
        return seen.actions(power_w[:, simulator.roster.rows] / simulator.task.d2d_power_w)
    if name == "no V2V":
        seen.memory["alone"] = seen.memory.get("alone", 0) + best_lone_rates(simulator.batch)
        return seen.actions(np.zeros((size, links, rbs)))
    best = (seen["gain"] - seen["interference"]).argmax(axis=2)
    rb = seen.memory["rb"] = np.where(seen.rng.random(best.shape) < 0.5, best, seen.memory.get("rb", best))
    return seen.actions(1.0 * (rb[..., None] == np.arange(rbs)))


class _Scheme:
    """Plays `_actions` on a bare simulator."""

    def __init__(self, name: str, rng: np.random.Generator) -> None:
        self._name = name
        self._rng = rng

    def reset(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.seen = Seen.at_start(simulator, self._rng)

    def act(self, observations: Array) -> Array:
        self.seen.rows = observations
        return _actions(self._name, self._simulator, self.seen)


def _play(seed: int, size: int, job: tuple[str, int, int]) -> Array:
    """[quantity, drop], for a policy, a payload and the first of `size` episodes.

    "no V2V" bounds both: it gives the V2I rate under silence, and the share that would deliver as the only V2V link.
    """
    name, payload_bytes, first = job
    task = V2X(payload_bytes=payload_bytes, actions="discrete" if name == "random" else "continuous")
    simulator = Simulator(task, size)
    scheme = _Scheme(name, np.random.default_rng([seed, first]))
    score = rollout(make(name) if name == "local-rule" else scheme, simulator, seed, first)
    if name == "no V2V":
        score = (scheme.seen.memory["alone"] >= task.payload).mean(axis=1)
    return np.array([simulator.episode_metrics()["v2i_mbps"], score])


def _compare(study: Study, name: str, payload: int, quantity: int, values: Array) -> None:
    """Compare our mean over drops with the authors'. If the simulators agree, their drops have the same spread."""
    (title, rounding), theirs = _QUANTITIES[quantity], AUTHORS[name][quantity][payload]
    allowed = _ERRORS * values.std(ddof=1) * np.sqrt(1 / _AUTHORS_DROPS + 1 / values.size) + rounding
    where = f"{PAYLOADS_BYTES[payload]} bytes" if AUTHORS[name][1] else "any payload"
    criterion = mean_within(allowed, theirs, f"within {allowed:.2g} ({_ERRORS} standard errors)")
    study.claim(where, f"{name}, {title}", theirs, mean_interval(values), criterion)


def _label(name: str) -> str:
    return "upper bound" if name == "no V2V" else name


def _plot(study: Study, names: list[str], results: dict[tuple[str, int], Array]) -> None:
    with study.figure("payloads", "Fresh drops: this package (lines) and the authors' code (circles)", 1, 2) as panels:
        for quantity, (axes, (title, _)) in enumerate(zip(panels, _QUANTITIES, strict=True)):
            for name in names:
                means = [results[name, payload][quantity].mean() for payload in PAYLOADS_BYTES]
                (line,) = axes.plot(PAYLOADS_BYTES, means, "--" if name == "no V2V" else "-", label=_label(name))
                theirs = AUTHORS.get(name, ((), ()))[quantity]
                axes.plot(PAYLOADS_BYTES[: len(theirs)], theirs, "o", color=line.get_color(), fillstyle="none")
            axes.plot(PAYLOADS_BYTES, SHIPPED_AGENT[quantity], "ko", fillstyle="none", label="their shipped agent")
            axes.set(xlabel="payload (bytes)", ylabel=title, xticks=PAYLOADS_BYTES)
        panels[1].legend(fontsize=8, loc="center right")


def reproduce(study: Study) -> None:
    study.source = "authors' code"
    drops = study.size(2000, 200)
    size = min(drops, _BATCH)
    drops -= drops % size  # Whole batches only.
    names = [*AUTHORS, "local-rule", "central"]
    cases = [(name, payload) for name in names for payload in PAYLOADS_BYTES]
    jobs = [(*case, first) for case in cases for first in range(0, drops, size)]
    played = np.array(study.map(partial(_play, study.seed, size), jobs)).reshape(len(cases), -1, 2, size)
    results = dict(zip(cases, played.swapaxes(1, 2).reshape(len(cases), 2, drops), strict=True))
    for name, columns in AUTHORS.items():
        for quantity, column in enumerate(columns):
            for payload in range(len(column)):
                _compare(study, name, payload, quantity, results[name, PAYLOADS_BYTES[payload]][quantity])
    for name, payload in cases[-3 * len(PAYLOADS_BYTES) :]:
        for (title, _), values in list(zip(_QUANTITIES, results[name, payload], strict=True))[name == "no V2V" :]:
            study.claim(f"{payload} bytes", f"{_label(name)}, {title}", "", mean_interval(values))
    _plot(study, names, results)
