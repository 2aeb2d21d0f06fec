import csv
import json
import signal
import sys

import numpy as np
import pytest
from safetensors.numpy import save_file

from d2d_train.evaluation import Scenario, evaluate, reuse
from d2d_train.evaluation.journal import Journal

RUN = "evaluate Overlay-v0 --set max_cycles=2 --policy mine:Drawing"
pytestmark = pytest.mark.usefixtures("no_report")


def rows(out):
    """Everything in the CSV but the time."""
    return [row | {"decision_s": ""} for row in csv.DictReader((out / "episodes.csv").read_text().splitlines())]


def saved_keys(out):
    entries = map(json.loads, (out / "episodes.jsonl").read_text().splitlines())
    return [(entry["policy"], entry["episode"]) for entry in entries if "score" in entry]


def test_a_rerun_plays_only_what_is_new(d2d, folder):
    d2d(f"{RUN} --episodes 2 --out grown")
    result = d2d(f"{RUN} --policy iwf --episodes 4 --out grown")
    d2d(f"{RUN} --policy iwf --episodes 4 --out fresh")
    assert "4 of 12 episodes are already in grown" in result.err
    assert sorted(saved_keys(folder / "grown")) == sorted(saved_keys(folder / "fresh"))
    assert rows(folder / "grown") == rows(folder / "fresh")


@pytest.mark.parametrize("kept", [10, -1, -40])
def test_a_torn_last_line_is_played_again(d2d, folder, kept):
    d2d(f"{RUN} --episodes 2 --out out")
    whole, journal = rows(folder / "out"), folder / "out/episodes.jsonl"
    journal.write_bytes(journal.read_bytes()[:kept])
    assert d2d(f"{RUN} --episodes 2 --out out").status == 0
    assert rows(folder / "out") == whole
    assert len(saved_keys(folder / "out")) == 4


@pytest.fixture
def ctrl_c():
    """A shell starts its background jobs with Ctrl-C ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_exits_cleanly_and_keeps_finished_episodes(d2d, folder):
    (folder / "interrupt").touch()
    result = d2d(f"{RUN} --episodes 8 --out out")
    assert (result.status, result.err.splitlines()[-1]) == (130, "d2d: Interrupted.")
    assert len(saved_keys(folder / "out")) == 10
    assert "10 of 16" in d2d(f"{RUN} --episodes 8 --out out").err


def append(path, text):
    path.write_text(path.read_text() + text)


def newer(path):
    path.write_text(path.read_text().replace('"version":1', '"version":2'))


@pytest.mark.parametrize(
    ("more", "change", "cause"),
    [
        ("--seed 1", None, "seed was 0 and is now 1"),
        ("--set noise_w=1e-12", None, "noise_w was 1e-13"),
        ("--set network.max_power_w=1", None, "network.max_power_w was None"),
        ("", lambda folder: np.save("gains.npy", [[2e-6, 1e-9], [1e-9, 1e-6]]), "network file's hash"),
        ("", lambda folder: append(folder / "out/episodes.jsonl", "{oops\n"), "Line 6 of"),
        ("", lambda folder: newer(folder / "out/episodes.jsonl"), "has version 2"),
        ("", lambda folder: (folder / "out/episodes.jsonl").unlink(), "would be lost"),
    ],
)
def test_a_different_run_is_refused_and_nothing_is_touched(d2d, folder, more, change, cause):
    np.save("gains.npy", [[1e-6, 1e-9], [1e-9, 1e-6]])
    command = f"{RUN} --network gains.npy --set network.axes=link,receiver --episodes 1 --out out"
    assert d2d(command).status == 0
    if change:
        change(folder)
    before = {path: path.read_bytes() for path in (folder / "out").iterdir()}
    result = d2d(f"{command} {more}")
    assert result.status == 1
    assert cause in result.err
    assert {path: path.read_bytes() for path in (folder / "out").iterdir()} == before


def test_two_runs_cannot_share_a_folder(d2d, folder):
    with Journal(folder / "out", {}):
        assert "Another evaluation is writing" in d2d(f"{RUN} --episodes 1 --out out").err


LEVEL = """
import glob, importlib, os
import numpy as np
from safetensors.numpy import load_file

