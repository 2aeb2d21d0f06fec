"""Fitting a policy's constants to a task. docs/tuning.md is the guide."""

from d2d_baselines.tuning.record import Tuned
from d2d_baselines.tuning.search import tune

__all__ = ["Tuned", "tune"]
