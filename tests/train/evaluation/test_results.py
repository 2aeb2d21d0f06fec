"""Statistics and tables, on scores made up for hand calculation."""

import pickle
import shutil
import subprocess
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from d2d_env.tasks.multicell import Multicell
from d2d_train.evaluation import Results, Scenario, evaluate, tables
from d2d_train.evaluation.episode import Episode
from d2d_train.evaluation.printing import show_results
from d2d_train.evaluation.results import PolicyInfo
from d2d_train.evaluation.saving import markdown_text
from d2d_train.intervals import paired_difference
from d2d_train.leaderboard.summary import summary_row
from d2d_train.report.figures import plots
from d2d_train.report.latex import escape, latex_table

PAPER = Multicell.reference_policy
SCORES = {
    PAPER: [10, 20, 30, 40],
    "local-rule": [11, 21, 31, 41],
    "central": [15, 25, 34, 46],
    "pretrained": [9, 19, 30, 50],
}


class WithMetric(Multicell):
    metric_names: ClassVar = {"v2i_mbps": "V2I Mbit/s"}


def results_of(scores, networks=None, **fields):
    count = len(scores[PAPER])
    scenario = Scenario(policies=list(scores), episodes=count, **fields)
    played = {
        spec: [
            Episode(float(score), {"decision_s": 0.0, "v2i_mbps": 77.7}, network=network)
            for score, network in zip(values, networks or [""] * count, strict=True)
        ]
        for spec, values in scores.items()
    }
    entrants = {spec: PolicyInfo("all gains" if spec == "central" else "own observations", False, "") for spec in scores}
    return Results(scenario, WithMetric(), entrants, PAPER, dict.fromkeys(scenario.points(), played))


def test_a_mean_carried_by_one_network_shows_as_such(capsys, monkeypatch):
    results = results_of(SCORES)
    agent = results.document()["policies"]["pretrained"]
    assert [agent["difference"][key] for key in ("mean", "median", "wins", "ties")] == [2, -0.5, 0.25, 0.25]
    assert agent["position"]["mean"] == pytest.approx((27 - 26) / (30 - 26))
    assert [each["position"]["mean"] for each in results.document()["controls"].values()] == [0, 1]
    assert pickle.loads(pickle.dumps(results.summary("pretrained"))).difference.wins == 0.25
    cells = ["77.7", "+2.00 ± 8.52", "-0.50", "25%", "25%", "25%"]
    assert " | ".join(cells) in markdown_text(results)
    assert r"$77.7$ & $+2.00 \pm 8.52$ & $-0.50$ & $25\%$ & $25\%$ & $25\%$" in latex_table(results)
    monkeypatch.setenv("COLUMNS", "80")
    show_results(results)
    lines = capsys.readouterr().out.splitlines()
    shown = " ".join(line for line in lines if line.startswith("pretrained"))
    assert all(shown.count(cell) == cells.count(cell) for cell in cells)
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("central", [[11, 21, 31, 41], [12, 20, 33, 40], [1, 11, 21, 31]])
def test_there_is_no_position_unless_central_clearly_leads(central):
    results = results_of(SCORES | {"central": central})
    assert results.document()["policies"]["pretrained"]["position"] is None
    assert results.document()["room"]["exists"] is False
    assert {row[-2] for row in tables.score_table(results).rows} == {"no room"}
    assert "no clear room between local-rule and central" in tables.legend(results)[-1]


@pytest.mark.parametrize("count", [5, 6])
def test_a_lead_on_every_network_is_room_however_much_it_varies(count):
    leads = np.array([100] + [1] * (count - 1))
    results = results_of({PAPER: [0] * count, "local-rule": [0] * count, "central": leads})
    assert results.room().low < 0
    assert results.has_room() == (stats.binomtest(count, count).pvalue < 0.05) == (count == 6)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.integers(0, 3), max_size=12))
def test_replays_change_no_statistic(replays):
    order = [0, 1, 2, 3, *replays]
    replayed = results_of({spec: np.array(each)[order] for spec, each in SCORES.items()}, [*map(str, order)])
    found, expected = (each.document()["policies"]["pretrained"] for each in (replayed, results_of(SCORES)))
    for key in ("score", "difference", "position", "networks"):
        assert found[key] == pytest.approx(expected[key])