def read(name="weights.txt"):
    with open(name) as file:
        return float(file.read())

{top}
class Level:
    def __init__(self):
        self.level = {made}
    def reset(self, env):
        self.env, self.episode = env, env.simulator.episode
    def act(self, observations):
        level = {played} if self.episode >= {since} else 1.0
        return {{agent: np.full(self.env.action_space(agent).shape, level) for agent in observations}}
"""


def set_level(folder, level):
    """In every form, and as a new process would find it."""
    for name in ("weights.txt", f"step-{int(level < 0)}.txt"):
        (folder / name).write_text(str(level))
    (folder / "constant.py").write_text(f"LEVEL = {level}")
    (folder / "loader.py").write_text("from pathlib import Path\nLEVEL = float(Path('weights.txt').read_text())")
    save_file({"level": np.array([level])}, "weights.safetensors")
    for name in ("level", "constant", "loader"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    "way",
    [
        {"made": "read()"},
        {"played": "read()"},
        {"made": "read(max(glob.glob('step-*')))"},
        {"top": "from constant import LEVEL", "made": "LEVEL"},
        {"top": "from loader import LEVEL", "made": "LEVEL"},
        {"played": "importlib.import_module('constant').LEVEL"},
        {"made": "load_file('weights.safetensors')['level'][0]", "since": 0},
    ],
    ids=str,
)
def test_only_the_policy_whose_weights_changed_is_played_again(d2d, folder, way):
    """But for the last, whose file Python never opens, the change does not show in the first episode."""
    (folder / "level.py").write_text(LEVEL.format(**{"top": "", "made": 0, "played": "self.level", "since": 1} | way))
    command = f"{RUN} --policy level:Level --episodes 2 --out out"
    set_level(folder, 1.0)
    assert d2d(command).status == 0
    set_level(folder, 1.0)
    assert "6 of 6 episodes are already" in d2d(command).err
    assert float(rows(folder / "out")[3]["score"]) > 0
    set_level(folder, -1.0)
    err = d2d(command).err
    assert "Playing level:Level again" in err
    assert "4 of 6 episodes are already" in err
    assert float(rows(folder / "out")[3]["score"]) == 0
    assert "6 of 6 episodes are already" in d2d(command).err


def test_every_policy_is_played_again_if_the_task_or_this_project_changed(d2d, folder, monkeypatch):
    (folder / "loss.py").write_text("import numpy as np\ndef loss(m): return m * 0 + np.loadtxt('db.txt')")
    command = "evaluate Overlay-v0 --policy iwf --episodes 2 --set path_loss=loss:loss --out out"
    (folder / "db.txt").write_text("90")
    d2d(command)
    assert "4 of 4" in d2d(command).err
    for change in (
        lambda: append(folder / "db.txt", "\n# The same loss."),
        lambda: append(folder / "loss.py", "\n# The same code."),
        lambda: monkeypatch.setattr(reuse, "project_fingerprint", lambda *parts: "another"),
        lambda: monkeypatch.setattr(reuse, "versions", dict),
    ):
        change()
        assert "Playing iwf, iadrmp again" in d2d(command).err


def test_the_code_of_every_swept_value_counts(d2d, folder):
    (folder / "loss.py").write_text("def loss(distance_m): return distance_m * 0 + 90")
    append(folder / "mine.py", "import loss")
    command = f"{RUN} --episodes 1 --sweep path_loss=none,loss:loss --out out"
    d2d(command)
    assert "4 of 4" in d2d(command).err
    append(folder / "loss.py", "  # The same code.")
    assert "Playing mine:Drawing, iadrmp again" in d2d(command).err


def test_a_function_with_hidden_state_is_never_trusted(folder, capsys):
    loss_db = 90
    scenario = Scenario(task="Overlay-v0", policies=["iwf"], episodes=1, controls=False)
    for _ in range(2):
        evaluate(scenario.with_settings({"path_loss": lambda distance_m: 0 * distance_m + loss_db}), "out")
    assert "Playing iwf, iadrmp again" in capsys.readouterr().err
