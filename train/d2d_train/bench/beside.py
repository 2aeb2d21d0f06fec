"""This code beside another checkout of the project, each in a process of its own, taking turns."""

import json
import os
import statistics
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from d2d_env import InputError
from d2d_env.tasks import BUILT_IN

NUM_ENVS = 64
_ROUNDS = 7

# It uses only what the first release had.
_WORKER = """
import json, sys, tracemalloc
from d2d_env.tasks import BUILT_IN
from d2d_train.bench import timing
timing._ROUNDS = 1
for line in sys.stdin:
    task, num_envs, options, seconds = json.loads(line)
    if seconds:
        answer = timing.rates({"": workload}, seconds)[""]
    elif task in BUILT_IN:
        timing.vector_episodes(task, num_envs, max_cycles=1)()
        tracemalloc.start()
        timing.vector_episodes(task, num_envs, **options | {"max_cycles": 3})()
        answer = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        workload = timing.vector_episodes(task, num_envs, **options)
    else:
        answer = None
    print(json.dumps(answer), flush=True)
"""


def _ask(worker: subprocess.Popen[str], *question: Any) -> Any:
    assert worker.stdin is not None
    assert worker.stdout is not None
    print(json.dumps(question), file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise InputError(f"One of the two checkouts failed on {question[0]}: its error is above.")
    return json.loads(answer)


def beside_checkout(seconds: float, folder: Path) -> list[dict[str, object]]:
    """Steps per second and peak memory of 64 environments, with resets, and their ratios to the other checkout's."""
    if not (folder / "d2d_env" / "__init__.py").is_file():
        raise InputError(f"--beside needs a checkout of this project, but {folder} has no d2d_env folder.")
    path = os.pathsep.join(str(folder.resolve() / part) for part in (".", "baselines", "agents", "train"))
    cases: list[tuple[str, dict[str, int]]] = [(task, {}) for task in BUILT_IN]
    rows: list[dict[str, object]] = []
    with ExitStack() as stack:
        command = [sys.executable, "-P", "-c", _WORKER]
        ours, theirs = (
            stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env)
            )
            for env in (os.environ, os.environ | {"PYTHONPATH": path})
        )
        for task, options in [*cases, ("Multicell-v0", {"max_cycles": 10})]:
            if (their_mb := _ask(theirs, task, NUM_ENVS, options, 0)) is None:
                continue
            our_mb = _ask(ours, task, NUM_ENVS, options, 0)
            rounds = [[_ask(each, task, NUM_ENVS, options, seconds) for each in (ours, theirs)] for _ in range(_ROUNDS)]
            rows.append(
                {
                    "task": task + ", 10-step episodes" * bool(options),
                    "steps/s": statistics.median(each[0] for each in rounds),
                    "x speed": statistics.median(each[0] / each[1] for each in rounds),
                    "MB": our_mb,
                    "x memory": our_mb / their_mb,
                }
            )
    return rows
