"""The sum-rate tasks' step in torch, so that a score can be differentiated with respect to the powers."""

import numpy as np
import torch
from torch import Tensor

from d2d_env.base.arrays import Array
from d2d_env.sim.simulator import Simulator


def _tensor(array: Array) -> Tensor:
    return torch.from_numpy(np.array(array, np.float32))


def _cut(share: Tensor, load: Tensor) -> Tensor:
    """Cut the loudest links to a common level, so that `share x load` sums to at most 1 over links.

    If the k loudest are cut, the level is what the rest leave, over k. The true level is the largest of these.
    """
    received = (share * load).sort(dim=1).values
    quieter = torch.nn.functional.pad(received.cumsum(dim=1)[:, :-1], (0, 0, 1, 0))
    level = ((1 - quieter) / torch.arange(share.shape[1], 0, -1)[:, None]).amax(dim=1, keepdim=True)
    return torch.minimum(share, level / load)


def next_score(simulator: Simulator, asked: Tensor) -> Tensor:
    """[network]: what the next step will score if links ask for `asked[network, row, rb]`, as shares of their budgets.

    It models masks, budgets, the eNBs' limits, fixed links and turns, but not quotas, least powers or modes.
    """
    batch, rows = simulator.upcoming_batch, simulator.roster.rows
    budget_w, receiver = batch.stacked("max_power_w")[..., None], batch.networks[0].receiver
    reach_w = batch.stacked("stored_gain") * budget_w[..., None]
    held = _tensor(simulator.asked_w / budget_w)
    own = torch.where(torch.from_numpy(simulator.moving)[..., None], asked, held[:, rows.copy()])
    own = torch.minimum(own, _tensor(np.minimum(batch.compact("mask_w") / budget_w, 1)[:, rows]))
    own = own / own.sum(dim=-1, keepdim=True).clamp(min=1)
    for enb in batch.limited if simulator.rules.enforce_limits else ():
        load = reach_w[:, rows, enb] / np.maximum(batch.compact("limit_w")[:, None, enb], 1e-30)
        own = _cut(own, _tensor(np.maximum(load, 1e-15)))
    share = held.index_copy(1, torch.tensor(rows), own)
    snr = _tensor((reach_w / batch.compact("noise_w")[:, None])[:, :, receiver])
    links = torch.arange(len(receiver))
    signal = snr[:, links, links] * share
    snr[:, links, links] = 0
    rate = torch.log2(1 + signal / (1 + (snr * share[:, :, None]).sum(dim=1))).sum(dim=-1)
    return (_tensor(batch.stacked("weight")) * rate).sum(dim=-1)
