"""Installs without extras, as a user would, and runs from a folder with clashing module names.

The wheel holds the working tree, and the git URL the last commit.
"""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from d2d_env.tasks import BUILT_IN

ROOT = Path(__file__).parents[1]
PACKAGES = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"][
    "packages"
]
WITHOUT_THE_CHECKOUT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, **settings):
    return subprocess.run(command, env=WITHOUT_THE_CHECKOUT, capture_output=True, text=True, **settings)


def output_of(*command, **settings):
    done = run(*command, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["wheel", "git"])
def venv(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    output_of(sys.executable, "-m", "venv", folder / "venv")
    pip = folder / "venv/bin/pip"
    target = f"git+{ROOT.as_uri()}"
    if request.param == "wheel":
        output_of(pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        [target] = folder.glob("*.whl")
    output_of(pip, "install", "--no-compile", target)
    return folder / "venv"


@pytest.fixture
def users_folder(tmp_path):
    for name in ("train", "agents", "baselines"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a module of the user was imported')")
    return tmp_path


def test_every_file_of_the_packages_is_installed(venv):
    """Besides code, there are TOML files of constants and settings, weights and templates."""
    [installed] = venv.glob("lib/*/site-packages")
    expected = [
        Path(file).relative_to(Path(package).parent)
        for package in PACKAGES
        for file in output_of("git", "ls-files", package, cwd=ROOT).splitlines()
    ]
    assert {".toml", ".safetensors", ".json"} <= {file.suffix for file in expected}
    assert [file for file in expected if not (installed / file).is_file()] == []


@pytest.mark.parametrize("task", BUILT_IN)
def test_the_shipped_agent_beats_random(venv, users_folder, task):
    command = f"evaluate {task} --policy pretrained --reference random --no-controls --episodes 4 --jobs 1 --json"
    results = json.loads(output_of(venv / "bin/d2d", *command.split(), cwd=users_folder))
    assert results["policies"]["pretrained"]["difference"]["mean"] > 0


def test_the_shipped_agents_score_on_the_suite_what_the_leaderboard_says(venv, users_folder):
    command = "evaluate --suite hard-v0 --policy pretrained --json --out out"
    results = json.loads(output_of(venv / "bin/d2d", *command.split(), cwd=users_folder))
    published = json.loads((ROOT / "docs/leaderboard.json").read_text())["suite"]["policies"]["pretrained"]
    assert results["policies"]["pretrained"]["score"]["mean"] == pytest.approx(published["score"]["mean"], abs=0.005)


def test_a_report_is_written_with_the_controls(venv, users_folder):
    command = "evaluate Overlay-v0 --policy random --episodes 2 --jobs 1 --out out"
    output_of(venv / "bin/d2d", *command.split(), cwd=users_folder)
    assert "local-rule" in (users_folder / "out/report.html").read_text(encoding="utf-8")


def test_training_names_the_missing_extra(venv, users_folder):
    refused = run(venv / "bin/d2d", "train", "Multicell-v0", cwd=users_folder)
    assert refused.returncode == 1
    assert "d2d-env[train]" in refused.stderr
    assert len(refused.stderr.splitlines()) == 1
