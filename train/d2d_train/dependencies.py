"""What stored work depends on: this project's code, the user's code, and the files that the user's code reads."""

import ast
import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, resolve_name, source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any

from d2d_train.records import fingerprint

_PACKAGES = ("d2d_env", "d2d_baselines", "d2d_agents", "d2d_train")
_CACHES = (".nbi", ".nbc")
Reads = dict[str, str]
"""By path: the hash that a file had when it was first opened."""

_watches: list[Reads] = []
_read_on_import: dict[str, Reads] = {}
"""By source file. A module runs once, but every policy that imports it depends on what it read."""


def _folder(package: str) -> Path:
    return Path(getattr(find_spec(package), "origin", "")).parent


@cache
def project_fingerprint(*parts: str) -> str:
    """A hash of parts of this project, each a package, a folder or a file, such as "d2d_train/scenario.py"."""
    paths = [_folder(package) / rest for package, _, rest in (part.partition("/") for part in parts)]
    return fingerprint(file for path in paths for file in (sorted(path.rglob("*.py")) if path.is_dir() else [path]))


@cache
def _installed() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), "/proc", "/sys"]
    folders += [str(_folder(package)) for package in _PACKAGES]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


def is_own(path: str | Path) -> bool:
    """It belongs neither to Python, to an installed library nor to this project."""
    return not os.path.realpath(path).startswith(_installed())


def _files_on_the_way(name: str) -> Iterator[tuple[str, str]]:
    """The packages above a module, then the module, each with its file. Nothing is imported."""
    folders, parts = None, name.split(".")
    for count in range(1, len(parts) + 1):
        prefix = ".".join(parts[:count])
        if loaded := sys.modules.get(prefix):
            file, folders = getattr(loaded, "__file__", None), getattr(loaded, "__path__", None)
        elif spec := PathFinder.find_spec(parts[count - 1], folders):
            file, folders = spec.origin, spec.submodule_search_locations
        else:
            return
        if file and os.path.isfile(file):
            yield prefix, file
        if not folders:
            return
        folders = list(folders)


def imported_names(file: Path, module: str = "") -> list[str]:
    """Whatever the file's import statements could mean as modules, those inside functions too."""
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    names: list[str] = []
    for node in ast.walk(_syntax(file)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                origin = resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{origin}.{alias.name}" for alias in node.names]
    return names


def _syntax(file: Path) -> ast.AST:
    with suppress(SyntaxError, ValueError):  # A compiled extension, or a broken file that is never run.
        return ast.parse(file.read_bytes())
    return ast.Module([], [])


def own_sources(*paths: str) -> list[Path]:
    """The files of the user's modules that "module:object" paths name, and of all their own that those import."""
    names = [name for path in paths if ":" in path and (name := path.partition(":")[0])]
    named = {name.partition(".")[0] for name in names} - set(_PACKAGES)
    files: dict[str, None] = {}
    for name in names:  # It grows.
        for module, file in _files_on_the_way(name):
            if file not in files and (module.partition(".")[0] in named or is_own(file)):
                files[file] = None
                names += imported_names(Path(file), module)
    return [*map(Path, files)]


def file_hash(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "absent"


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _watches or isinstance(arguments[0], int) or arguments[2] & (os.O_WRONLY | os.O_TRUNC):
        return
    watches, _watches[:] = list(_watches), []  # Hashing opens the file too.
    try:
        with suppress(OSError, ValueError):
            _note_read(os.fsdecode(arguments[0]), watches[-1])
    finally:
        _watches[:] = watches


def _note_read(path: str, reads: Reads) -> None:
    path = source_from_cache(path) if path.endswith(".pyc") else path
    if path.endswith(_CACHES) or not is_own(path) or (os.path.exists(path) and not os.path.isfile(path)):
        return
    if Path(path).absolute().is_relative_to(Path.cwd()):
        path = str(Path(path).absolute().relative_to(Path.cwd()))
    if path not in reads:
        reads[path] = file_hash(path)
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") != "__main__":
            _read_on_import.setdefault(frame.f_code.co_filename, {})[path] = reads[path]
        frame = frame.f_back


@cache
def _listen() -> None:
    """An audit hook cannot be removed, so a process that runs no code of the user's never gets it."""
    _installed()
    sys.addaudithook(_on_event)


@contextmanager
def watching(reads: Reads) -> Iterator[None]:
    """Add to `reads` the user's files that Python opens for reading. It cannot see what compiled libraries open."""
    _listen()
    _watches.append(reads)
    try:
        yield
    finally:
        _watches.pop()


def read_on_import(sources: list[Path]) -> Reads:
    """What those modules read, under watch, as they were imported."""
    return {path: digest for source in sources for path, digest in _read_on_import.get(str(source), {}).items()}
