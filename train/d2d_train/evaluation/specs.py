"""From a SPEC to a policy: a baseline, a learned agent or the user's `module:object`."""

import inspect
import re
import sys
from pathlib import Path
from typing import Any, Literal

import d2d_baselines
from d2d_baselines.catalog import algorithms
from d2d_env import InputError, Task
from d2d_env.options import import_object

PRETRAINED = "pretrained"


def is_archive(spec: str) -> bool:
    return spec.lower().endswith(".zip")


def kind_of(spec: str) -> Literal["baseline", "learned", "own"]:
    """A baseline's name wins over a folder's: write ./random for the folder."""
    if re.split("[:+]", spec)[0].strip() in algorithms():
        return "baseline"
    if spec == PRETRAINED or is_archive(spec) or (spec and Path(spec).exists()):
        return "learned"
    if re.fullmatch(r"[^\W\d][\w.]*:[\w.]+", spec):
        return "own"
    if re.search(r"[/\\]", spec):
        raise InputError(f"Policy {spec!r} is not an existing folder. For your own code, write module:object.")
    return "baseline"


def make_policy(spec: str, task: Task) -> Any:
    """An object with `reset(env)` and `act(observations)` that fits `task`."""
    kind = kind_of(spec)
    if kind == "learned":
        from d2d_agents.loading import load_policy

        return load_policy(spec, task)
    policy = d2d_baselines.make(spec) if kind == "baseline" else _own_policy(spec)
    if hasattr(policy, "check"):
        policy.check(task)
    if is_bound(policy) and task.speed_mps > 0:
        raise InputError(f"{spec!r} bounds the score of one still network, but this channel moves.")
    return policy


def is_bound(policy: Any) -> bool:
    return bool(getattr(policy, "is_bound", False))


def _own_policy(spec: str) -> Any:
    found = import_object(spec)
    for algorithm in algorithms().values():
        if algorithm.function is found:
            return d2d_baselines.make(algorithm.name)
    if isinstance(found, type) or (callable(found) and not hasattr(found, "act")):
        try:
            inspect.signature(found).bind()
        except (TypeError, ValueError) as error:
            raise InputError(f"Policy {spec!r} must be callable without arguments ({error}).") from None
        found = found()
    if not all(callable(getattr(found, method, None)) for method in ("reset", "act")):
        raise InputError(f"Policy {spec!r} needs the methods reset(env) and act(observations).")
    return found


def source_files(*paths: str) -> list[Path]:
    """The files of the imported modules that "module:object" paths name."""
    modules = [sys.modules.get(path.partition(":")[0]) for path in paths if ":" in path]
    files = [Path(file) for module in modules if (file := getattr(module, "__file__", None))]
    return [file for file in files if file.is_file()]


def policy_files(spec: str, policy: Any, task: Task) -> list[Path]:
    """The weights or code whose change makes saved episodes stale."""
    kind = kind_of(spec)
    if kind == "learned":
        from d2d_agents import loading

        return loading.policy_files(spec, task)
    if kind == "own":
        return source_files(spec)
    return source_files(*(f"{stage.algorithm.function.__module__}:" for stage in policy.stages))
