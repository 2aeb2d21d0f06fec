"""Mobility-v0: Underlay on a moving, fading channel that agents measure a step late."""

from d2d_env.options import NonNegative, PositiveCount
from d2d_env.tasks.underlay import Underlay


class Mobility(Underlay):
    """Maximise the time average of the sum rate while the channel changes."""

    score_name = "mean sum rate (bit/s/Hz)"
    paper = ""
    reference_policy = "iadrmpic:inner_rounds=1,step=0.1,step_decay=1,resume=sent,smoothing=0.03,slack_db=1"
    default_policies = (
        "random",
        "full-power",
        "iwf",
        "iadrmp",
        "iadrmpic",
        reference_policy,
        "iadrmpic:instant=true",
        "local-rule",
        "central",
    )
    always_averaged = True

    num_cells: PositiveCount = 3
    max_cycles: PositiveCount = 64
    speed_mps: NonNegative = 3.0
