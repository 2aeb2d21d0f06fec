import json
import subprocess
import sys
from pathlib import Path

import pytest

from built_in import BASE_TASKS
from d2d_env import InputError
from d2d_train.speed import beside, commands_beside, peer, throughput, timing
from d2d_train.speed.suite import run_and_print


@pytest.mark.heavy
def test_the_benchmark_reports_every_task_and_its_ratios_to_the_peer(capfd, monkeypatch):
    monkeypatch.setattr(peer, "NUM_ENVS", 2)
    monkeypatch.setattr(timing, "_ROUNDS", 1)
    run_and_print(["peer", "tasks", "iadrmp", "fplinq"], 0.001, as_json=True)
    sections = json.loads(capfd.readouterr().out)["sections"]
    assert [row["task"] for row in sections["tasks"]] == list(BASE_TASKS)
    overlay = sections["tasks"][1]
    assert overlay["million gains/s"] == pytest.approx(overlay["vector"] * 8 * 9 * 8 / 1e6)
    theirs, ours = sections["peer"][:2]
    assert (theirs["what"], ours["what"]) == ("gym-d2d", "PettingZoo")
    assert ours["x gym-d2d"] == pytest.approx(ours["steps/s"] / theirs["steps/s"])


def test_a_vector_workload_counts_only_real_steps_and_ends_on_a_reset(monkeypatch):
    from d2d_env.sim.simulator import Simulator

    played, play = [], Simulator.play
    monkeypatch.setattr(Simulator, "play", lambda self, *given: played.append(self.episode) or play(self, *given))
    workload = timing.vector_episodes("Overlay-v0", 3, max_cycles=2)
    assert workload() + workload() == 3 * len(played)
    assert played == [0, 0, 3, 3]


def test_an_unknown_section_is_refused():
    with pytest.raises(InputError, match="Did you mean 'peer'"):
        run_and_print(["pear"], 1, as_json=True)


@pytest.mark.slow
def test_beside_itself_the_project_needs_the_same_memory(monkeypatch):
    monkeypatch.setattr(beside, "BASE_TASKS", {"Unknown-v0": None})
    monkeypatch.setattr(beside, "_ROUNDS", 1)
    (row,) = beside.beside_checkout(0.001, Path(__file__).parents[3])
    assert (row["task"], row["view"]) == ("Multicell-v0", "vector, 10-step episodes")
    assert row["x memory"] == pytest.approx(1, rel=0.3)  # A late thread may hold one more step.
    with pytest.raises(InputError, match="no d2d_env folder"):
        beside.beside_checkout(0.001, Path(__file__).parent)


STAND_IN = """
import json, os, sys
with open(os.environ["CALLS"], "a") as calls:
    cache = os.environ.get("NUMBA_CACHE_DIR")
    print(json.dumps([sys.argv[1:], cache and os.listdir(cache)]), file=calls)
print(json.dumps({"policies": {"iwf": {}, "central": {}}}))
"""


@pytest.mark.slow
def test_both_checkouts_play_the_same_policies_and_start_from_an_empty_cache(tmp_path, monkeypatch):
    (tmp_path / "d2d_train.py").write_text(STAND_IN)
    environment = {"PYTHONPATH": str(tmp_path), "CALLS": str(tmp_path / "calls")}
    monkeypatch.setattr(commands_beside, "both_environments", lambda folder: (dict(environment), dict(environment)))
    monkeypatch.setattr(commands_beside, "TASKS", ["Overlay-v0"])
    rows = commands_beside.evaluation_beside(1, tmp_path) + commands_beside.cold_start_beside(1, tmp_path)
    assert [row["x time"] for row in rows] == [row["s"] / row["other's s"] for row in rows]
    calls = [json.loads(line) for line in (tmp_path / "calls").read_text().splitlines()]
    timed = "evaluate Overlay-v0 --no-controls --policy=iwf --policy=central --episodes 100 --json"
    first = "evaluate Traffic-v0 --policy pretrained --episodes 2 --json"
    assert [(" ".join(words), cache) for words, cache in calls[2:]] == 2 * [(timed, None)] + 2 * [(first, [])]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_resident_memory_counts_a_workers_too():
    worker = "import sys; held = b'x' * 50_000_000; print(flush=True); sys.stdin.read()"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-S', '-c', {worker!r}])"
    with subprocess.Popen([sys.executable, "-S", "-c", parent], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        assert 50 < commands_beside.resident_mb(run.pid) < 100


@pytest.mark.slow
def test_a_solver_that_needs_its_task_is_timed_too(monkeypatch):
    chosen = {name: throughput.algorithms()[name] for name in ("iadrmp", "general-search")}
    monkeypatch.setattr(throughput, "algorithms", lambda: chosen)
    monkeypatch.setattr(throughput, "_NETWORKS", 1)
    assert [row["policy"] for row in throughput.baseline_speeds(0.001)] == list(chosen)
