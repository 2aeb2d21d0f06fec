"""This code beside another checkout of the project, each in a process of its own, taking turns."""

import inspect
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

from d2d_env import InputError
from d2d_env.tasks import BASE_TASKS
from d2d_train.speed import timing

NUM_ENVS = 64
_ROUNDS = 7
VIEWS: dict[str, tuple[str, dict[str, Any]]] = {
    "PettingZoo": ("parallel_episode", {}),
    "compact": ("parallel_episode", {"interface": "compact"}),
    "Gymnasium": ("gymnasium_episode", {}),
    "vector, one thread": ("vector_episodes", {"num_envs": NUM_ENVS, "threads": 1}),
    "vector": ("vector_episodes", {"num_envs": NUM_ENVS}),
}
"""For each row: the function of `timing.py` that makes its workload, and that function's options."""
_SHORTENED = {"Sidelink-v0": {"max_cycles": 16}}
"""Each round plays at least one whole episode, and Sidelink's would take several seconds."""
_SHORT_EPISODES = (
    "Multicell-v0",
    "vector, 10-step episodes",
    "vector_episodes",
    {"num_envs": NUM_ENVS, "max_cycles": 10},
)

# It follows the source of timing.py. Asked with no seconds, it makes the workload and answers with its peak memory.
_WORKER = """
import json, sys, tracemalloc
for line in sys.stdin:
    task, function, options, seconds = json.loads(line)
    make = globals()[function]
    is_vector = "num_envs" in options
    if seconds:
        is_threaded = is_vector and "threads" not in options
        answer = rate(workload, seconds, time.perf_counter if is_threaded else time.process_time)
    else:
        # On one thread, since a second holds the last observations for a time that varies.
        short = options | {"max_cycles": 3} | ({"threads": 1} if is_vector else {})
        try:
            make(task, **short)()
        except (d2d_env.InputError, gymnasium.error.UnregisteredEnv):
            print("null", flush=True)
            continue
        tracemalloc.start()
        make(task, **short)()
        answer = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        workload = make(task, **options)
        workload()
    print(json.dumps(answer), flush=True)
"""


def both_environments(folder: Path) -> tuple[dict[str, str], dict[str, str]]:
    """The environment variables under which Python imports this code, and the other checkout's."""
    if not (folder / "d2d_env" / "__init__.py").is_file():
        raise InputError(f"--beside needs a checkout of this project, but {folder} has no d2d_env folder.")
    folders = [str(folder.resolve() / part) for part in (".", "baselines", "agents", "train")]
    path = os.pathsep.join(filter(None, [*folders, os.environ.get("PYTHONPATH")]))
    return dict(os.environ), os.environ | {"PYTHONPATH": path}


def _worker(environment: dict[str, str]) -> subprocess.Popen[str]:
    command = [sys.executable, "-P", "-c", inspect.getsource(timing) + _WORKER]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)


def _ask(worker: subprocess.Popen[str], *question: Any) -> Any:
    assert worker.stdin is not None
    assert worker.stdout is not None
    print(json.dumps(question), file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise InputError(f"One of the two checkouts failed on {question[0]}: its error is above.")
    return json.loads(answer)


def beside_checkout(seconds: float, folder: Path) -> list[dict[str, object]]:
    """Steps per second and peak memory of each view, with resets, and their ratios to the other checkout's. A vector
    has 64 environments. Rows on one thread count CPU seconds."""
    cases = [
        (task, view, function, options | _SHORTENED.get(task, {}))
        for task in BASE_TASKS
        for view, (function, options) in VIEWS.items()
    ]
    rows: list[dict[str, object]] = []
    our_environment, their_environment = both_environments(folder)
    with _worker(our_environment) as ours, _worker(their_environment) as theirs:
        for task, view, *workload in [*cases, _SHORT_EPISODES]:
            if (their_mb := _ask(theirs, task, *workload, 0)) is None:  # That checkout lacks the task or the view.
                continue
            our_mb = _ask(ours, task, *workload, 0)
            rounds = [
                [_ask(each, task, *workload, seconds / _ROUNDS) for each in (ours, theirs)] for _ in range(_ROUNDS)
            ]
            rows.append(
                {
                    "task": task,
                    "view": view,
                    "steps/s": statistics.median(each[0] for each in rounds),
                    "x speed": statistics.median(each[0] / each[1] for each in rounds),
                    "MB": our_mb,
                    "x memory": our_mb / their_mb,
                }
            )
    return rows
