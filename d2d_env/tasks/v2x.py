"""V2X-v0: Liang, Ye and Li. Cars send a payload to their neighbours in time, on the RBs of their links to the eNB."""

import dataclasses
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from d2d_env.base.arrays import Array
from d2d_env.base.jit import compiled
from d2d_env.base.streams import Streams
from d2d_env.model.batch import Batch
from d2d_env.model.layout import Layout
from d2d_env.model.measurements import Measurements, Outcome
from d2d_env.model.network import Network
from d2d_env.model.units import from_dbm
from d2d_env.options import PLACEMENT_OPTIONS, SIZE_OPTIONS, Compact, Fading, Positive, PositiveCount, Watts
from d2d_env.sim.kernels.observe import WIDTH, log_scale_in_place
from d2d_env.task import Task, stackable
from d2d_env.tasks.equipment import require_room, seated_power_w
from d2d_env.world.street_channel import StreetChannel, street_loss_db
from d2d_env.world.streets import drop_cars, street_layout

RB_HZ = 1e6
_RATIOS = ("enb_gain", "v2i_interference", "rival_gain", "mean_gain", "mean_enb_gain")
_NUM_RATIOS = len(_RATIOS)
_RATE_UNIT = 10.0
"""The bit/s/Hz that the authors' reward counts as 1."""


@compiled
def _observe(
    standard: Array,
    payload: Array,
    gain: Array,
    mean_gain: Array,
    noise_w: Array,
    budget_w: Array,
    fixed_w: Array,
    enb: Array,
    rows: Array,
    home: Array,
) -> Array:
    """The `standard` features, then `_RATIOS`, then `payload[network, row]`. From `noise_w` on, networks may share."""
    size, num_rows, num_rbs, _ = standard.shape
    out = np.empty((size, num_rows, num_rbs, WIDTH + _NUM_RATIOS + 1), np.float32)
    ratios, stride = np.empty((num_rows, num_rbs, _NUM_RATIOS), np.float32), int(gain.shape[3] > 1)
    flat = ratios.reshape(-1)
    for b in range(size):
        noises, budgets, fixeds, enbs = b % len(noise_w), b % len(budget_w), b % len(fixed_w), b % len(enb)
        for row, link in enumerate(rows):
            own, station, own_w = home[link], enb[enbs, link], budget_w[budgets, link]
            for rb in range(num_rbs):
                v2i_w = rivals_w = 0.0
                for other in range(gain.shape[1]):
                    v2i_w += fixed_w[fixeds, other, rb] * gain[b, other, own, rb * stride]
                for other in rows:
                    rivals_w += (other != link) * budget_w[budgets, other] * gain[b, other, own, rb * stride]
                at_car, at_enb = 1 / noise_w[noises, own, rb], (station >= 0) * own_w / noise_w[noises, station, rb]
                ratios[row, rb, 0] = gain[b, link, station, rb * stride] * at_enb
                ratios[row, rb, 1] = 1 + v2i_w * at_car
                ratios[row, rb, 2] = rivals_w * at_car
                ratios[row, rb, 3] = mean_gain[b, link, own] * own_w * at_car
                ratios[row, rb, 4] = mean_gain[b, link, station] * at_enb
        log_scale_in_place(flat)
        for row in range(num_rows):
            for rb in range(num_rbs):
                for feature in range(WIDTH):
                    out[b, row, rb, feature] = standard[b, row, rb, feature]
                for feature in range(_NUM_RATIOS):
                    out[b, row, rb, WIDTH + feature] = ratios[row, rb, feature]
                out[b, row, rb, WIDTH + _NUM_RATIOS] = payload[b, row]
    return out


def _v2i_links(batch: Batch) -> Array:
    """[link]: 1 for a link that no agent owns."""
    return (batch.roster.row_of_link < 0).astype(np.float64)


def _mean(values: Array) -> Array:
    """Over the last axis. On a short one, this is several times as fast as `mean`."""
    return np.einsum("...i->...", values.astype(np.float64, copy=False)) / values.shape[-1]


