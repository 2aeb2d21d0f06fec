import json
import sys
from pathlib import Path

import pytest

from d2d_train.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples" / "heavy"
sys.path.append(str(EXAMPLES))


@pytest.fixture
def scores(tmp_path, monkeypatch, capfd):
    """Works in an empty folder, and gives the mean scores that `d2d evaluate` finds for policies in the examples."""
    monkeypatch.chdir(tmp_path)

    def evaluate(task, *names):
        specs = [str(EXAMPLES / name) if ".py:" in name else name for name in names]
        command = f"evaluate {task} --set interface=compact --episodes 10 --no-controls --jobs 1 --json"
        capfd.readouterr()
        with pytest.raises(SystemExit, match=r"^0$"):
            main([*command.split(), *(f"--policy={spec}" for spec in specs)])
        policies = json.loads(capfd.readouterr().out)["policies"]
        return [policies[spec]["score"]["mean"] for spec in specs]

    return evaluate
