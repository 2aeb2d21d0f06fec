"""Comparing policies on the same networks."""

from d2d_train.evaluation import tables  # noqa: F401 (It registers how notebooks show `Results`.)
from d2d_train.evaluation.episode import play_episode
from d2d_train.evaluation.results import Results
from d2d_train.evaluation.run import evaluate
from d2d_train.evaluation.scenario import Scenario

__all__ = ["Results", "Scenario", "evaluate", "play_episode"]
