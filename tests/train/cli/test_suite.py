import json

import numpy as np
import pytest

from d2d_agents.storage import read_record
from d2d_train.evaluation import Scenario, evaluate
from d2d_train.suite import SuiteResults, definition

TASKS = ("OverlayHard-v0", "UnderlayHard-v0")
PICKY = """
from mine import Silent
class Picky(Silent):
    def reset(self, env):
        assert env.task.problem == "sum-rate", "no limits, please"
        super().reset(env)
class Spy(Silent):
    def reset(self, env):
        env.simulator.networks[0].gain
        super().reset(env)
"""


@pytest.fixture(autouse=True)
def stored(monkeypatch):
    """The suite, cut down to the first three networks of two tasks."""
    references = definition.HARD.references()
    for controls in references.tasks.values():
        for each in controls.values():
            del each.scores[3:]
    monkeypatch.setattr(definition.Suite, "references", lambda self: references)
    small = definition.Suite("hard-v0", definition.HARD.seed, dict.fromkeys(TASKS, 3))
    monkeypatch.setitem(definition.SUITES, "hard-v0", small)
    return references.tasks


@pytest.fixture
def suite(d2d):
    return lambda text, *more: d2d(f"evaluate --suite hard-v0 {text}", *more, controls=True)


@pytest.mark.slow
def test_the_score_is_scaled_between_the_stored_controls(suite, stored):
    document = suite("--policy full-power --policy random --policy {reference} --json").json()
    scaled = []
    for task in TASKS:
        scenario = Scenario(task=task, policies=["full-power"], episodes=3, seed=definition.HARD.seed)
        own = evaluate(scenario, paired=False, progress=False).scores("full-power")
        zero, rule, one = (np.array(stored[task][spec].scores) for spec in definition.CONTROLS)
        scaled.append((own.mean() - zero.mean()) / (one.mean() - zero.mean()))
        lead = document["policies"]["full-power"]["tasks"][task]["lead"]
        assert (lead["median"], lead["wins"]) == pytest.approx((np.median(own - rule), (own > rule).mean()))
    assert document["policies"]["full-power"]["score"]["mean"] == pytest.approx(np.mean(scaled))
    assert document["policies"]["random"]["score"]["mean"] == pytest.approx(0, abs=1e-5)
    assert [each["reads"] for each in document["policies"]["{reference}"]["tasks"].values()] == ["sounding"] * 2


@pytest.mark.slow
def test_a_policy_that_fails_on_a_task_has_no_aggregate_and_one_that_knows_more_is_ranked_apart(suite, folder):
    (folder / "picky.py").write_text(PICKY)
    done = suite("--policy <b>x</b>=picky.py:Picky --policy picky.py:Spy --policy mine.py:Silent --out out")
    results = SuiteResults.model_validate_json((folder / "out/results.json").read_bytes())
    picky = results.policies["picky.py:Picky"]
    assert (picky.score, list(picky.tasks)) == (None, ["OverlayHard-v0"])
    assert picky.failures["UnderlayHard-v0"].startswith("AssertionError: no limits, please")
    assert "has no aggregate" in done.out
    local, others = (table.rows for table in list(results.tables().values())[:2])
    assert [row[0] for row in local] == ["local-rule", "random", "mine.py:Silent", "<b>x</b>"]
    assert [(row[0], row[-1]) for row in others][1] == ("picky.py:Spy", "all gains")
    for page in ((folder / "out/report.html").read_text(), results._repr_html_()):
        assert "&lt;b&gt;x" in page
        assert "<b>" not in page
    assert (folder / "out/figures/profile.pdf").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--policy runs/{task}", "can play no task"),
        ("--set num_rbs=2", "problems of hard-v0 are fixed"),
        ("--set network.unit=db", "option of a network file"),
        ("--episodes 3", "cannot go with --episodes"),
        ("--seed 0", "cannot go with --seed"),
        ("Overlay-v0", "cannot go with a TASK"),
        ("--suite hard", "Did you mean 'hard-v0'"),
    ],
)
def test_a_mistake_is_named(suite, arguments, message):
    done = suite(arguments)
    assert (done.status, message in done.err) == (1, True), done.err


@pytest.mark.slow
def test_a_suite_trains_resumes_and_joins_the_leaderboard(d2d, suite, folder):
    small = "--set train.networks=1 --set train.validation_networks=1 --set train.validations=1 --set train.plays=[]"
    done = d2d(f"train --suite hard-v0 --steps 500 --seed 0 --seed 1 {small} --set train.race=[]")
    assert "--policy 'runs/hard-v0/{task}'" in done.err
    assert "already holds a run" in d2d("train --suite hard-v0").err
    assert d2d("train --suite hard-v0 --resume --steps 1000").status == 0
    for task in TASKS:
        training = read_record(folder / f"runs/hard-v0/{task}/seed-1")["training"]
        settings = training["recipe"]["settings"]
        assert (training["steps"], settings["algo"], settings["tuned"], settings["networks"]) == (1024, "ppo", False, 1)

    (folder / "README.md").write_text("<!-- suite -->\n<!-- /suite -->\n")
    for policy in ("PPO=runs/hard-v0/{task}", "full-power"):
        assert d2d(f"leaderboard --suite hard-v0 --policy {policy} --jobs 1 --readme README.md").status == 0
    assert "| task | local-rule | PPO | full-power |" in (folder / "README.md").read_text()
    assert "PPO (2 seeds)" in (folder / "docs/leaderboard.md").read_text()
    assert (folder / "docs/leaderboard-curves-1.png").exists()
    row = json.loads((folder / "docs/leaderboard.json").read_text())["suite"]["policies"]["runs/hard-v0/{task}"]
    _, second, third, _ = sorted(score for each in row["tasks"].values() for score in each["scaled"])
    assert row["score"]["mean"] == pytest.approx((second + third) / 2)

    (folder / "runs/hard-v0/OverlayHard-v0/seed-1").rename(folder / "elsewhere")
    assert "different numbers of seeds" in " ".join(suite("--policy runs/hard-v0/{task}").out.split())
