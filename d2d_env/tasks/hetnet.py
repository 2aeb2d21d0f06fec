"""HetNet-v0: Della Penda, Abrardo, Moretti and Johansson. Macro, micro and D2D links pick RBs at OFPC powers."""

from typing import Literal

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.model import geometry
from d2d_env.model.layout import Layout
from d2d_env.model.measurements import Outcome
from d2d_env.model.network import Network
from d2d_env.model.objective import sum_rate
from d2d_env.model.units import from_dbm
from d2d_env.options import (
    CellShape,
    Count,
    Decibels,
    Exponent,
    Fading,
    NonNegative,
    Positive,
    PositiveCount,
    PowerRule,
    Spacing,
    Spread,
    Watts,
)
from d2d_env.task import Task, stackable
from d2d_env.tasks.equipment import with_targets


class HetNet(Task):
    """Maximise the weighted sum rate of one macro cell, its micro cells and D2D pairs."""

    problem = "assignment"
    score_name = "weighted sum rate (bit/s/Hz)"
    score_equals = "sum-rate"
    paper = "della-penda"
    reference_policy = "tremp:iterations=8"
    default_policies = (
        "random",
        "tremp:iterations=1",
        reference_policy,
        "tremp",
        "tremp:start=oni",
        "exact-best-response",
        "local-rule",
        "central",
    )
    reward_unit = 5.0

    num_cells: PositiveCount = 7
    """The macro cell and the micro cells."""
    num_rbs: PositiveCount = 15
    cellular_per_cell: Count = 15
    d2d_per_cell: Count = 5
    max_cycles: PositiveCount = 32
    cell_shape: CellShape = "disc"
    d2d_min_m: NonNegative = 50.0
    d2d_uniform_in: Spacing = "distance"
    gain_at_1m_db: Decibels = -37.0
    path_loss_exponent: Exponent = 3.5
    shadowing_db: Spread = 6.0
    fading: Fading = "rayleigh"
    noise_w: Watts = from_dbm(-114.0)
    power: PowerRule = "ofpc"
    cells: Literal["nested", "neighbouring"] = "nested"
    """Micro cells inside the macro cell, or equal cells side by side with their own pairs (Section VIII-D)."""
    micro_radius_m: Positive = 100.0
    micro_distance_m: NonNegative = 300.0
    target_db: Decibels = 10.0
    """The SNR target of OFPC."""
    quota: PositiveCount = 1
    macro_weight: Positive = 1.0

    @stackable
    def place(self, rng: np.random.Generator) -> Layout:
        """Micro cells stand evenly on a ring. D2D pairs fall anywhere in the macro cell."""
        if self.cells == "neighbouring":
            return super().place(rng)
        if self.wrap_around:
            raise InputError('Nested cells cannot wrap around: set cells="neighbouring".')
        cells = np.arange(self.num_cells)
        hexagonal = self.cell_shape == "hexagon"
        centres = self.micro_distance_m * np.exp(2j * np.pi * cells / max(self.num_cells - 1, 1)) * (cells > 0)
        radius_m = np.where(cells > 0, self.micro_radius_m, self.cell_radius_m)
        cell = np.concatenate([cells.repeat(self.cellular_per_cell), np.zeros(self.num_cells * self.d2d_per_cell, int)])
        offsets = geometry.in_hexagon(rng, len(cell)) if hexagonal else geometry.in_ring(rng, len(cell))
        transmitters = centres[cell] + radius_m[cell] * offsets
        return geometry.cellular_layout(centres, radius_m, cell, transmitters, self.pair_offsets(rng), hexagonal)

    @stackable
    def equip(self, network: Network) -> Network:
        """The first eNB is the macro cell."""
        weight = network.weight
        if (weight == 1).all():
            is_macro = network.layout.is_cellular & (network.receiver == network.layout.is_enb.argmax())
            weight = np.where(is_macro, self.macro_weight, 1.0)
        return with_targets(network, self.target_db, self.quota, weight=weight)

    def score(self, outcome: Outcome) -> Array:
        """Eq. 6."""
        return sum_rate(outcome)
