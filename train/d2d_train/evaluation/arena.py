"""The former name of `Evaluator`."""

from d2d_train.evaluation.evaluator import Evaluator


class Arena(Evaluator):
    enter = Evaluator.load
