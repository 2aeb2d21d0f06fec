"""An observation of your own. From this folder: d2d train Overlay-v0 --set observation=own_observation:gain_and_rate"""

import numpy as np

import d2d_env
from d2d_env.features import FEATURES


def gain_and_rate(measured: d2d_env.Measurements, standard: np.ndarray) -> np.ndarray:
    """[network, row, rb, 2]: one of the standard features, and the link's last rate on a log scale."""
    gain = standard[..., FEATURES.index("gain")]
    rate = measured.rate[:, measured.batch.roster.rows, None]  # Rows are the agents' links, in the agents' order.
    return np.stack(np.broadcast_arrays(gain, np.log10(1 + rate)), axis=-1)


if __name__ == "__main__":
    env = d2d_env.parallel_env("Overlay-v0", observation=gain_and_rate)
    observations, _ = env.reset(seed=0)
    print(f"d2d_0 observes an array of shape {observations['d2d_0'].shape}")
