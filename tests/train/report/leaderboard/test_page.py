from pathlib import Path

import pytest

from d2d_train.report.leaderboard.entries import read_leaderboard
from d2d_train.report.leaderboard.page import SUITE_MARK, text_with, write_page
from d2d_train.report.leaderboard.suite import scaled_text
from d2d_train.suite import evaluate_suite

ROOT = Path(__file__).parents[4]


@pytest.fixture
def board():
    return read_leaderboard(ROOT / "docs/leaderboard.json")


@pytest.mark.slow
def test_the_manuals_page_and_the_readme_say_what_the_data_say(tmp_path, board):
    write_page(tmp_path / "leaderboard.md", board)
    assert (tmp_path / "leaderboard.md").read_bytes() == (ROOT / "docs/leaderboard.md").read_bytes()
    readme = ROOT / "README.md"
    assert text_with(readme, SUITE_MARK, scaled_text(board.suite)).encode() == readme.read_bytes()


def test_the_suites_rows_stay_only_while_the_controls_scores_do(board):
    rows = list(board.suite.policies)
    now = evaluate_suite([], progress=False)
    assert (board.add_to_suite(now, "command"), list(board.suite.policies)) == ([], rows)
    later = now.model_copy(deep=True)
    later.controls["local-rule"].tasks["Traffic-v0"].score.mean += 0.001
    assert (board.add_to_suite(later, "command"), board.suite.policies) == (rows, {})
