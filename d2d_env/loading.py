"""`load_network`: a file's contents, completed by a task."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from d2d_env.base.errors import InputError
from d2d_env.files.file_options import FileOptions
from d2d_env.files.loading import read_file
from d2d_env.model.network import Network
from d2d_env.registry import make_task
from d2d_env.sim.memory import check_memory
from d2d_env.task import Task
from d2d_env.tasks.multicell import Multicell
from d2d_env.world.episodes import Episodes

_FAINTEST_PLAIN_GAIN = 1e-3


class _ChannelOnly(Multicell):
    """The default task's channel, noise and budgets without its rules, so that any task can add its own later."""

    def equip(self, network: Network) -> Network:
        return network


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
    sources, is_stack = read_file(path, FileOptions.of(options))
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
