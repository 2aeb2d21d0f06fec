from d2d_train.leaderboard.picture import summary_figure


def test_scores_are_drawn_as_shares_of_central_and_absent_ones_are_left_out():
    rows = [
        "| A-v0: users | 45 | 30 (its-method) | 40 | 50 | 50% | - | - | - |",
        "| B-v0: rate | - | 1,000 (other) | 1,500 | 2,000 | - | - | - | - |",
        "| C-v0: utility | -3 | - | -4 | -2 | - | - | - | - |",
    ]
    axes = summary_figure(rows).axes[0]
    assert [list(line.get_xdata()) for line in axes.lines[:3]] == [[0.9], [0.6, 0.5], [0.8, 0.75]]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["A-v0", "B-v0"]
