"""The arrays of a batch in play, and the call that steps them."""

import numpy as np

from d2d_env._accel.threads import run_shares
from d2d_env.base.arrays import Array, constant, frozen
from d2d_env.model.batch import Batch, outlasts_fading
from d2d_env.model.lte_power import ALPHA, closed_loop_power_w, open_loop_power_w
from d2d_env.model.measurements import Measurements, Outcome
from d2d_env.sim.actions import log_span
from d2d_env.sim.kernels import step
from d2d_env.sim.kernels.absence import without_each
from d2d_env.sim.kernels.records import Rules, State, Tables, make_scratch


@outlasts_fading
def link_spans(batch: Batch) -> Array:
    """[network or 1, link]: the range of each link's action scale."""
    return log_span(batch.compact("max_power_w"), batch.compact("min_power_w"))


@outlasts_fading
def row_spans(batch: Batch) -> Array:
    """[network or 1, row]"""
    return np.ascontiguousarray(batch.derived(link_spans)[:, batch.roster.rows])


@outlasts_fading
def _caps_w(batch: Batch) -> Array:
    return batch.compact("rb_power_w" if batch.has("rule_power_w") else "mask_w")


def _tables(batch: Batch, rules: Rules) -> Tables:
    roster, compact = batch.roster, batch.compact
    return Tables(
        batch.stacked("stored_gain"),
        compact("noise_w"),
        compact("max_power_w"),
        compact("mask_w"),
        batch.derived(_caps_w),
        compact("limit_w"),
        compact("weight"),
        compact("target_sinr"),
        compact("quota"),
        compact("layout.serving_enb"),
        batch.derived(link_spans),
        compact("neighbours") if rules.neighbour_features else constant((1, 1, 1), False),
        batch.limited,
        frozen(roster.rows),
        frozen(roster.row_of_link),
        frozen(roster.home),
    )


def _varies_over_rbs(tables: Tables) -> bool:
    """Whether the gain or limit feature may differ between RBs."""
    uneven = ((table != table[..., :1]).any() for table in (tables.noise_w, tables.cap_w))
    return tables.gain.shape[3] > 1 or tables.limited.size > 0 or any(uneven)