class V2X(Task):
    """Deliver every car's payload to its nearest car within 100 ms, and spare the cars' links to the eNB."""

    problem = "v2x"
    score_name = "share delivered"
    paper = "liang"
    reference_policy = "max-v2v"
    default_policies = ("random", reference_policy, "local-rule", "central")
    metric_names: ClassVar[dict[str, str]] = {"v2i_mbps": "V2I rate (Mbit/s)"}
    extra_features = (*_RATIOS, "payload")
    channel_class = StreetChannel
    levels_db = (0.0, 8.0, 18.0, 123.0)
    """23, 15, 5 and -100 dBm."""
    compact = Compact(offsets_db=(0.0, -8.0, -18.0), per_link=("mean_gain", "mean_enb_gain", "payload"))
    layout_options = ("num_vehicles",)
    unused_options = (
        *SIZE_OPTIONS,
        *PLACEMENT_OPTIONS,
        *("channel", "gain_at_1m_db", "path_loss_exponent", "min_distance_m", "shadowing_db", "speed_mps"),
        *("carrier_hz", "power_levels", "level_range_db"),
    )

    num_vehicles: Annotated[PositiveCount, Field(ge=2)] = 4
    num_rbs: PositiveCount = 4
    payload_bytes: Annotated[PositiveCount, Field(le=10**12)] = 2120
    v2i_weight: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The V2I rate's weight in the reward. The authors' code trains with 0."""
    max_cycles: PositiveCount = 100
    step_s: Positive = 0.001
    min_distance_m: Positive = 1e-6
    fading: Fading = "rayleigh"
    delay_steps: Annotated[int, Field(ge=0, le=1)] = 0
    sounding: bool = False
    noise_w: Watts = from_dbm(-114.0)
    cellular_power_w: Watts = from_dbm(23.0)
    d2d_power_w: Watts = from_dbm(23.0)

    @model_validator(mode="after")
    def _one_rb_per_car(self) -> Self:
        """Unless `num_rbs` is set, it follows `num_vehicles`, as in the authors' code."""
        if "num_rbs" not in self.model_fields_set:
            object.__setattr__(self, "num_rbs", self.num_vehicles)
        return self

    @property
    def moves(self) -> bool:
        return self.fading != "none"

    @property
    def payload(self) -> float:
        """In the unit of a step's rate: a link has delivered once its bit/s/Hz add up to this."""
        return 8 * self.payload_bytes / (RB_HZ * self.step_s)

    def size(self) -> tuple[int, int]:
        return min(self.num_vehicles, self.num_rbs) + self.num_vehicles, 1 + self.num_vehicles

    @stackable
    def place(self, rng: np.random.Generator) -> Layout:
        return street_layout(drop_cars(rng, self.num_vehicles), self.num_rbs)

    @stackable
    def path_loss_db(self, distance_m: Array, layout: Layout) -> Array:
        return street_loss_db(distance_m, layout)

    @stackable
    def equip(self, network: Network) -> Network:
        """An eNB's i-th V2I link always sends on RB i at full power. A V2V link uses one RB at a time."""
        fixed_power_w = network.fixed_power_w
        if fixed_power_w is None:
            require_room(network, network.receiver, "V2I links")
            fixed_power_w = seated_power_w(network)
        return dataclasses.replace(network, fixed_power_w=fixed_power_w, quota=np.minimum(network.quota, 1))

    def start_state(self, batch: Batch, streams: Streams) -> dict[str, Array]:
        """`"left"[network, row]` is what each V2V link has still to send, in the unit of `payload`."""
        size, roster = len(batch), batch.roster
        return {
            "left": np.full((size, roster.rows.size), self.payload),
            "active": np.ones((size, roster.home.size), bool),
            "v2i_sum": np.zeros(size),
            "steps": np.zeros(size),
        }

    def advance_state(self, measured: Measurements, streams: Streams) -> None:
        state, rows = measured.state, measured.batch.roster.rows
        np.maximum(state["left"] - measured.rate[:, rows], 0, out=state["left"])
        state["active"][:, rows] = state["left"] > 0
        state["v2i_sum"] += np.einsum("bi,i->b", measured.rate, _v2i_links(measured.batch))
        state["steps"] += 1

    def score(self, outcome: Outcome) -> Array:
        """The share of V2V links that have delivered once this step is over."""
        return _mean(outcome.rate[..., outcome.batch.roster.rows] >= outcome.state["left"])

    def episode_score(self, score: Array, state: dict[str, Array]) -> Array:
        return _mean(state["left"] == 0)

    def episode_metrics(self, state: dict[str, Array]) -> dict[str, Array]:
        return {"v2i_mbps": state["v2i_sum"] / np.maximum(state["steps"], 1) * (RB_HZ / 1e6)}

    def paper_reward(self, measured: Measurements) -> Array:
        """The authors' shared reward. A V2V link earns its rate, and 1 from the step in which it delivers."""
        rate, v2i = measured.rate[:, measured.batch.roster.rows], _v2i_links(measured.batch)
        v2v = _mean(np.where(rate >= measured.state["left"], 1, rate / _RATE_UNIT))
        v2i_rate = np.einsum("bi,i->b", measured.rate, v2i) / max(v2i.sum(), 1)
        return self.v2i_weight * v2i_rate / _RATE_UNIT + (1 - self.v2i_weight) * v2v

    def observe(self, measured: Measurements, rows: Array) -> Array:
        batch, roster = measured.batch, measured.batch.roster
        gains = map(batch.stacked, ("stored_gain", "mean_gain"))
        shared = map(batch.compact, ("noise_w", "max_power_w", "fixed_power_w", "layout.serving_enb"))
        return _observe(rows, measured.state["left"] / self.payload, *gains, *shared, roster.rows, roster.home)
