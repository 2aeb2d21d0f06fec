import json
import os
import signal
import sys
from types import SimpleNamespace

import pytest

from d2d_train.evaluation.intervals import Interval
from d2d_train.reproduce.criteria import interval_above


def reproduce(study):
    study.near("Table I", "square", 9.0, study.map(lambda value: value**2, [3.0, 4.0])[0], 0.05, fitted=True)
    study.claim("Fig. 2", "a|b [red]", "above 0", Interval(-2, -3, -1), interval_above(0))
    study.claim("Fig. 3", "undefined", "not given", float("nan"))
    with study.figure("line", "A line") as axes:
        axes.plot([0, 1])


@pytest.mark.slow
def test_reproduce_says_what_does_not_match(d2d, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "d2d_train.reproduce.della_penda", SimpleNamespace(reproduce=reproduce))
    document = d2d("reproduce della-penda --quick --jobs 1 --out out --json").json()
    assert document == json.loads((folder / "out/results.json").read_text())
    assert (document["version"], document["mismatches"], document["figures"]) == (1, 1, ["line.png"])
    assert [(each["measured"]["mean"], each["matches"]) for each in document["claims"]] == [
        (9, True),
        (-2, False),
        (None, None),
    ]
    assert (
        r"| Fig. 2 | a\|b [red] | above 0 | -2 [-3, -1] | interval above 0 | NO |"
        in (folder / "out/results.md").read_text()
    )
    text = " ".join(d2d("reproduce della-penda --jobs 1").out.split())
    assert "1 of 2 comparisons match" in text
    assert "do not match: - Fig. 2, a|b [red]: published above 0, measured -2 [-3, -1]" in text
    assert (folder / "runs/della-penda/line.png").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_reproduce_saves_though_the_terminal_hangs_up(d2d, folder, monkeypatch):
    def hanging_up(study):
        os.kill(os.getpid(), signal.SIGHUP)
        study.claim("Fig. 1", "rate", 1.0, 1.0)

    def end(*_):
        raise SystemExit("hung up")

    monkeypatch.setitem(sys.modules, "d2d_train.reproduce.della_penda", SimpleNamespace(reproduce=hanging_up))
    before = signal.signal(signal.SIGHUP, end)
    try:
        assert d2d("reproduce della-penda --jobs 1 --out out").status == 0
    finally:
        signal.signal(signal.SIGHUP, before)
    assert len(json.loads((folder / "out/results.json").read_text())["claims"]) == 1


@pytest.mark.parametrize("fraction", ["0", "1.5", "nan"])
def test_reproduce_refuses_a_fraction_that_is_no_share(d2d, folder, fraction):
    result = d2d(f"reproduce kilic --fraction {fraction}")
    assert result.status != 0
    assert "--fraction must be above 0 and at most 1" in result.err
