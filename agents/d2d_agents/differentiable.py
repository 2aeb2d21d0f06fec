"""SINRs, rates and scores in torch, to differentiate with respect to the powers. It needs torch, but not SB3."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from d2d_env import InputError
from d2d_env.base.arrays import Array
from d2d_env.model.units import TARGET_TOLERANCE
from d2d_env.sim.interface import Simulation
from d2d_env.tasks.admission import Admission
from d2d_env.tasks.mode_selection import ModeSelection
from d2d_env.tasks.multicell import Multicell

__all__ = ["TorchNetworks"]

_TINY = 1e-30
"""Keeps logarithms and their gradients finite in float32."""


class TorchNetworks:
    """A copy of the networks on which an environment's next actions will be scored.

    `env` is any view, after `reset`. Powers are `power_w[network, link, rb]`, in watts. Where links choose a mode,
    `receiver[network, link]` says where each sends; by default it is the link's own receiver.
    """

    def __init__(self, env: Any, device: Any = "cpu", dtype: torch.dtype = torch.float32) -> None:
        simulator: Simulation = getattr(getattr(env, "unwrapped", env), "simulator", env)
        if not hasattr(simulator, "roster"):
            raise InputError(f"TorchNetworks takes an environment of d2d_env, not this {type(env).__name__}.")
        if simulator.seed is None:
            raise InputError("Call reset() first.")
        if dtype not in (torch.float32, torch.float64):
            raise InputError(f"dtype must be torch.float32 or torch.float64: SINRs overflow {dtype}.")

        def real(array: Array) -> Tensor:
            return torch.tensor(array, dtype=dtype, device=device)

        batch, self.task = simulator.upcoming_batch, simulator.task
        first, budget_w = batch.networks[0], batch.stacked("max_power_w")[..., None]
        self.shape = (simulator.num_networks, first.num_links, simulator.num_rbs)
        self.max_power_w = real(budget_w)
        """[network, link, 1]: the budget over all RBs."""
        self.mask_w = real(np.minimum(batch.stacked("mask_w"), budget_w))
        """[network, link, rb]: the most power on each RB."""
        self.weight, self.target_sinr = real(batch.stacked("weight")), real(batch.stacked("target_sinr"))
        self.serving_enb = torch.tensor(batch.stacked("layout.serving_enb"), device=device)
        receiver = batch.stacked("layout.serving_enb" if first.modes == "cellular" else "layout.receiver")
        self.receiver = torch.tensor(receiver, device=device)
        self._active = real(simulator.task_state.get("active", np.ones(1))[..., None])
        self._is_fixed = torch.tensor(first.is_fixed, device=device)
        self._fixed_w = real(np.zeros(1) if first.fixed_power_w is None else batch.stacked("fixed_power_w"))
        # Gains are kept as ratios to the noise and to the limits, since watts and their products underflow float32.
        reach_w = batch.stacked("stored_gain") * budget_w[..., None]
        self._snr = real(reach_w / batch.stacked("noise_w")[:, None])
        self._loads = []
        for enb in batch.limited if simulator.rules.enforce_limits else ():
            load = reach_w[:, :, enb] / np.maximum(batch.stacked("limit_w")[:, None, enb], _TINY)
            self._loads.append(real(np.maximum(load * ~first.is_fixed[:, None], 1e-15)))

    def _share(self, power_w: Tensor) -> Tensor:
        if not isinstance(power_w, Tensor) or power_w.shape != self.shape:
            given = tuple(power_w.shape) if isinstance(power_w, Tensor) else f"this {type(power_w).__name__}"
            raise InputError(f"power_w must be a tensor [network, link, rb] of the shape {self.shape}, not {given}.")
        return power_w / self.max_power_w

    def legal(self, power_w: Tensor) -> Tensor:
        """The powers as the environment cuts them to masks, budgets and the eNBs' limits, with the fixed links' own.

        It leaves out the rules that have no gradient: quotas of RBs, clashes at an eNB, least powers and power rules.
        """
        share = torch.minimum(self._share(power_w).clamp(min=0), self.mask_w / self.max_power_w) * self._active
        share = share / share.sum(dim=-1, keepdim=True).clamp(min=1)
        for load in self._loads:
            share = _cut(share, load)
        return torch.where(self._is_fixed[:, None], self._fixed_w, share * self.max_power_w) * self._active

    def sinr(self, power_w: Tensor, receiver: Tensor | None = None) -> Tensor:
        """[network, link, rb], linear, of the powers as they are given."""
        share, receiver = self._share(power_w), self.receiver if receiver is None else receiver
        num_links = self.shape[1]
        snr = self._snr.gather(2, receiver[:, None, :, None].expand(-1, num_links, -1, self.shape[2]))
        # The own signal is left out of the sum: at 90 dB, subtracting it would lose the interference.
        own = torch.eye(num_links, dtype=torch.bool, device=snr.device)[..., None]
        interference = (snr.masked_fill(own, 0) * share[:, :, None]).sum(dim=1)
        return snr.diagonal(dim1=1, dim2=2).mT * share / (1 + interference)

    def rate(self, power_w: Tensor, receiver: Tensor | None = None) -> Tensor:
        """[network, link]: the Shannon rate summed over RBs, in bit/s/Hz."""
        return _rate(self.sinr(power_w, receiver))

    def score(self, power_w: Tensor, receiver: Tensor | None = None, softness_db: float = 0.0) -> Tensor:
        """[network]: the task's score of one step.

        A count of links that meet their target has no gradient. With `softness_db`, each link counts
        sigmoid(its margin in dB / softness_db) instead.
        """
        if not 0 <= softness_db <= 100:
            raise InputError(f"softness_db must lie between 0 and 100, not {softness_db!r}.")
        sinr, formula = self.sinr(power_w, receiver), type(self.task).score
        if formula in (Multicell.score, Admission.score):
            met = self._met(sinr, softness_db)
            if formula is Admission.score:
                unhurt = torch.where(self._is_fixed[:, None] & (power_w > 0), met, 1).prod(dim=1, keepdim=True)
                met = met * unhurt * ~self._is_fixed[:, None]
            return met.gather(2, sinr.argmax(dim=2, keepdim=True)).sum(dim=(1, 2))
        rate, total_w = _rate(sinr), power_w.sum(dim=-1)
        if isinstance(self.task, ModeSelection) and formula is ModeSelection.score:
            return (torch.where(total_w > 0, rate.clamp(min=_TINY), 1).log() - self.task.omega * total_w).sum(dim=-1)
        fields = {"rate": rate, "sinr": sinr.amax(dim=-1), "total_power_w": total_w}
        return self._own_score(SimpleNamespace(weight=self.weight, target_sinr=self.target_sinr, **fields))

    def _met(self, sinr: Tensor, softness_db: float) -> Tensor:
        """[network, link, rb]: how far the link counts as meeting its target there."""
        least = (self.target_sinr[..., None] * TARGET_TOLERANCE).clamp(min=_TINY)
        if not softness_db:
            return (sinr >= least).to(sinr.dtype)
        return (10 * (sinr.clamp(min=_TINY).log10() - least.log10()) / softness_db).sigmoid() * (sinr > 0)

    def _own_score(self, outcome: Any) -> Tensor:
        """A score written with operators and `.sum(axis=-1)`, as weighted sum rates are, runs on tensors too."""
        try:
            score: Any = self.task.score(outcome)
        except (AttributeError, TypeError, RuntimeError):
            score = None
        if not isinstance(score, Tensor):
            raise InputError(
                f"The score of {type(self.task).__name__} needs NumPy or more than one step's powers: "
                "write your loss with rate() and sinr()."
            )
        return score


def _rate(sinr: Tensor) -> Tensor:
    return sinr.log1p().sum(dim=-1) / np.log(2)


def _cut(share: Tensor, load: Tensor) -> Tensor:
    """Cut the loudest links to a common level, so that `share x load` sums to at most 1 over links.

    If the k loudest are cut, the level is what the rest leave, over k. The true level is the largest of these.
    """
    received = (share * load).sort(dim=1).values
    quieter = torch.nn.functional.pad(received.cumsum(dim=1)[:, :-1], (0, 0, 1, 0))
    loudest = torch.arange(share.shape[1], 0, -1, device=share.device)[:, None]
    return torch.minimum(share, ((1 - quieter) / loudest).amax(dim=1, keepdim=True) / load)
