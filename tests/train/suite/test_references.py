"""If one of these fails, the stored scores are out of date: run `python -m d2d_train.suite hard-v0 TASK`."""

import numpy as np
import pytest

from d2d_baselines import make, rollout
from d2d_env.sim.simulator import Simulator
from d2d_train.suite.definition import CONTROLS, HARD, ONE, RULE, ZERO

STORED = HARD.references().tasks
every_task = pytest.mark.parametrize("task", HARD.networks)


@every_task
def test_the_options_constants_and_counts_are_those_that_were_measured(task):
    for spec in CONTROLS:
        stored = STORED[task][spec]
        assert (stored.made_with, len(stored.scores)) == (HARD.made_with(task, spec), HARD.networks[task])


@pytest.mark.slow
@every_task
@pytest.mark.parametrize("spec", CONTROLS)
def test_a_control_still_scores_what_is_stored(task, spec):
    """Another CPU rounds differently, which changes a rule's or a search's course. Random play has no such feedback."""
    count = 3 if spec == RULE and task != "Sidelink-v0" else 1
    simulator = Simulator(HARD.scenario(task).make_task(), count, threads=1)
    played = rollout(make(spec), simulator, HARD.seed).mean()
    assert played == pytest.approx(np.mean(STORED[task][spec].scores[:count]), rel=1e-5 if spec == ZERO else 0.01)


@every_task
def test_central_leaves_room_above_the_rule(task):
    zero, rule, one = (np.mean(STORED[task][spec].scores) for spec in (ZERO, RULE, ONE))
    assert zero < rule < one / 1.03
