"""The features that V2X adds. docs/tasks/v2x.md defines them."""

import numpy as np

from d2d_env._accel.jit import compiled
from d2d_env.base.arrays import Array
from d2d_env.sim.kernels.observe import WIDTH, log_scale_in_place

STREET_FEATURES = ("enb_gain", "v2i_interference", "rival_gain", "mean_gain", "mean_enb_gain", "payload")
_ENB, _V2I, _RIVALS, _MEAN, _MEAN_ENB, _PAYLOAD = range(len(STREET_FEATURES))


@compiled
def with_street_features(
    standard: Array,
    payload: Array,
    gain: Array,
    mean_gain: Array,
    noise_w: Array,
    budget_w: Array,
    fixed_w: Array,
    enb: Array,
    rows: Array,
    home: Array,
) -> Array:
    """[network, row, rb, feature], given `payload[network, row]`. From `noise_w` on, one array may serve all networks.

    Indices are unsigned, which spares each access a test for a negative one.
    """
    size, num_rows, num_rbs, _ = standard.shape
    out = np.empty((size, num_rows, num_rbs, WIDTH + _PAYLOAD + 1), np.float32)
    ratios, stride = np.empty((num_rows, num_rbs, _PAYLOAD), np.float32), np.uint64(gain.shape[3] > 1)
    flat, links = ratios.reshape(-1), rows.astype(np.uint64)
    for b in range(size):
        noises, budgets = b * (len(noise_w) > 1), b * (len(budget_w) > 1)
        fixeds, enbs = b * (len(fixed_w) > 1), b * (len(enb) > 1)
        if b == 0 or fixeds:
            v2i_links, v2i_rbs = np.nonzero(fixed_w[fixeds])
        for row, link in enumerate(links):
            own, station, own_w = np.uint64(home[link]), np.uint64(max(enb[enbs, link], 0)), budget_w[budgets, link]
            for rb in range(np.uint64(num_rbs)):
                rivals_w, stored = 0.0, rb * stride
                for other in links:
                    rivals_w += budget_w[budgets, other] * gain[b, other, own, stored] if other != link else 0.0
                at_car = 1 / noise_w[noises, own, rb]
                at_enb = own_w / noise_w[noises, station, rb] if enb[enbs, link] >= 0 else 0.0
                ratios[row, rb, _ENB] = gain[b, link, station, stored] * at_enb
                ratios[row, rb, _V2I] = 1
                ratios[row, rb, _RIVALS] = rivals_w * at_car
                ratios[row, rb, _MEAN] = mean_gain[b, link, own] * own_w * at_car
                ratios[row, rb, _MEAN_ENB] = mean_gain[b, link, station] * at_enb
            for entry in range(v2i_links.size):
                other, used = np.uint64(v2i_links[entry]), np.uint64(v2i_rbs[entry])
                received_w = fixed_w[fixeds, other, used] * gain[b, other, own, used * stride]
                ratios[row, used, _V2I] += received_w / noise_w[noises, own, used]
        log_scale_in_place(flat)
        for row in range(num_rows):
            for column in range(num_rbs):
                for feature in range(WIDTH):
                    out[b, row, column, feature] = standard[b, row, column, feature]
                for feature in range(_PAYLOAD):
                    out[b, row, column, WIDTH + feature] = ratios[row, column, feature]
                out[b, row, column, WIDTH + _PAYLOAD] = payload[b, row]
    return out
