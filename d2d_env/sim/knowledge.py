"""What devices know of the channel, which may differ from what is true and scored."""

import numpy as np

from d2d_env.base.streams import Streams
from d2d_env.model.batch import Batch


def estimated(batch: Batch, error_db: float, streams: Streams) -> Batch:
    """The networks with a fresh log-normal error on every gain. A mean gain is off by as much as its gains' sum."""
    gain = batch.stacked("stored_gain")
    estimate = streams.standard_normal(gain.shape[1:])
    estimate *= error_db * np.log(10) / 10
    np.exp(estimate, out=estimate)
    estimate *= gain
    each_rb = np.ones(gain.shape[-1])
    error = (estimate @ each_rb) / np.maximum(gain @ each_rb, 1e-300)
    return batch.replace(stored_gain=estimate, mean_gain=batch.stacked("mean_gain") * error)
