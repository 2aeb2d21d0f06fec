import json
import os
import subprocess
import sys
from pathlib import Path


def test_work_finishes_on_the_node_that_is_left_and_stops_when_none_is(tmp_path):
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("two_ray_nodes.py")],
        cwd=tmp_path,
        env=os.environ | {"HOME": str(tmp_path)},  # Ray writes there.
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert "A worker died" in done.stderr
    [result] = [line for line in done.stdout.splitlines() if line.startswith("{")]  # Ray prints there too, at any time.
    assert json.loads(result) == {
        "dashboard": False,
        "squares": [item**2 for item in range(60)],
        "without nodes": "The Ray cluster has no CPUs left.",
    }
