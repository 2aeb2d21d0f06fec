"""An algorithm that reads the network. From this folder: d2d evaluate Overlay-v0 --policy own_baseline:strongest_rbs"""

from typing import Annotated

import numpy as np
from pydantic import Field

import d2d_baselines
import d2d_env
from d2d_baselines import Run, Solution


@d2d_baselines.baseline(
    "strongest-rbs", decides="both", reads="own observations", problems=("sum-rate",), iterative=False
)
def strongest_rbs(network: d2d_env.Network, run: Run, *, count: Annotated[int, Field(ge=1)] = 4) -> Solution:
    """Each link splits its budget over the `count` RBs on which its own gain is highest."""
    own_gain = network.gain[np.arange(network.num_links), network.receiver]
    chosen = np.argsort(np.argsort(-own_gain, axis=1), axis=1) < count
    power_w = network.max_power_w[:, None] * chosen / chosen.sum(axis=1, keepdims=True)
    return Solution(np.minimum(power_w, network.mask_w))


if __name__ == "__main__":
    network = d2d_env.drop("Overlay-v0", seed=0)
    for spec in ("strongest-rbs:count=1", "strongest-rbs", "iadrmp"):
        power_w = d2d_baselines.make(spec).solve(network).power_w
        print(f"{spec}: {network.rate(power_w).sum():.1f} bit/s/Hz")
