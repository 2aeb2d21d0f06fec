"""V2X-v0: Liang, Ye and Li. Cars send a payload to their neighbours in time, on the RBs of their links to the eNB."""

import dataclasses
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from d2d_env._accel.jit import compiled
from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import Array
from d2d_env.model.batch import Batch
from d2d_env.model.layout import Layout
from d2d_env.model.measurements import Measurements, Outcome
from d2d_env.model.network import Network
from d2d_env.model.units import from_dbm
from d2d_env.options import PLACEMENT_OPTIONS, SIZE_OPTIONS, Compact, Fading, Positive, PositiveCount, Watts
from d2d_env.task import Task, stackable
from d2d_env.tasks.equipment import require_room, seated_power_w
from d2d_env.tasks.v2x.channel import StreetChannel, street_loss_db
from d2d_env.tasks.v2x.features import STREET_FEATURES, with_street_features
from d2d_env.tasks.v2x.streets import drop_cars, street_layout

RB_HZ = 1e6
_RATE_UNIT = 10.0
"""The bit/s/Hz that the authors' reward counts as 1."""


@compiled
def _delivered(rate: Array, left: Array, rows: Array) -> Array:
    """[network, case] from `rate[network, case, link]`. In NumPy, this and the next two take a third of a step."""
    count = np.zeros(rate.shape[:2])
    for b in range(len(rate)):
        for case in range(rate.shape[1]):
            for row, link in enumerate(rows):
                count[b, case] += rate[b, case, link] >= left[b, row]
    return count / rows.size


@compiled
def _rewards(rate: Array, left: Array, row_of_link: Array, v2i_weight: float, shared: bool) -> Array:
    """[network, row]"""
    rewards, num_rows = np.empty(left.shape), left.shape[1]
    for b in range(len(rate)):
        v2i = v2v = 0.0
        for link, row in enumerate(row_of_link):
            if row < 0:
                v2i += rate[b, link] / _RATE_UNIT / (row_of_link.size - num_rows)
            else:
                unit = _RATE_UNIT if shared else 1 + rate[b, link]
                rewards[b, row] = 1 if rate[b, link] >= left[b, row] else rate[b, link] / unit
                v2v += rewards[b, row] / num_rows
        for row in range(num_rows):
            rewards[b, row] = v2i_weight * v2i + (1 - v2i_weight) * (v2v if shared else rewards[b, row])
    return rewards


@compiled
def _send(rate: Array, row_of_link: Array, left: Array, active: Array, v2i_sum: Array, steps: Array) -> None:
    for b in range(len(rate)):
        steps[b] += 1
        for link, row in enumerate(row_of_link):
            if row < 0:
                v2i_sum[b] += rate[b, link]
            else:
                left[b, row] = max(left[b, row] - rate[b, link], 0.0)
                active[b, link] = left[b, row] > 0


class V2X(Task):
    """Deliver every car's payload to its nearest car within 100 ms, and spare the cars' links to the eNB."""

    problem = "v2x"
    score_name = "share delivered"
    paper = "liang"
    reference_policy = "max-v2v"
    default_policies = ("random", reference_policy, "local-rule", "central")
    metric_names: ClassVar[dict[str, str]] = {"v2i_mbps": "V2I rate (Mbit/s)"}
    extra_features = STREET_FEATURES
    picture = "d2d_env.tasks.v2x.picture:draw"
    channel_class = StreetChannel
    levels_db = (0.0, 8.0, 18.0, 123.0)
    """23, 15, 5 and -100 dBm."""
    compact = Compact(offsets_db=(0.0, -8.0, -18.0), per_link=("mean_gain", "mean_enb_gain", "payload"), reward="paper")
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
    shared_reward: bool | None = None
    """False pays each link rate / (1 + rate) of its own. None is True, except under the compact interface."""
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
        state, row_of_link = measured.state, measured.batch.roster.row_of_link
        _send(measured.rate, row_of_link, state["left"], state["active"], state["v2i_sum"], state["steps"])

    def score(self, outcome: Outcome) -> Array:
        """The share of V2V links that have delivered once this step is over."""
        (size, *cases, links), rows = outcome.rate.shape, outcome.batch.roster.rows
        rate, left = outcome.rate.reshape(size, -1, links), outcome.state["left"].reshape(size, -1)
        return _delivered(rate, left, rows).reshape(size, *cases)

    def episode_score(self, score: Array, state: dict[str, Array]) -> Array:
        return (state["left"] == 0).mean(axis=1)

    def episode_metrics(self, state: dict[str, Array]) -> dict[str, Array]:
        return {"v2i_mbps": state["v2i_sum"] / np.maximum(state["steps"], 1) * (RB_HZ / 1e6)}

    def paper_reward(self, measured: Measurements) -> Array:
        """The authors' reward. A V2V link earns its rate, and 1 from the step in which it delivers."""
        roster, left = measured.batch.roster, measured.state["left"]
        shared = self.interface != "compact" if self.shared_reward is None else self.shared_reward
        rewards = _rewards(measured.rate, left, roster.row_of_link, self.v2i_weight, shared)
        return rewards if left.shape[1] == len(roster.agents) else roster.rows_per_agent(rewards)

    def observe(self, measured: Measurements, rows: Array) -> Array:
        batch, roster = measured.batch, measured.batch.roster
        gains = batch.stacked("stored_gain"), batch.stacked("mean_gain")
        powers_w = batch.compact("noise_w"), batch.compact("max_power_w"), batch.compact("fixed_power_w")
        payload, enb = measured.state["left"] / self.payload, batch.compact("layout.serving_enb")
        return with_street_features(rows, payload, *gains, *powers_w, enb, roster.rows, roster.home)
