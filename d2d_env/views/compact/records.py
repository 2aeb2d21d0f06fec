"""The records that the compact interface hands to its kernels.

B is the batch. A *resource* is an RB, or the number of RBs plus an RB if a pair would send to its eNB instead.
A *candidate* is a resource, or several for a link that may use several RBs.
"""

from typing import Any, NamedTuple

from d2d_env.base.arrays import Array
from d2d_env.features import FEATURES

GAIN = FEATURES.index("gain")
INTERFERENCE = FEATURES.index("interference")
PRICE = FEATURES.index("price")
POWER = FEATURES.index("power")
LIMIT = FEATURES.index("limit")
TARGET = FEATURES.index("target")
BUSY = FEATURES.index("busy")
TIME = FEATURES.index("time")

DIRECT = 0
VIA_ENB = 1
"""A pair's two modes. A cellular user's own receiver is its eNB, so its mode is DIRECT."""

NONE = -1
"""In place of a resource, a row or a column."""


class ModeColumns(NamedTuple):
    """Where the standard observation describes one mode. They are uint64, which needs no check for sign."""

    gain: Any
    interference: Any
    busy: Any


class Settings(NamedTuple):
    """A task's `Compact` and its rules, in numbers. A *column* is the index of a standard feature, or NONE."""

    aims_at_target: bool
    """The reference power is what the link's SINR target needs."""
    starts_at_limit: bool
    """The reference power is the most that the link may send."""
    sets_power: bool
    orthogonal: bool
    first_mode: int
    num_modes: int
    """A pair's modes are `range(first_mode, num_modes)`."""
    ceiling_column: Any
    priority_column: int
    mode_column: int
    direct: ModeColumns
    via_enb: ModeColumns
    hint_columns: Array
    hint_weights: Array
    """[hint]: log2 of the interference to expect per unit of that feature."""
    candidate_columns: Array
    """The task's own features that are shown with every candidate."""
    link_columns: Array
    """Those that are shown once."""
    level_offsets: Array
    """[level]: log2(power / reference power)."""
    rate_table: Array
    """See `rates.py`."""
    starts: Array
    """[receiver + 1]: where each receiver's rows begin."""
    quota: Array
    """[row]"""
    max_reference: Array
    """[row]: log2 of the highest priced power on one RB, which is twice an equal share of the budget."""
    is_pair: Array
    """[row] bool"""


class Candidates(NamedTuple):
    """What a batch's links can choose from in this step, and working space."""

    utility: Array
    """[B, row, resource] float32"""
    current: Array
    """[B, row]: a resource that the link uses; NONE if it is silent."""
    resources: Array
    """[B, row, candidate, quota]: each candidate's resources, ended by NONE if there is room."""
    total_utility: Array
    """[B, candidate] float32: of the row at hand."""
    occupant: Array
    """[B, resource]: which row of the receiver at hand uses each; NONE if it is free."""
    assigned: Array
    """[B, row]: what `current` will be once the actions are carried out."""
