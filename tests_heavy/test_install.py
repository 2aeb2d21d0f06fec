"""Installs without extras, as a user would, and runs from a folder with clashing module names."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from d2d_env.tasks import BUILT_IN

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_evaluates_beside_a_users_own_modules(tmp_path, source):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    pip, d2d, target = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/d2d", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([pip, "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
        target = next(tmp_path.glob("*.whl"))
    subprocess.run([pip, "install", "-q", target], check=True)
    for name in ("train", "agents", "baselines"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a module of the user was imported')")

    def run(*arguments):
        return subprocess.run([d2d, *arguments], cwd=tmp_path, capture_output=True, text=True)

    for task in BUILT_IN:
        played = "--policy=pretrained", "--reference=random", "--no-controls", "--episodes=4", "--json"
        done = run("evaluate", task, *played, *["--out=out"] * (task == "Multicell-v0"))
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["policies"]["pretrained"]["difference"]["mean"] > 0, task
    assert (tmp_path / "out/report.html").exists()
    refused = run("train", "Multicell-v0")
    assert refused.returncode == 1
    assert "d2d-env[train]" in refused.stderr
    assert len(refused.stderr.splitlines()) == 1
