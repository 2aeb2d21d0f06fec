import pytest

from d2d_baselines import make
from d2d_baselines.algorithm import VARIANTS
from d2d_baselines.catalog import algorithms
from d2d_env.registry import make_task
from d2d_env.tasks import BUILT_IN
from d2d_train.report.leaderboard.rows import leaderboard_table, papers_methods, rows_of


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_leaderboard_has_every_fitting_algorithm_once(name):
    task = make_task(name)
    specs = [spec for spec in rows_of(name, task, everything=True) if spec != "pretrained"]
    entered = {stage.algorithm.name for spec in specs for stage in make(spec).stages}
    unusable = {"power", "both"} if task.power != "agent" else {"bound"} if task.speed_mps else set()
    assert entered | ({"fp"} if "wmmse" in entered else set()) == {"local-rule", "central"} | {
        key
        for key in algorithms()
        for each in VARIANTS[key]
        if task.problem in (each.problems or [task.problem]) and each.decides not in unusable
    }
    short = rows_of(name, task)
    assert {*task.default_policies, *papers_methods(task)} - {"fp"} <= set(short) <= {*specs, "pretrained"}
    assert len(short) <= 17
    assert ("tdma" in short) == make("tdma").fits(task)
    assert name != "HetNet-v0" or "tremp:start=oni" in short
    assert not {"iaca", "iaca:rounds=7"} <= set(specs)
    table = leaderboard_table(task)
    assert all(table.limited(spec) in specs for spec in table.limits)
    assert ("central:gains=measured" in short) == (name in ("Mobility-v0", "Traffic-v0", "Sidelink-v0"))
    assert table.options == ({"payload_bytes": 6360} if name == "V2X-v0" else {})
