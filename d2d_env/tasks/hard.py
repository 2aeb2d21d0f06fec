"""The papers' tasks without the price of interference, or in a crowded network. Each keeps its paper's utility.

Where a task names a `reference_policy`, that method of its paper scores more here than the parent's does.
"""

from d2d_env.options import Count, PositiveCount
from d2d_env.tasks.admission import Admission
from d2d_env.tasks.hetnet import HetNet
from d2d_env.tasks.mode_selection import ModeSelection
from d2d_env.tasks.multicell import Multicell
from d2d_env.tasks.overlay import Overlay
from d2d_env.tasks.underlay import Underlay


class MulticellHard(Multicell):
    """Meet as many SINR targets as possible, with 72 links on 4 RBs and no price of interference."""

    sounding: bool = False
    num_rbs: PositiveCount = 4
    cellular_per_cell: Count = 4
    d2d_per_cell: Count = 20


class OverlayHard(Overlay):
    """Maximise the sum rate of 32 D2D pairs on 4 RBs, with no price of interference."""

    sounding: bool = False
    num_rbs: PositiveCount = 4
    d2d_per_cell: Count = 32


class UnderlayHard(Underlay):
    """Maximise the sum rate of 32 D2D pairs on 4 RBs under the eNB's limit, with no price of interference."""

    sounding: bool = False
    num_rbs: PositiveCount = 4
    d2d_per_cell: Count = 32


class HetNetHard(HetNet):
    """Maximise the weighted sum rate of a macro cell, its micro cells and D2D pairs, with no price of interference."""

    reference_policy = "tremp:start=oni"
    sounding: bool = False


class ModeSelectionHard(ModeSelection):
    """Choose direct or relayed links, RBs and powers for the best utility, with no price of interference."""

    reference_policy = "mininterf+utility-max"
    sounding: bool = False


class AdmissionHard(Admission):
    """Serve as many of 120 D2D pairs as possible without hurting the cellular users."""

    reference_policy = "cubs:rounds=7"
    d2d_per_cell: Count = 120


HARD = MulticellHard, OverlayHard, UnderlayHard, HetNetHard, ModeSelectionHard, AdmissionHard
