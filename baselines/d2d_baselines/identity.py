"""Keys for stored work. Equal keys mean the same task or code; None means that this cannot be known."""

import hashlib
import os
import site
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

import d2d_env
from d2d_env import Task

PACKAGES = ("d2d_env", "d2d_baselines", "d2d_agents", "d2d_train")
_PROBE_STEPS = 3
_GENERATED = ("_abc_impl", "model_config")
"""What Python and pydantic add to a class, besides names that start with two underscores."""


def _folder(package: str) -> Path:
    return Path(getattr(find_spec(package), "origin", "")).parent


@cache
def project_fingerprint(*parts: str) -> str:
    """A hash of this project's code and constants. A part is a package, or a folder or file in one."""
    digest = hashlib.sha256()
    for part in parts:
        package, _, rest = part.partition("/")
        path = _folder(package) / rest
        files = [*path.rglob("*.py"), *path.rglob("*.toml")] if path.is_dir() else [path]
        for file in sorted(files):
            digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:16]


@cache
def _installed() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), "/proc", "/sys"]
    folders += [str(_folder(package)) for package in PACKAGES]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


def is_own(path: str | Path) -> bool:
    """It is the user's: it belongs neither to Python, to an installed library nor to this project."""
    return not os.path.realpath(path).startswith(_installed())


def is_own_module(name: str | None) -> bool:
    """Code without a file counts as the user's: it was typed in a notebook."""
    if name in sys.builtin_module_names:
        return False
    file = getattr(sys.modules.get(name or ""), "__file__", None)
    return file is None or is_own(file)


def _names_in(code: CodeType) -> set[str]:
    """The globals and attributes that it names, also in its inner functions."""
    return set(code.co_names).union(*(_names_in(each) for each in code.co_consts if isinstance(each, CodeType)))


def _function_parts(function: FunctionType) -> list[Any]:
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    if not is_own_module(function.__module__):
        return [function.__module__, function.__qualname__, closure]
    names = sorted(_names_in(function.__code__))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    modules = [each for each in (*used.values(), *closure) if isinstance(each, ModuleType)]
    imported = [vars(each).get(name) for each in modules if is_own_module(each.__name__) for name in names]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), closure, used, imported]


def _class_parts(kind: type) -> list[Any]:
    if not is_own_module(kind.__module__):
        return [kind.__module__, kind.__qualname__]
    written = {
        name: value
        for name, value in vars(kind).items()
        if isinstance(value, FunctionType) or not (name.startswith("__") or name in _GENERATED)
    }
    return [kind.__bases__, written]


def _parts(value: Any) -> Any:
    """All that `value` consists of, one level down."""
    match value:
        case list() | tuple():
            return value
        case dict():
            return [*value.items()]
        case set() | frozenset():
            return sorted(value, key=repr)
        case np.ndarray() if value.dtype != object:
            return [value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).digest()]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case FunctionType():
            return _function_parts(value)
        case MethodType():
            return [value.__func__, value.__self__]
        case property():
            return [value.fget]
        case ModuleType():
            return [value.__name__]
        case type():
            return _class_parts(value)
    if hasattr(value, "__wrapped__"):  # A cached, compiled, static or class method.
        return [value.__wrapped__]
    if hasattr(value, "detach") and hasattr(value, "numpy"):  # A torch tensor, whose pickle holds an address.
        return [value.detach().cpu().numpy()]
    if isinstance(value, np.ufunc) and hasattr(np, value.__name__):
        return [value.__name__]
    pickled = value.__reduce_ex__(4)
    if isinstance(pickled, str):
        return [pickled]
    return [[*part] if isinstance(part, Iterator) else part for part in pickled]


def _words(value: Any, seen: dict[int, tuple[int, Any]]) -> Iterator[str]:
    if value is None or value is Ellipsis or type(value) in (bool, int, float, complex, str, bytes):
        yield repr(value)
    elif id(value) in seen:
        yield f"as number {seen[id(value)][0]}"
    else:
        if not isinstance(value, tuple):  # Python may or may not share equal tuples.
            seen[id(value)] = (len(seen), value)
        yield f"{type(value).__qualname__}("
        for part in _parts(value):
            yield from _words(part, seen)
        yield ")"


def state_key(value: Any) -> str | None:
    """A hash of `value` as it is now. The user's functions count with their code, closures and globals."""
    digest = hashlib.sha256()
    try:
        for word in _words(value, {}):
            digest.update(word.encode() + b"\n")
    except Exception:  # Pickling runs the object's own code, and may raise anything.
        return None
    return digest.hexdigest()[:16]


def _probe(task: Task, network: Any) -> list[Any]:
    """What a few fixed actions earn. It shows changes in what the user's code takes from files or the environment."""
    with warnings.catch_warnings(action="ignore"):
        env = d2d_env.parallel_env(task, network=network)
        env.reset(seed=0)
    for index, agent in enumerate(env.agents):
        env.action_space(agent).seed(index)
    earned = []
    for _ in range(min(_PROBE_STEPS, env.max_cycles)):
        rewards = env.step({agent: env.action_space(agent).sample() for agent in env.agents})[1]
        earned.append([rewards, env.score, env.metrics])
    return earned


def task_functions(task: Task) -> list[Any]:
    """The task's class, and the functions among its options."""
    values = [value for _, value in task]
    for value in values:  # It grows.
        if isinstance(value, dict | list | tuple):
            values += value.values() if isinstance(value, dict) else value
    return [type(task), *filter(callable, values)]


def has_own_code(task: Task) -> bool:
    """Whether its class, or a function among its options, comes from outside this project."""
    return any(str(getattr(each, "__module__", "")).partition(".")[0] not in PACKAGES for each in task_functions(task))


def task_key(task: Task, network: Any = None) -> str | None:
    """Of this project's code, the task's code, its options, and which of those were set.

    `network` is what the task will be played on. It is the caller's to key. A function that keeps a count or a cache
    changes the key as it runs, so take the key once, before playing.
    """
    options = {name: value for name, value in task if name != "memory_limit_gb"}
    given = sorted(task.model_fields_set.intersection(options))
    key = state_key([project_fingerprint("d2d_env", "d2d_baselines"), type(task), options, given])
    if key is None or not has_own_code(task):
        return key
    return state_key([key, _probe(task, network)])