def test_on_one_network_the_interval_is_over_its_episodes():
    results = results_of(SCORES, ["same"] * 4)
    summary = results.summary("pretrained")
    assert summary.score[1:] == pytest.approx(stats.ttest_1samp(SCORES["pretrained"], 0).confidence_interval())
    assert (summary.networks, summary.difference.median, summary.difference.wins) == (1, 2, 1)
    assert "one and the same drop" in tables.legend(results)[0]


def test_rounding_wins_nothing_and_shares_do_not_round_to_all_or_none():
    found = paired_difference([300.00001, 300.1, 0, 1e-9], [300, 300, 0, 0])
    assert (found.wins, found.ties) == (0.5, 0.5)
    assert [*map(tables.share_text, (0, 0.002, 0.998, 1))] == ["0%", "1%", "99%", "100%"]


@pytest.mark.parametrize(
    ("agent", "verdict"),
    [([9, 19, 30, 50], "nothing"), ([13, 23, 33, 43], "7.7%"), ([10.9, 20.9, 30.9, 50], "8.4%, in the mean only")],
)
def test_the_summary_says_what_learning_adds(agent, verdict):
    repeats = 1 if verdict == "nothing" else 10
    scores = SCORES | {"pretrained": agent, "best-response": [11, 21, 30, 40]}
    cells = summary_row(results_of({spec: each * repeats for spec, each in scores.items()})).strip("| ").split(" | ")
    assert cells[2:5] == ["25.50 (best-response)", "26.00", "30.00"]
    assert cells[-1] == verdict


def test_no_name_folds_beside_a_tasks_own_figures(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    scenario = Scenario(
        task="Traffic-v0", options={"max_cycles": 12, "num_cells": 1}, episodes=3, policies=["pretrained"]
    )
    show_results(evaluate(scenario, progress=False))
    out = capsys.readouterr().out
    assert "Reads neighbours: pretrained" in out
    assert sum(line.startswith("proportional-fair ") for line in out.splitlines()) == 4


def test_learning_adds_nothing_if_another_rule_with_the_same_information_does_better():
    results = results_of(SCORES | {"pretrained": [13, 23, 33, 43], "bra": [14, 24, 34, 44]})
    assert summary_row(results).endswith("wins 100% | nothing to bra (29.00) |")


def test_the_summary_copes_without_an_agent_or_controls():
    assert summary_row(results_of({PAPER: [1, 2]})).count("| - ") == 7


@pytest.mark.parametrize("values", [[12, 3, 7], [0.1, 1.0, 100.0]])
def test_a_sweep_plots_paired_differences_with_ticks_at_its_values(values):
    figures = plots(results_of(SCORES, sweep={"num_rbs": values}))
    axes = next(plot.figure for plot in figures if plot.name == "sweep-differences").axes[0]
    assert axes.get_xticks().tolist() == sorted(values)
    assert [line.get_ydata()[0] for line in axes.lines[:3]] == [1, 5, 2]


def test_latex_commands_are_defused_and_all_text_is_ascii():
    assert escape(r"\input{x} 5% ~^#") == r"\textbackslash{}input\{x\} 5\% \textasciitilde{}\textasciicircum{}\#"
    assert escape("Kılıç λ 中---") == r"K\i{}l\i{}\c{c} $\lambda$ {[}U+4E2D{]}-{}-{}-"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize(
    ("options", "packages", "points"),
    [("", "", 0), ("twocolumn", ",graphicx", 0), ("twocolumn", "", 0), ("", "", 3), ("", "", 9)],
)
def test_the_latex_table_compiles_and_fits(tmp_path, options, packages, points):
    names = ["W" * 100, "[x]*\\ $&#_^~%{}\"'!`<>|", "Kılıç Ωλµ 中文 😀 ß²ǆ", "runs/" + "a_long/" * 12]
    scores = SCORES | dict.fromkeys(names, (1000, 2000, 3000, 9000))
    table = latex_table(results_of(scores, sweep={"num_rbs": [*range(points)]} if points else {}))
    (tmp_path / "table.tex").write_text(table, encoding="utf-8")
    body = r"\input{table}" if points == 9 else r"\begin{table}\centering\caption{A}\input{table}\end{table}"
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{options}]{{article}}\usepackage{{booktabs{packages}}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    assert not [line for line in log.splitlines() if "Overfull" in line or "too large" in line]
