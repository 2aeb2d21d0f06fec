"""The benchmark's suite of tasks, and one score for it. docs/suite.md states the protocol."""

from d2d_train.suite.results import SuiteResults
from d2d_train.suite.run import evaluate_suite, train_suite

__all__ = ["SuiteResults", "evaluate_suite", "train_suite"]
