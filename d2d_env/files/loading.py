"""From a path to networks, whatever the file's format."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from d2d_env.base.errors import InputError
from d2d_env.files.array_files import MAX_FILE_BYTES, ArrayFile
from d2d_env.files.device_json import read_device_json
from d2d_env.files.devices import deployment_of
from d2d_env.files.file_options import FileOptions, how_to_set
from d2d_env.files.gains import read_gains
from d2d_env.files.positions_csv import read_positions_csv
from d2d_env.files.saved import HEADER, read_saved
from d2d_env.files.text import check_file, read_text
from d2d_env.model.layout import Deployment
from d2d_env.model.network import Network
from d2d_env.registry import make_task
from d2d_env.sim.memory import check_memory
from d2d_env.task import Task
from d2d_env.tasks.multicell import Multicell
from d2d_env.world.episodes import Episodes

_ARRAY_SUFFIXES, _TEXT_SUFFIXES = (".npz", ".npy", ".mat"), (".csv", ".tsv", ".txt", ".json")
_FAINTEST_PLAIN_GAIN = 1e-3


class _ChannelOnly(Multicell):
    """The default task's channel, noise and budgets without its rules, so that any task can add its own later."""

    def equip(self, network: Network) -> Network:
        return network


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(given: str | os.PathLike[str], options: FileOptions) -> tuple[Sequence[Network | Deployment], bool]:
    """The file's contents, and whether they are a stack."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A network file is given by its path, not by this {type(given).__name__}.")
    path = Path(os.path.expanduser(given))
    suffix = path.suffix.lower()
    if suffix in _TEXT_SUFFIXES:
        text = read_text(path, options.encoding, advice=f", or {how_to_set('encoding', 'cp1252')} or the like")
        with _naming(path):
            if suffix == ".json":
                options.allow_only("a device file", "noise_w", "max_power_w", "encoding")
                return [deployment_of(read_device_json(text), options)], False
            options.allow_only("positions", "noise_w", "max_power_w", "decimal", "encoding")
            return [deployment_of(read_positions_csv(text, options.decimal, str(path)), options)], False
    check_file(path, MAX_FILE_BYTES)
    with _naming(path):
        if suffix not in _ARRAY_SUFFIXES:
            raise InputError(f"A network file must be one of {', '.join(_ARRAY_SUFFIXES + _TEXT_SUFFIXES)}.")
        file = ArrayFile(path)
        if HEADER not in file.shapes:
            return read_gains(file, options)
        options.allow_only("a saved network")
        return read_saved(file)


def read_network_file(path: str | os.PathLike[str], /, **file_options: Any) -> list[Network | Deployment]:
    """Networks if `save_network` wrote the file; otherwise deployments, which a task completes as `network=`."""
    return list(_read(path, FileOptions.of(file_options))[0])


def _plain(deployments: Sequence[Any], path: str | os.PathLike[str]) -> list[Network]:
    """As `Network.from_gains` builds them."""
    first = deployments[0]
    if first.noise_w is None and first.gain.max() < _FAINTEST_PLAIN_GAIN:
        warnings.warn(
            f"{path}: with no task and no noise_w the noise is 1 W, which drowns gains of at most "
            f"{first.gain.max():.2g}. Give one of them.",
            stacklevel=3,
        )
    noise_w = np.ones(first.gain.shape[1:]) if first.noise_w is None else first.noise_w
    max_power_w = np.ones(len(first.gain)) if first.max_power_w is None else first.max_power_w
    return [Network.plain(each.layout, each.gain, each.gain.mean(axis=2), noise_w, max_power_w) for each in deployments]


def load_network(path: str | os.PathLike[str], task: str | Task | None = None, seed: int = 0, **options: Any) -> Any:
    """The `Network` in a file, or a list of them if the file holds a stack. docs/own-data.md gives the formats.

    With a `task`, these are the networks that its environment plays for `network=path` and `seed`. Without one, no
    targets, quotas or limits are added: a saved network is as it was, gains get what `Network.from_gains` gives them,
    and positions get the default task's channel. `options` are file options and options of the task.
    """
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    known = (make_task(task) if task is not None else _ChannelOnly()).__class__.model_fields
    for_task = {name: options.pop(name) for name in list(options) if name in known.keys() - FileOptions.model_fields}
    sources, is_stack = _read(path, FileOptions.of(options))
    first = sources[0]
    if task is None and (isinstance(first, Network) or first.gain is not None):
        for name in for_task:
            raise InputError(f"{name} is an option of a task: give load_network a task too.")
        networks = list(sources) if isinstance(first, Network) else _plain(sources, path)
    else:
        if task is None:
            task = _ChannelOnly(num_rbs=max(_ChannelOnly().num_rbs, int(np.bincount(first.layout.receiver).max())))
        episodes = Episodes(make_task(task, **for_task), sources)
        check_memory(episodes.task, episodes.size(), len(sources))
        networks = [episodes.start(int(seed), episode)[0] for episode in range(len(sources))]
    return networks if is_stack else networks[0]
