"""Commit 8c6805d is a promise too. Never record its fixtures again to make a test pass."""

import csv
import json
import pickle
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import d2d_baselines
import d2d_env
from d2d_agents import load_policy
from d2d_train.cli import main
from released.second import cases
from released.second.cases import FIRST, HERE

ABSOLUTE = {"observations": 2e-5, "feature_means": 2e-5, "states": 2e-5, "rewards": 1e-9}


def entries(*flat_indices):
    return lambda values: np.isin(range(values.size), flat_indices).reshape(values.shape)


WITH_A_LINK_AWAY = {
    **{
        (f"{task}/recorded-positions", name): lambda features: np.isin(features, (0, -3))
        for task in ("Mobility", "Traffic")
        for name in ("observations", "states")
    },
    ("Mobility/recorded-positions", "feature_means"): entries(1, 3),
    ("Traffic/recorded-positions", "feature_means"): entries(1, 3, 8, 9, 10, 11),
    ("Traffic/recorded-positions", "rewards"): entries(0, 2, 7, 10),
    ("Traffic/recorded-positions", "scores"): entries(0, 2, 7, 9, 10),
    ("Traffic/recorded-positions", "last_score"): entries(1),
}
"""Corrected wrong results, each with the entries that may differ. One link of drive.csv is away for part of the time.

The release let it send and hear while away, and in Traffic gave it packets that counted against each step's score.
Its features now read "nothing", which is 0 or -3. tests/env/world/test_presence.py has the right values.
"""
LESS_WORK = {
    "docs/tutorial.md": {"learn(500_000)": "learn(1)", "episodes=50": "episodes=2, controls=False"},
    "docs/controls.md": {"num_envs=64": "num_envs=2"},
    "examples/sb3_central.py": {"n_envs=16": "n_envs=2", "episodes: int = 50": "episodes: int = 1"},
    "examples/sb3_supersuit.py": {"n_steps=64": "n_steps=4", "episodes: int = 50": "episodes: int = 1"},
    "examples/sb3_links.py": {"networks: int = 50": "networks: int = 1"},
}
ARGUMENTS = {
    "examples/graph_network.py": "2 2",
    "examples/ppo_batched.py": "--updates 1 --num-envs 2 --test-networks 2",
    "examples/sb3_central.py": "1",
    "examples/sb3_links.py": "Overlay-v0 --steps 1 --out model.zip",
    "examples/sb3_supersuit.py": "1",
}


def read_json(path):
    return json.loads((HERE / path).read_text(encoding="utf-8"))


SURFACE = read_json("surface.json")
PROGRAMS = read_json("programs.json")
POLICIES = read_json("policies.json")
AGENTS = read_json("agents.json")


def assert_same_results(found, released):
    for name, values in released.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, err_msg=name)


