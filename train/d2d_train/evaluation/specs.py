"""From a SPEC to a policy: a baseline, a learned agent or the user's own code."""

import inspect
import os
import re
import sys
from pathlib import Path
from typing import Any, Literal

import d2d_baselines
from d2d_baselines import Policy
from d2d_baselines.catalog import algorithms
from d2d_env import InputError, Task
from d2d_env.options import import_object
from d2d_train.dependencies import imported_names, is_own
from d2d_train.user_code import file_of, import_file

PRETRAINED = "pretrained"
LOCAL_RULE, CENTRAL = CONTROLS = ("local-rule", "central")
NEIGHBOUR_RULE = "neighbour-rule"
"""The control for agents that exchange messages. Only some tasks have it."""


def split_name(text: str) -> tuple[str | None, str]:
    """The display name, if any, and the SPEC of "NAME=SPEC". A SPEC's own "=" comes after a colon, or is in a path."""
    name, _, spec = (part.strip() for part in text.partition("="))
    if not (name and spec) or ":" in name or os.path.exists(text) or os.path.exists(text.rpartition(":")[0]):
        return None, text
    if re.search(r"[/\\]", name) and os.path.isdir(os.path.dirname(name)):
        return None, text  # A mistyped folder, such as runs/lr=0.1.
    return name, spec


def is_archive(spec: str) -> bool:
    return spec.lower().endswith(".zip")


def kind_of(spec: str) -> Literal["baseline", "learned", "own"]:
    """A baseline's name wins over a folder's: write ./random for the folder."""
    if re.split("[:+]", spec)[0].strip() in algorithms():
        return "baseline"
    if spec.endswith(".py") and not Path(spec).is_dir():
        raise InputError(f"Say which object of {spec} is the policy, as in {spec}:MyPolicy.")
    if spec == PRETRAINED or is_archive(spec) or (spec and Path(spec).exists()):
        return "learned"
    if re.fullmatch(r"([^\W\d][\w.]*|.+\.py):[\w.]+", spec):
        return "own"
    if re.search(r"[/\\]", spec):
        raise InputError(f"Policy {spec!r} is not an existing folder. For your own code, write file.py:Name.")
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
    if is_bound(policy) and task.moves:
        raise InputError(f"{spec!r} bounds the score of one still network, but this channel moves.")
    return policy


def is_bound(policy: Any) -> bool:
    return bool(getattr(policy, "is_bound", False))


def as_module_path(spec: str) -> str:
    """Import the user's "file.py:Name" or "module:object", and return it in the second form."""
    source, _, name = spec.rpartition(":")
    file = Path(source)
    if source.endswith(".py") and file.is_file():
        try:
            spec = f"{import_file(file)}:{name}"
        except ImportError as error:
            raise InputError(f"Cannot import {source} ({error}).") from None
        _check_neighbours(file)
        if not hasattr(sys.modules[spec.partition(":")[0]], name.partition(".")[0]):
            raise InputError(f"{source} defines no {name!r}.")
    elif source.endswith(".py") and not (file.stem == source[:-3] and Path(source[:-3]).is_dir()):
        raise InputError(f"Policy {spec!r}: there is no file {source}.")
    import_object(spec)
    return spec


def _check_neighbours(file: Path) -> None:
    """Python has one module of each name, so two policies' folders cannot each have their own helper.py."""
    for name in {name.partition(".")[0] for name in imported_names(file)} - {file.stem}:
        beside = [each.resolve() for each in (file.parent / f"{name}.py", file.parent / name / "__init__.py")]
        if (
            any(each.is_file() for each in beside)
            and (found := file_of(name))
            and found not in beside
            and is_own(found)
        ):
            raise InputError(f"{file} imports {name}, and gets {found} instead of the one beside it: rename one.")


def _own_policy(spec: str) -> Any:
    found = import_object(as_module_path(spec))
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


def code_paths(spec: str, policy: Any) -> list[str]:
    """The "module:object" paths of the user's code in a policy. An algorithm of theirs may have a plain name."""
    modules = [stage.algorithm.function.__module__ for stage in policy.stages] if type(policy) is Policy else []
    paths = [f"{module}:" for module in modules if not module.startswith("d2d_baselines.")]
    return paths + ([as_module_path(spec)] if kind_of(spec) == "own" else [])


def weight_files(spec: str, task: Task) -> list[Path]:
    """What a learned policy is read from."""
    if kind_of(spec) != "learned":
        return []
    from d2d_agents import loading

    return loading.policy_files(spec, task)
