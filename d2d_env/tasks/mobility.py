"""Mobility-v0: Underlay on a moving, fading channel that agents measure a step late."""

from d2d_env.options import NonNegative, PositiveCount
from d2d_env.tasks.underlay import Underlay


class Mobility(Underlay):
    """Maximise the time average of the sum rate while the channel changes."""

    score_name = "mean sum rate (bit/s/Hz)"
    paper = ""
    always_averaged = True

    num_cells: PositiveCount = 3
    max_cycles: PositiveCount = 64
    speed_mps: NonNegative = 3.0
