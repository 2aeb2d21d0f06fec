"""The notebook examples/tour.ipynb."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

NOTEBOOK = Path(__file__).parents[2] / "examples" / "tour.ipynb"
CELLS = [cell for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
LESS_WORK = {
    "minutes=1": "steps=2000, networks=1, validations=1, validation_networks=1",
    "episodes=30": "episodes=2",
}


@pytest.mark.slow
def test_the_cells_play_train_and_compare(tmp_path, monkeypatch):
    code = "\n".join("".join(cell["source"]) for cell in CELLS)
    for old, new in LESS_WORK.items():
        assert code.count(old) == 1
        code = code.replace(old, new)
    figures = []

    def show():
        figures.append(plt.gcf())
        plt.close()

    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", show)
    monkeypatch.setattr("d2d_train.report.SECTIONS", {})  # The report's figures are slow, and have their own tests.
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)

    results = names["results"]
    episode, learning, leads = (figure.axes for figure in figures)
    assert episode[0].images[0].get_array().std() > 0
    assert episode[1].lines[0].get_ydata()[-1] == results.scores("local-rule")[0]  # Both played episode 0 of seed 0.
    curves = {line.get_label(): line for line in learning[0].lines}
    assert curves["agent"].get_xdata()[-1] >= 2000
    assert curves["agent"].get_ydata()[0] < curves["local-rule"].get_ydata()[0] <= 72
    assert leads[0].get_yticklabels()[0].get_text() == "over Katsinis et al."
    means = [results.scores(spec).mean() for spec in ("random", names["paper"], "local-rule", "central")]
    assert means == sorted(means)
    assert ">My agent</td>" in results._repr_html_()
    assert "My agent" in Path("runs/tour-report/report.html").read_text(encoding="utf-8")


def test_the_saved_outputs_are_small_and_of_one_whole_run():
    assert NOTEBOOK.stat().st_size < 400_000
    assert [cell["execution_count"] for cell in CELLS] == list(range(1, len(CELLS) + 1))
    outputs = [output for cell in CELLS for output in cell["outputs"]]
    assert "error" not in [output["output_type"] for output in outputs]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in each for each in shown) == 3
    assert any("<table>" in "".join(each.get("text/html", [])) for each in shown)
    printed = "".join(line for output in outputs for line in output.get("text", []))
    assert re.findall(r"(?<!\S)/\w+/\S*", printed) == []  # No absolute path.
