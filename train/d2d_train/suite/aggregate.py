"""One score for many tasks (Agarwal et al., "Deep reinforcement learning at the edge of the statistical precipice")."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

from d2d_env.base.arrays import Array
from d2d_train.evaluation.intervals import Interval

_RESAMPLES = 10_000


class Stratum(NamedTuple):
    """One task's scores, all on the same networks."""

    scores: Array
    """[run, network]"""
    zero: Array
    """[network]: those of the control that defines 0."""
    one: Array
    """[network]: those of the control that defines 1."""

    def scaled(self, weights: Array | None = None) -> Array:
        """Return `[..., run]`: (score - zero) / (one - zero), of means with `weights[..., network]`."""
        weights = np.ones(self.zero.size) if weights is None else weights
        return (weights @ (self.scores - self.zero).T) / (weights @ (self.one - self.zero))[..., None]

    def resampled(self, rng: np.random.Generator) -> Array:
        """Return `[resample, run]`: the scaled scores when both runs and networks are drawn with replacement."""
        runs, networks = self.scores.shape
        counts = rng.multinomial(networks, np.full(networks, 1 / networks), _RESAMPLES)
        return np.take_along_axis(self.scaled(counts), rng.integers(runs, size=(_RESAMPLES, runs)), axis=1)


def interquartile_mean(scores: Array) -> Array:
    """Return the mean along the last axis, without the lowest and the highest quarter of the scores."""
    return trim_mean(scores, 0.25, axis=-1)


def aggregate(tasks: Sequence[Stratum]) -> Interval:
    """Return the interquartile mean over tasks and runs, with the 95% percentile interval of a stratified bootstrap.

    Agarwal et al. resample each task's runs. The networks are resampled too, because they are also a sample. Otherwise
    a rule, which has only one run, would seem to be known exactly.
    """
    rng = np.random.default_rng(0)
    mean = interquartile_mean(np.concatenate([task.scaled() for task in tasks]))
    resampled = interquartile_mean(np.concatenate([task.resampled(rng) for task in tasks], axis=1))
    low, high = np.percentile(resampled, [2.5, 97.5]).tolist()
    return Interval(float(mean), low, high)


def performance_profile(scaled: Sequence[float], thresholds: Array) -> Array:
    """Return for each threshold the share of all tasks' runs whose scaled score lies above it."""
    return np.greater.outer(scaled, thresholds).mean(axis=0)
