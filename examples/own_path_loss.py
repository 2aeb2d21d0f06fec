"""Your own path loss. From this folder: d2d evaluate Multicell-v0 --set path_loss=own_path_loss:dual_slope"""

import numpy as np

import d2d_env


def dual_slope(distance_m: np.ndarray) -> np.ndarray:
    """The loss in dB: free space at 2 GHz up to 50 m, and an exponent of 4 beyond."""
    return 38.5 + 20 * np.log10(distance_m) + 20 * np.log10(np.maximum(distance_m / 50, 1))


if __name__ == "__main__":
    network = d2d_env.drop("Multicell-v0", seed=0, path_loss=dual_slope)
    print(f"median gain: {10 * np.log10(np.median(network.gain)):.1f} dB")