@pytest.fixture
def d2d(tmp_path, monkeypatch):
    """Runs a command in a user's folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PYTHONSAFEPATH", "")

    def run(command):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(command.split())

    yield run
    sys.modules.pop("own_score", None)


@pytest.fixture(scope="module")
def released_dynamics():
    with np.load(HERE / "dynamics.npz") as file:
        yield file


@pytest.mark.parametrize("case", cases.DYNAMICS)
def test_dynamics(case, released_dynamics):
    played = cases.play(case)
    names = [key.removeprefix(f"{case}/") for key in released_dynamics if key.startswith(f"{case}/")]
    assert "last_episode_score" in names
    for name in names:
        expected = released_dynamics[f"{case}/{name}"]
        if (case, name) in WITH_A_LINK_AWAY:
            expected = np.where(WITH_A_LINK_AWAY[case, name](np.asarray(played[name])), played[name], expected)
        np.testing.assert_allclose(played[name], expected, rtol=1e-5, atol=ABSOLUTE.get(name, 0), err_msg=name)


@pytest.fixture(scope="module")
def present():
    return FIRST["surface"](cases.TASKS, cases.PACKAGES)


def test_surface_names_keep_their_parameters_in_order(present):
    for name, parameters in SURFACE["names"].items():
        fixed = parameters[:-1] if parameters[-1:] in (["options"], ["more"], ["file_options"]) else parameters
        assert present["names"][name][: len(fixed)] == fixed, name


def test_surface_options_keep_their_defaults(present):
    for task, options in SURFACE["options"].items():
        for name, value in options.items():
            expected = pytest.approx(value, rel=1e-12, abs=0) if isinstance(value, float) else value
            assert present["options"][task][name] == expected, (task, name)


@pytest.mark.parametrize("kind", ["policies", "flags"])
def test_surface_loses_nothing(kind, present):
    for owner, names in SURFACE[kind].items():
        assert set(names) <= set(present[kind][owner]), owner


def test_surface_holds_all_that_the_pages_and_examples_import():
    for name in SURFACE["imports"]:
        assert cases.resolve(name) is not None


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PROGRAMS)
def test_program_runs(name, tmp_path, monkeypatch):
    code = PROGRAMS[name]
    for old, new in LESS_WORK.get(name, {}).items():
        assert old in code
        code = code.replace(old, new)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["program.py", *ARGUMENTS.get(name, "").split()])
    Path("program.py").write_text(code, encoding="utf-8")
    runpy.run_path("program.py", run_name="__main__")


@pytest.mark.parametrize(("variant", "spec"), cases.POLICIES)
def test_policy_scores_as_released(variant, spec):
    found = cases.results_of(cases.small_env(variant), d2d_baselines.make(spec))
    released = POLICIES[f"{variant}/{spec}"]
    if spec == "central":  # It stands for the best search that we know, so it may only get better.
        assert np.mean(found["score"]) >= np.mean(released["score"]) * (1 - 1e-4)
    else:
        assert_same_results(found, released)


@pytest.mark.parametrize("task", cases.NEGOTIATING)
def test_policy_neighbour_rule_scores_as_released_with_the_released_constants(task, tmp_path):
    """Its defaults may be fitted anew. An agent stores its constants, and with zero weights plays the plain rule."""
    record = read_json(f"shipped/{task}-v0/agent.json")
    record["agent"]["habits"] = read_json("neighbour-rule.json")[task]
    (tmp_path / "agent.json").write_text(json.dumps(record))
    weights = safetensors.numpy.load_file(HERE / f"shipped/{task}-v0/weights.safetensors")
    safetensors.numpy.save_file({name: 0 * each for name, each in weights.items()}, tmp_path / "weights.safetensors")
    env = cases.small_env(task)
    assert_same_results(cases.results_of(env, load_policy(tmp_path, env.task)), POLICIES[f"{task}/neighbour-rule"])


@pytest.mark.parametrize("task", cases.NEGOTIATING)
def test_policy_neighbour_rule_takes_its_released_options(task):
    constants = read_json("neighbour-rule.json")[task]
    spec = "neighbour-rule:neighbours={neighbours},rounds={rounds},toll={toll}".format(**constants)
    found = cases.results_of(cases.small_env(task), d2d_baselines.make(spec))
    assert np.mean(found["score"]) > 0.85 * np.mean(POLICIES[f"{task}/neighbour-rule"]["score"])


@pytest.mark.parametrize("task", cases.TASKS)
def test_agent_that_was_shipped_scores_as_released(task):
    env = cases.small_env(task)
    policy = load_policy(HERE / f"shipped/{task}-v0", env.task)
    assert_same_results(cases.results_of(env, policy), AGENTS[f"shipped/{task}-v0"])


@pytest.mark.parametrize("name", cases.RUNS)
def test_agent_that_a_user_trained_scores_as_released(name):
    env = cases.small_env(cases.RUNS[name][0])
    policy = load_policy(HERE / "trained" / name, env.task)
    assert_same_results(cases.results_of(env, policy), AGENTS[f"trained/{name}"])


def test_agent_of_the_compact_interface_scores_as_released():
    env = cases.small_env("Traffic", interface="compact")
    assert_same_results(cases.results_of(env, load_policy(HERE / "compact.zip", env.task)), AGENTS["compact.zip"])


@pytest.mark.parametrize("name", cases.RUNS)
def test_resume_goes_on_from_the_released_checkpoint(name, d2d, tmp_path, capfd):
    shutil.copytree(HERE / "trained" / name, "run")
    shutil.copy(HERE / "own_score.py", ".")
    steps = read_json(f"trained/{name}/agent.json")["training"]["steps"]
    d2d(f"train --resume --out run --steps {steps + 1}")
    assert f"at step {steps:,}" in capfd.readouterr().err
    training = read_json(tmp_path / "run/agent.json")["training"]
    assert training["finished"]
    assert training["steps"] > steps
    load_policy("run", cases.small_env(cases.RUNS[name][0]).task)


def assert_same_network(opened, name):
    drawn = cases.network_of(name)
    for field in FIRST["FIELDS"]:
        np.testing.assert_allclose(getattr(opened, field), getattr(drawn, field), rtol=1e-6, err_msg=field)
    np.testing.assert_allclose(opened.rate(0.01), drawn.rate(0.01), rtol=1e-6)
    np.testing.assert_allclose(opened.layout.distance_m(), drawn.layout.distance_m())


@pytest.mark.parametrize("name", cases.NETWORKS)
def test_stored_pickle_of_a_network_opens_and_plays(name):
    network = pickle.loads((HERE / "networks.pickle").read_bytes())[name]
    assert_same_network(network, name)
    task = cases.NETWORKS[name][0]
    still = {"speed_mps": 0} if task in ("Mobility", "Traffic") else {}
    env = d2d_env.parallel_env(f"{task}-v0", network=network, **still)
    env.reset(seed=0)
    np.testing.assert_array_equal(env.network.gain, network.gain)


def test_stored_network_of_version_2_opens():
    assert_same_network(d2d_env.load_network(HERE / "network-version-2.npz"), "wrap-around")


def assert_holds(found, released, path=""):
    """All of a JSON document, apart from what describes the machine and the code."""
    if isinstance(released, dict):
        for key in released.keys() - {"versions", "hardware", "fingerprints", "decision_s"}:
            assert_holds(found[key], released[key], f"{path}/{key}")
    elif isinstance(released, list):
        for ours, theirs in zip(found, released, strict=True):
            assert_holds(ours, theirs, path)
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-3), path
    else:
        assert found == released, path


def test_stored_evaluation_goes_on_and_keeps_its_results(d2d, tmp_path, monkeypatch):
    monkeypatch.setattr("d2d_train.report.write_report", lambda *arguments, **options: None)
    shutil.copytree(HERE / "evaluation", "out")
    d2d("evaluate --config out/config.toml --out out --jobs 1")
    assert Path("out/episodes.jsonl").read_bytes().startswith((HERE / "evaluation/episodes.jsonl").read_bytes())
    released = read_json("evaluation/results.json")
    for option in ("shadowing_db", "gain_at_1m_db", "path_loss_exponent"):
        released["options"][option] = None  # The release listed the task's values, which channel="3gpp" had replaced.
    assert_holds(read_json(tmp_path / "out/results.json"), released)
    columns, released_columns = (
        next(csv.reader((folder / "episodes.csv").read_text().splitlines()))
        for folder in (Path("out"), HERE / "evaluation")
    )
    assert set(released_columns) <= set(columns)
