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
    ratios = np.empty((num_rows, num_rbs, _PAYLOAD), np.float32)
    flat = ratios.reshape(-1)
    links = rows.astype(np.uint64)
    rb_stride = np.uint64(1 if gain.shape[3] > 1 else 0)  # Gains that are flat over RBs are stored once.
    for b in range(size):
        noise_at = b if len(noise_w) > 1 else 0
        budget_at = b if len(budget_w) > 1 else 0
        fixed_at = b if len(fixed_w) > 1 else 0
        enb_at = b if len(enb) > 1 else 0
        if fixed_at == b:
            v2i_links, v2i_rbs = np.nonzero(fixed_w[fixed_at])
        for row, link in enumerate(links):
            receiver = np.uint64(home[link])
            has_enb = enb[enb_at, link] >= 0
            own_enb = np.uint64(max(enb[enb_at, link], 0))
            own_w = budget_w[budget_at, link]
            for rb in range(np.uint64(num_rbs)):
                stored_rb = rb * rb_stride
                rivals_w = 0.0
                for other in links:
                    if other != link:
                        rivals_w += budget_w[budget_at, other] * gain[b, other, receiver, stored_rb]
                over_noise = 1 / noise_w[noise_at, receiver, rb]
                enb_snr_per_gain = own_w / noise_w[noise_at, own_enb, rb] if has_enb else 0.0
                ratios[row, rb, _ENB] = gain[b, link, own_enb, stored_rb] * enb_snr_per_gain
                ratios[row, rb, _V2I] = 1
                ratios[row, rb, _RIVALS] = rivals_w * over_noise
                ratios[row, rb, _MEAN] = mean_gain[b, link, receiver] * own_w * over_noise
                ratios[row, rb, _MEAN_ENB] = mean_gain[b, link, own_enb] * enb_snr_per_gain
            for entry in range(v2i_links.size):
                v2i_link = np.uint64(v2i_links[entry])
                v2i_rb = np.uint64(v2i_rbs[entry])
                received_w = fixed_w[fixed_at, v2i_link, v2i_rb] * gain[b, v2i_link, receiver, v2i_rb * rb_stride]
                ratios[row, v2i_rb, _V2I] += received_w / noise_w[noise_at, receiver, v2i_rb]
        log_scale_in_place(flat)
        for row in range(num_rows):
            for column in range(num_rbs):
                for feature in range(WIDTH):
                    out[b, row, column, feature] = standard[b, row, column, feature]
                for feature in range(_PAYLOAD):
                    out[b, row, column, WIDTH + feature] = ratios[row, column, feature]
                out[b, row, column, WIDTH + _PAYLOAD] = payload[b, row]
    return out
