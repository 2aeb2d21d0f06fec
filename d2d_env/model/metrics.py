"""The figures that tables show beside the score."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.measurements import Measurements


def metrics(measured: Measurements) -> dict[str, Array]:
    """[network] each, over the links that agents own and that are there.

    Fairness is Jain's index of their rates, (sum r)^2 / (n sum r^2). It is 0 if all are silent.
    """
    rows = measured.batch.roster.rows
    rate = measured.rate[:, rows]
    num_present = measured.present[:, rows].sum(axis=1)
    return {
        "sum_rate": rate.sum(axis=1),
        "power_w": measured.total_power_w[:, rows].sum(axis=1),
        "interference_w": measured.sensed_w[:, rows].sum(axis=1),
        "fairness": rate.sum(axis=1) ** 2 / np.maximum(num_present * (rate**2).sum(axis=1), 1e-300),
    }
