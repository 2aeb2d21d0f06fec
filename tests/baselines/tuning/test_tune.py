"""The tuner, on problems whose best constants are known."""

from typing import Annotated

import numpy as np
import pytest

import d2d_baselines
import d2d_env
from d2d_baselines import Fit, Tunable
from d2d_baselines.stepwise import rule
from d2d_baselines.tuning import Tuned, tune
from d2d_baselines.tuning.subjects import subject_of
from d2d_baselines.tuning.trials import Episodes
from d2d_env import InputError
from d2d_env.registry import make_task

BUDGET = {"generations": 16, "population": 8, "networks": 1, "validation": 1}
BUDGET_W = 0.2


def near_a_tenth(outcome):
    """Zero if every link sends a tenth of its budget, and negative otherwise."""
    return -(np.log10(outcome.total_power_w / (0.1 * BUDGET_W) + 1e-9) ** 2).sum(axis=-1)


class Pairs(d2d_env.Task):
    problem = "a tenth"
    has_cellular_links = False
    num_rbs: int = 1
    d2d_per_cell: int = 2
    max_cycles: int = 2

    def score(self, outcome):
        return near_a_tenth(outcome)


@pytest.fixture
def fixed_share(registry):
    @rule("fixed-share", problems=None, batched=True)
    def play(seen, *, share: Annotated[float, Tunable(1e-3, 1, log=True)] = 0.5, other: float = 3.0):
        return seen.actions(np.full(seen.rows.shape[:3], share))

    return play


class Constant:
    def __init__(self, action: Annotated[float, Tunable(0, 1)] = 0.95, label: str = "mine"):
        self.action = action

    def reset(self, env):
        self.env = env

    def act(self, observations):
        return {agent: np.full(self.env.action_space(agent).shape, self.action) for agent in observations}


def test_a_registered_rule_reaches_the_known_best(fixed_share):
    tuned = tune("fixed-share", Pairs(), **BUDGET, step=0.2)
    assert tuned.constants == {"share": pytest.approx(0.1, rel=0.05)}
    assert tuned.start_score == pytest.approx(-2 * np.log10(5) ** 2, rel=1e-4)
    assert tuned.episodes == 16 * 8 + 4
    assert tuned.decisions == tuned.episodes * 2 * 2
    assert tune(fixed_share, Pairs(), **BUDGET, step=0.2) == tuned
    assert d2d_baselines.make(tuned.policy, Pairs(), tuned.fit).fit.values == tuned.constants


def test_a_users_class_reaches_the_known_best():
    tuned = tune(Constant, Pairs(), **BUDGET)
    assert list(tuned.constants) == ["action"]
    assert tuned.start_score < -0.5 < -1e-3 < tuned.score


def test_a_start_that_cannot_be_beaten_is_kept(fixed_share):
    tuned = tune("fixed-share", Pairs(), **BUDGET | {"generations": 1}, start=Fit({"share": 0.1}), step=0.5)
    assert tuned.constants == {"share": 0.1}
    assert not tuned.improved


def test_only_the_named_constants_move():
    task = make_task("Overlay-v0", objective=near_a_tenth, max_cycles=2)
    tuned = tune("general-rule", task, **BUDGET | {"generations": 3}, only=["power.unpriced_db"])
    defaults = d2d_baselines.make("general-rule", task).stages[0].options
    assert [name for name, value in tuned.constants.items() if value != defaults[name]] == ["power.unpriced_db"]


def test_candidates_score_the_same_in_one_batch_as_alone():
    subject = subject_of(
        "general-rule", make_task("Multicell-v0", num_cells=1, max_cycles=3, objective="sum-rate"), None, None
    )
    candidates = [subject.start | {"power.unpriced_db": level} for level in (-30.0, 0.0)]
    episodes = Episodes(subject.task, None, 2)
    alone = np.concatenate([subject.scores([each], episodes) for each in candidates])
    assert subject.scores(candidates, episodes) == pytest.approx(alone, rel=1e-4)
    assert len(set(alone.ravel())) == 4


def _own_gains_played(registry, network, **settings):
    """The first link's gain feature in every episode of a search."""
    played = set()

    @rule("spy", problems=None, batched=True)
    def spy(seen, *, share: float = 0.5):
        played.update(seen.db("gain")[:, 0, 0].round(3).tolist())
        return seen.actions(np.full(seen.rows.shape[:3], min(share, 1)))

    tune("spy", Pairs(), network, generations=3, population=4, networks=4, validation=4, **settings)
    return played


def _own_gains_of(episodes, **options):
    env = d2d_env.batched_env(Pairs(), episodes, **options)
    env.reset(seed=0)
    seen = d2d_baselines.stepwise.Seen.at_start(env.simulator, None)
    seen.rows = env.simulator.observations
    return set(seen.db("gain")[:, 0, 0].round(3).tolist())


def test_tuning_plays_fresh_networks_and_none_of_an_evaluations(registry):
    played = _own_gains_played(registry, None)
    assert len(played) == 3 * 4 + 4
    assert not played & _own_gains_of(50)


def test_tuning_leaves_a_stacks_test_part_alone(registry):
    stack = [d2d_env.drop(Pairs(), episode=index) for index in range(10)]
    played = _own_gains_played(registry, stack)
    assert played >= _own_gains_of(10, network=d2d_env.stack_part(stack, "validation"))
    assert not played & _own_gains_of(10, network=d2d_env.stack_part(stack, "test"))


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        ("full-power", {}, "no constant to tune"),
        ("general-rule", {"only": ["timing.mvoe"]}, "timing.move"),
        ("general-rule", {"population": 2}, "population"),
        (Constant(), {}, "not an instance"),
        (lambda action: Constant(action), {}, "needs a default for action"),
    ],
)
def test_a_mistake_is_named(policy, settings, message):
    with pytest.raises(InputError, match=message):
        tune(policy, "Overlay-v0", **settings)


def test_a_result_survives_its_file_and_other_files_are_refused(tmp_path):
    tuned = tune(Constant, Pairs(), **BUDGET | {"generations": 1})
    path = tmp_path / "tuned.json"
    tuned.save(path)
    assert Tuned.load(path) == tuned
    path.write_text(path.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="format version 2"):
        Tuned.load(path)
    path.write_text("[]")
    with pytest.raises(InputError, match="not a file that"):
        Tuned.load(path)
