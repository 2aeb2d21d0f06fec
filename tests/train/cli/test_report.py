import base64
import csv
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import d2d_env
from d2d_agents import loading
from d2d_baselines import make
from d2d_env.task import Curve
from d2d_env.tasks.overlay import Overlay
from d2d_train.evaluation import Scenario, evaluate
from d2d_train.evaluation.tables import metric_table
from d2d_train.report.figures import NAMES, distribution, plots

ODD = ["<script>", "=1+1", "a_b&c", "$x$", "[red]", r"_$\frac$"]
POSITIONS = """name,type,x_m,y_m,receiver
<script>,enb,0,0,
=1+1,cellular,100,50,<script>
$x$,d2d_tx,-80,40,a_b&c
a_b&c,d2d_rx,-90,60,
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_is_whole_and_odd_names_stay_text(d2d, folder, monkeypatch):
    monkeypatch.setattr(loading, "load_policy", lambda spec, task: make("random"))
    monkeypatch.setattr(loading, "policy_files", lambda spec, task: [])
    for name in ODD:
        (folder / name).mkdir()
    (folder / "<b>.csv").write_text(POSITIONS)
    command = "evaluate --network <b>.csv --sweep num_rbs=2,1 --episodes 2 --set max_cycles=3 --policy mine:Drawing"
    result = d2d(f"{command} --out out", *(f"--policy={name}" for name in ODD))
    assert result.status == 0, result.err
    assert all(name in result.out for name in ODD)

    html = (folder / "out/report.html").read_text(encoding="utf-8")
    page = Page(html)
    assert not {"script", "b", "iframe"} & page.tags
    assert set(ODD) <= set(page.texts)
    assert all(address.startswith("data:") for address in page.addresses)
    assert not re.search(r"https?:|url\(|@import", html)
    drawn = [
        set(ElementTree.fromstring(base64.b64decode(each.split(",")[1])).itertext()) for each in page.addresses[1:]
    ]
    assert set(ODD) <= drawn[0]
    assert {"<script>", "=1+1", "$x$"} <= drawn[-1]

    figures = {path.stem: path.read_bytes() for path in (folder / "out/figures").iterdir()}
    assert set(NAMES) - {"topology-reference", "task-curve"} <= set(figures) <= set(NAMES)
    assert len(figures) == len(drawn)
    assert all(content.startswith(b"%PDF") for content in figures.values())

    policies = {row["policy"] for row in csv.DictReader((folder / "out/episodes.csv").read_text().splitlines())}
    assert {"'=1+1", "<script>", "a_b&c"} <= policies
    latex = (folder / "out/table.tex").read_text()
    assert all(each in latex for each in (r"\textless{}script\textgreater{}", r"a\_b\&c", r"\$x\$", "{[}red{]}"))
    assert {len(re.findall(r"(?<!\\)&", line)) for line in latex.splitlines() if line.endswith(r"\\")} == {7}
    assert all("max_cycles=3" in text and "Read 1 drop: 2 links" in text for text in (latex, html))


def test_silent_links_lift_the_start_of_a_distribution():
    values, shares = distribution(np.array([3.0, -np.inf, 1.0, -np.inf]))
    assert (values.tolist(), shares.tolist()) == ([1, 1, 3, 3], [0.5, 0.75, 0.75, 1])
    assert [each.size for each in distribution(np.full(3, -np.inf))] == [0, 0]


class Broadcast(Overlay):
    """Its curve is a random number at 10 m. Only some episodes have a point at 20 m, and none has one at 30 m."""

    has_rates = False
    curve = Curve("distance (m)", "share heard", (10.0, 20.0, 30.0))

    def start_state(self, batch, streams):
        return {"draw": streams.random((1,))}

    def episode_curve(self, state):
        draw = state["draw"]
        return np.hstack([draw, np.where(draw > 0.5, draw, np.nan), draw * np.nan])


def test_a_task_without_rates_shows_none_and_its_own_curve_is_the_mean_where_there_are_values(tmp_path):
    scenario = Scenario(task=f"{__name__}:Broadcast", options={"max_cycles": 1}, policies=["iwf"], controls=False)
    results = evaluate(scenario.changed(episodes=6), tmp_path, progress=False, paired=False)
    env = d2d_env.batched_env(Broadcast(), 6)
    env.reset(seed=0)
    draws = env.simulator.task_state["draw"][:, 0]
    assert 0 < (draws > 0.5).sum() < 6
    figures = {plot.name: plot.figure for plot in plots(results)}
    (line,) = figures["task-curve"].axes[0].lines
    assert line.get_xydata() == pytest.approx(np.array([[10, draws.mean()], [20, draws[draws > 0.5].mean()]]), 1e-4)
    assert {name for name in figures if name.endswith("-d2d")} == {"power-d2d"}
    assert not {"sum_rate", "fairness", "interference_w"} & results.summary("iwf").metrics.keys()
    assert metric_table(results).header[:3] == ["policy", "power\ndBm", "rounds"]
