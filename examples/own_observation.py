"""An observation of your own. From this folder: d2d train Overlay-v0 --set observation=own_observation:with_rate"""

import numpy as np

import d2d_env


def with_rate(measured: d2d_env.Measurements, standard: np.ndarray) -> np.ndarray:
    """[network, row, rb, feature]: the standard features, then the link's last rate on a log scale."""
    rate = measured.rate[:, measured.batch.roster.rows]  # Rows are the agents' links, in the agents' order.
    extra = np.broadcast_to(np.log10(1 + rate)[..., None, None], (*standard.shape[:3], 1))
    return np.concatenate([standard, extra], axis=-1)


if __name__ == "__main__":
    env = d2d_env.parallel_env("Overlay-v0", observation=with_rate)
    observations, _ = env.reset(seed=0)
    print(f"d2d_0 observes an array of shape {observations['d2d_0'].shape}")
