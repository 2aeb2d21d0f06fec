"""The method with which Katsinis et al. compare theirs: better responses on the sum rate."""

from dataclasses import replace
from typing import Literal

import numpy as np

from d2d_baselines.algorithm import Run, Solution, baseline
from d2d_baselines.classical.rb_game import LINEARISED_RATE
from d2d_baselines.classical.rb_turns import play_for_one_rb
from d2d_env import Allocation, Network


@baseline(
    "rate-max",
    decides="rb",
    reads="sounding",
    problems=("targets",),
    source="Katsinis, Section 6.2",
    summary="Receivers in turn pick the RBs that raise a linearised sum rate most",
)
def rate_max(network: Network, run: Run, *, start: Literal["random", "silence"] = "random") -> Solution:
    """Receivers in turn maximise the linearised sum rate (Della Penda, Eq. 13), with exactly one RB per link.

    The paper does not say where they start. By default, they start from the RBs of `random`, and the trace, which is
    the weighted sum rate, never falls. With `start="silence"` no link has an RB until its receiver's first turn, in
    which it must take one even if that lowers the sum rate.
    """
    if start == "silence" and run.start is None:
        run = replace(run, start=Allocation(np.zeros(network.mask_w.shape)))
    return play_for_one_rb(network, run, LINEARISED_RATE)
