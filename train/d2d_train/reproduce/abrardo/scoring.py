"""The paper's figure of merit."""

from d2d_baselines import make
from d2d_env import Network

EFFICIENCY = "bit/s/Hz per cell and RB"


def sum_rate(spec: str, network: Network, seed: int = 0) -> float:
    """The "aggregated throughput" of a policy, in bit/s/Hz summed over links and RBs."""
    return float(network.rate(make(spec).solve(network, seed).power_w).sum())
