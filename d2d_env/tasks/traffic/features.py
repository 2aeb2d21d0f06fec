"""What agents observe of their queues."""

import numpy as np

from d2d_env._accel.jit import kernel
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, FEATURES
from d2d_env.tasks.traffic.queues import AGE, BACKLOG, HEAD, NEED

QUEUE_FEATURES = ("backlog", "head", "need", "age", "rank", "enb_gain")
RATE_PER_UNIT = 10.0
"""The first three features are rates in bit/s/Hz, divided by this."""
_FIRST = len(FEATURES)


@kernel
def append_features(
    rows: Array, links: Array, starts: Array, summary: Array, packet_rate: float, enb_gain: Array, out: Array
) -> None:
    """Fill `out[network, row, rb, feature]` with the standard `rows` and the queue features.

    `packet_rate` is the rate that sends one packet in one step. `links` and `starts` are the roster's.
    """
    scale, num_rbs = packet_rate / RATE_PER_UNIT, rows.shape[2]
    for b in range(len(rows)):
        for agent in range(starts.size - 1):
            for row in range(starts[agent], starts[agent + 1]):
                own, ahead = summary[b, links[row]], 0
                for other in range(starts[agent], starts[agent + 1]):
                    need = summary[b, links[other], NEED]
                    ahead += (need > own[NEED]) | ((need == own[NEED]) & (other < row))
                features = (
                    np.float32(min(own[BACKLOG] * scale, BOUND)),
                    np.float32(min(own[HEAD] * scale, BOUND)),
                    np.float32(min(own[NEED] * scale, BOUND)),
                    np.float32(own[AGE]),
                    np.float32(min(ahead / num_rbs, BOUND)),
                    enb_gain[b, row],
                )
                for rb in range(num_rbs):
                    for index in range(_FIRST):
                        out[b, row, rb, index] = rows[b, row, rb, index]
                    for index in range(len(features)):
                        out[b, row, rb, _FIRST + index] = features[index]