class Engine:
    """Applies requests to a batch and measures the result. It knows nothing of time, rewards or seeds."""

    def __init__(self, batch: Batch, rules: Rules, power_rule: str, threads: int) -> None:
        self.batch, self.rules, self.power_rule, self.threads = batch, rules, power_rule, threads
        size, links, receivers, _ = batch.stacked("stored_gain").shape
        rbs, roster = batch.compact("noise_w").shape[2], batch.roster
        power_w = batch.stacked("fixed_power_w").copy() if batch.has("fixed_power_w") else np.zeros((size, links, rbs))
        self.state = State(
            asked_w=power_w.copy() if rules.enforce_limits else power_w,
            power_w=power_w,
            receiver=np.tile(roster.home, (size, 1)),
            rule_power_w=np.zeros((size, links, 2)),
            interference_w=np.zeros((size, receivers, rbs)),
            active=np.ones((size, links), bool),
            steady=np.empty((0, 0, 0, 0), np.float32),
        )
        self._scratch = [(make_scratch(links, receivers, rbs, roster.rows.size),) for _ in range(threads)]
        self._totals: Array = np.empty(0)
        self._tables: tuple[Batch, Tables] | None = None
        self._steady_for: Batch | None = None
        self._set_rule_power(starting=True)

    def __getstate__(self) -> dict[str, object]:
        """A copy makes its tables anew, read-only as the kernels were compiled for."""
        return self.__dict__ | {"_tables": None}

    def switch_to(self, batch: Batch) -> None:
        """Go on with the same allocation on the channel's next state."""
        self.batch, self._tables, self._steady_for = batch, None, None
        self._set_rule_power(starting=False)

    def _set_rule_power(self, starting: bool) -> None:
        rule_power_w = self.state.rule_power_w
        if self.power_rule == "fixed":
            rule_power_w[:] = (self.batch.compact("max_power_w") / self.batch.compact("quota"))[..., None]
        for index, network in self.batch.parts() if self.power_rule in ("ofpc", "closed-loop") else ():
            looped = ~network.layout.is_cellular & (self.power_rule == "closed-loop")
            opened_w = open_loop_power_w(network, network.receiver, np.where(looped, 1, ALPHA))
            rule_power_w[index, :, 0] = np.where(looped & (not starting), rule_power_w[index, :, 0], opened_w)
            rule_power_w[index, :, 1] = open_loop_power_w(network, network.layout.serving_enb)

    def close_loop(self, measured: Measurements) -> None:
        """Under closed-loop control, let the direct D2D links that transmit take a step towards their targets."""
        batch, powers_w = self.batch, self.state.rule_power_w[..., 0]
        looped = ~batch.roster.is_enb[measured.receiver] & (measured.total_power_w > 0)
        most_w = batch.stacked("max_power_w") / batch.stacked("quota")
        stepped_w = closed_loop_power_w(
            powers_w, measured.sinr, measured.target_sinr, batch.stacked("min_power_w"), most_w
        )
        powers_w[looped] = stepped_w[looped]

    def _tables_of(self, batch: Batch) -> Tables:
        if self._tables is None or self._tables[0] is not batch:
            self._tables = batch, _tables(batch, self.rules)
        return self._tables[1]

    def apply(self, request: Array, moving: Array, progress: float | None) -> tuple[Measurements, Array, Array]:
        """Returns the measurements, the observations and `repairs[network, row]`. No `progress` skips observing."""
        if request.dtype != np.float32 or not request.flags.carray:
            request = np.array(request, np.float32, order="C")
        measured, rows, repairs, self._totals = self._run(self.batch, request, moving, progress, False)
        return measured, rows, repairs

    def look(self, batch: Batch, progress: float) -> tuple[Measurements, Array]:
        """What the present allocation would measure and observe on `batch`. This changes nothing."""
        return self._run(batch, np.empty((0, 0, 0), np.float32), np.empty((0, 0), bool), progress, True)[:2]

    def _run(
        self, batch: Batch, request: Array, moving: Array, progress: float | None, only_looks: bool
    ) -> tuple[Measurements, Array, Array, Array]:
        tables, (size, links, rbs) = self._tables_of(batch), self.state.power_w.shape
        stages = step.LEGALISE * (not only_looks) + step.OBSERVE * (progress is not None)
        if progress is not None and self._steady_for is not batch:
            self._steady_for, stages = batch, stages + step.REFRESH
            shape = (size, 3, tables.rows.size, rbs if _varies_over_rbs(tables) else 1)
            if self.state.steady.shape != shape:
                self.state = self.state._replace(steady=np.empty(shape, np.float32))
        state = self.state
        if only_looks:
            state = state._replace(interference_w=np.empty_like(state.interference_w))
        totals, repairs = np.empty((step.NUM_PLANES, size, links)), np.empty(moving.shape, np.int64)
        rows = np.empty((size * (progress is not None), tables.rows.size, rbs, self.rules.num_features), np.float32)
        arguments = stages, self.rules, tables, state, request, moving, progress or 0.0, totals, repairs, rows
        run_shares(step.step_networks, size, self._scratch, *arguments)
        rate, sinr, power_w, rb, sensed_w, caused_w = totals
        outcome = rate, sinr, power_w, rb, batch.stacked("target_sinr"), batch.stacked("weight"), batch
        measured = Measurements(*outcome, sensed_w, caused_w, state.power_w, state.receiver, state.interference_w)
        return measured, rows, repairs, totals

    def without_each(self, starts: Array, measured: Measurements) -> Outcome:
        """[network, group, link]: the last outcome with each group of rows silent in turn."""
        size, links = measured.rate.shape
        planes, tables = np.empty((step.RB + 1, size, starts.size - 1, links)), self._tables_of(self.batch)
        run_shares(without_each, size, self._scratch, tables, self.state, self._totals, starts, planes)
        state = {name: array[:, None] for name, array in measured.state.items()}
        rate, sinr, power_w, rb = planes
        target_sinr, weight = measured.target_sinr[:, None], measured.weight[:, None]
        return Outcome(rate, sinr, power_w, rb, target_sinr, weight, self.batch, state=state)
