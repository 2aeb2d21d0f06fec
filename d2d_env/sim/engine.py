"""The arrays of a batch in play, and the call that steps them."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.threads import run_shares
from d2d_env.features import FEATURES
from d2d_env.model.batch import Batch
from d2d_env.model.lte_power import ALPHA, closed_loop_power_w, open_loop_power_w
from d2d_env.model.measurements import Measurements, Outcome
from d2d_env.model.radio import make_entries
from d2d_env.sim.kernels import step
from d2d_env.sim.kernels.absence import without_each
from d2d_env.sim.kernels.records import Rules, Scratch, State


class Engine:
    """Applies requests to a batch and measures the result. It knows nothing of time, rewards or seeds."""

    def __init__(self, batch: Batch, rules: Rules, power_rule: str, threads: int) -> None:
        self.batch, self.rules, self.power_rule = batch, rules, power_rule
        first, size = batch.networks[0], len(batch.networks)
        links, receivers, rbs = first.num_links, first.num_receivers, first.num_rbs
        power_w = np.zeros((size, links, rbs)) if first.fixed_power_w is None else batch.stacked("fixed_power_w").copy()
        self.state = State(
            asked_w=power_w.copy() if rules.enforce_limits else power_w,
            power_w=power_w,
            receiver=np.tile(first.receiver, (size, 1)),
            rule_power_w=np.zeros((size, links, 2)),
            interference_w=np.zeros((size, receivers, rbs)),
        )
        self._shares = [
            (
                thread == 0,
                make_entries(links, receivers, rbs),
                Scratch(
                    np.empty((receivers, rbs), bool),
                    np.empty(batch.roster.rows.size, np.int64),
                    np.empty((batch.roster.rows.size, rbs + rules.choose_mode), np.int32),
                    np.empty((links + 1) * rbs, np.int64),
                    np.empty((links, rbs)),
                    np.empty(receivers * rbs, np.float32),
                    np.empty((2 * links + receivers) * rbs, np.float32),
                ),
            )
            for thread in range(threads)
        ]
        self._totals: Array = np.empty(0)
        self._set_rule_power(starting=True)

    def switch_to(self, batch: Batch) -> None:
        """Go on with the same allocation on the channel's next state."""
        self.batch = batch
        self._set_rule_power(starting=False)

    def _set_rule_power(self, starting: bool) -> None:
        rule_power_w = self.state.rule_power_w
        if self.power_rule in ("agent", "fixed"):
            rule_power_w[:] = (self.batch.stacked("max_power_w") / self.batch.stacked("quota"))[..., None]
            return
        for powers_w, network in zip(rule_power_w, self.batch.networks, strict=True):
            looped = ~network.layout.is_cellular & (self.power_rule == "closed-loop")
            opened_w = open_loop_power_w(network, network.receiver, np.where(looped, 1, ALPHA))
            powers_w[:, 0] = np.where(looped & (not starting), powers_w[:, 0], opened_w)
            powers_w[:, 1] = open_loop_power_w(network, network.layout.serving_enb)

    def close_loop(self, measured: Measurements) -> None:
        """Under closed-loop control, let the direct D2D links that transmit take a step towards their targets."""
        batch, powers_w = self.batch, self.state.rule_power_w[..., 0]
        looped = ~batch.networks[0].layout.is_enb[measured.receiver] & (measured.total_power_w > 0)
        most_w = batch.stacked("max_power_w") / batch.stacked("quota")
        stepped_w = closed_loop_power_w(
            powers_w, measured.sinr, measured.target_sinr, batch.stacked("min_power_w"), most_w
        )
        powers_w[looped] = stepped_w[looped]

    def apply(self, request: Array, moving: Array, progress: float) -> tuple[Measurements, Array, Array]:
        """Returns the measurements, the standard observations and `repairs[network, row]`."""
        batch, state = self.batch, self.state
        if request.dtype != np.float32 or not request.flags.carray:
            request = np.array(request, np.float32, order="C")
        size, links, rbs = state.power_w.shape
        self._totals = totals = np.empty((step.NUM_PLANES, size, links))
        repairs = np.empty(moving.shape, np.int64)
        rows = np.empty((*moving.shape, rbs * len(FEATURES)), np.float32)
        run_shares(
            step.step_networks,
            self._shares,
            np.zeros(2, np.int64),
            self.rules,
            batch.tables,
            state,
            request,
            moving,
            progress,
            totals,
            repairs,
            rows,
        )
        rate, sinr, power_w, rb, sensed_w, caused_w = totals
        target_sinr, weight = batch.stacked("target_sinr"), batch.tables.weight
        outcome = rate, sinr, power_w, rb, target_sinr, weight, batch
        measured = Measurements(*outcome, sensed_w, caused_w, state.power_w, state.receiver, state.interference_w)
        return measured, rows.reshape(*moving.shape, rbs, len(FEATURES)), repairs

    def without_each(self, starts: Array) -> Outcome:
        """[network, group, link]: the last outcome with each group of rows silent in turn."""
        rate, sinr, power_w, rb = without_each(self.batch.tables, self.state, self._totals, starts)
        target_sinr, weight = self.batch.stacked("target_sinr"), self.batch.stacked("weight")
        return Outcome(rate, sinr, power_w, rb, target_sinr[:, None], weight[:, None], self.batch)
