"""Networks of one shape, as arrays with a leading axis."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array, constant, frozen
from d2d_env.model.network import Network
from d2d_env.model.roster import Roster

_AXES = {"stored_gain": 3, "gain": 3, "periods_m": 2, "tx_position_m": 2, "rx_position_m": 2} | dict.fromkeys(
    ("mean_gain", "noise_w", "mask_w", "limit_w", "fixed_power_w", "neighbours", "rb_power_w"), 2
)
"""How many axes a field has in one network, if more than one."""
_LASTING: set[Any] = {*(field.name for field in dataclasses.fields(Network)), "layout.serving_enb"} - {"stored_gain"}
"""What a batch keeps when only the fast fading changes."""


def _is_stacked(name: str, value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > _AXES.get(name, 1)


def one_of(stack: Any, index: int) -> Any:
    """One `Network` or `Layout` of a stack. It is a copy, so that keeping it does not keep the whole stack."""
    own = {
        name: value[0] if len(value) == 1 else value[index].copy()
        for name, value in vars(stack).items()
        if _is_stacked(name, value)
    }
    if isinstance(stack, Network):
        own["layout"] = one_of(stack.layout, index)
    return dataclasses.replace(stack, **own)


class Snapshots(Sequence[Network]):
    """The networks of a *stack*, each made when it is first asked for.

    A stack is a `Network` whose arrays have a leading axis wherever its networks differ.
    """

    def __init__(self, stack: Network, size: int) -> None:
        self.stack = stack
        self._made: list[Network | None] = [None] * size

    def __len__(self) -> int:
        return len(self._made)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        if self._made[index] is None:
            self._made[index] = one_of(self.stack, index)
        return self._made[index]


def outlasts_fading(function: Callable[["Batch"], Array]) -> Callable[["Batch"], Array]:
    """Mark a function for `Batch.derived` that reads no `gain`, so that `Batch.faded` keeps its result."""
    _LASTING.add(function)
    return function


class Batch:
    """Every array has the network as its first axis, and is read-only."""

    def __init__(self, networks: Sequence[Network], roster: Roster, replaced: dict[str, Array] | None = None) -> None:
        """`replaced` holds arrays `[network, ...]` that stand in for those fields of the networks."""
        self._source = networks
        self.roster = roster
        self._replaced = {name: frozen(array) for name, array in (replaced or {}).items()}
        self._kept: dict[Any, Array] = dict(self._replaced)
        self._stacked: dict[str, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self._source, self.roster, self._replaced)

    def __len__(self) -> int:
        return len(self._source)

    @cached_property
    def networks(self) -> Sequence[Network]:
        if not self._replaced:
            return self._source
        if isinstance(self._source, Snapshots):
            return Snapshots(dataclasses.replace(self._source.stack, **self._replaced), len(self))  # type: ignore[arg-type]
        return [
            dataclasses.replace(network, **{name: array[index] for name, array in self._replaced.items()})
            for index, network in enumerate(self._source)
        ]

    def replace(self, **arrays: Array) -> "Batch":
        """The same networks with other values `[network, ...]` in some fields."""
        return Batch(self._source, self.roster, self._replaced | arrays)

    def faded(self, networks: Sequence[Network]) -> "Batch":
        """The batch of `networks`, which differ from these in `stored_gain` alone."""
        batch = Batch(networks, self.roster)
        batch._kept = {key: array for key, array in self._kept.items() if key in _LASTING}
        batch._stacked = {key: array for key, array in self._stacked.items() if key in _LASTING}
        batch.limited = self.limited
        return batch

    def parts(self) -> Iterator[tuple[int | slice, Network]]:
        """The whole stack if there is one, and otherwise each network, with its index in the batch."""
        networks = self.networks
        return iter([(slice(None), networks.stack)]) if isinstance(networks, Snapshots) else enumerate(networks)

    def has(self, field: str) -> bool:
        """Whether the networks have a field that may be None."""
        return attrgetter(field)(next(self.parts())[1]) is not None

    def compact(self, field: str) -> Array:
        """As `stacked`, but an array that all networks share is not repeated: its first axis has length 1."""
        if field not in self._kept:
            if isinstance(self._source, Snapshots):
                array = attrgetter(field)(next(self.parts())[1])
                array = array if _is_stacked(field.removeprefix("layout."), array) else array[None]
            else:
                arrays = list(map(attrgetter(field), self._source))
                array = arrays[0][None] if all(each is arrays[0] for each in arrays) else np.array(arrays)
            self._kept[field] = frozen(array)
        return self._kept[field]

    def stacked(self, field: str) -> Array:
        """A field of `Network`, such as "target_sinr" or "layout.serving_enb". One network is not copied."""
        if field not in self._stacked:
            array = self.compact(field)
            self._stacked[field] = array if len(array) == len(self) else frozen(array.repeat(len(self), 0))
        return self._stacked[field]

    def derived(self, function: Callable[["Batch"], Array]) -> Array:
        """`function(self)`, computed once for these networks."""
        if function not in self._kept:
            self._kept[function] = frozen(function(self))
        return self._kept[function]

    @property
    def present(self) -> Array:
        """[network, link] bool: false while a device of a recorded link is away."""
        return self.stacked("present") if self.has("present") else constant((len(self), self.roster.home.size), True)

    @cached_property
    def limited(self) -> Array:
        """The receivers that have an interference limit."""
        return frozen(np.flatnonzero((self.compact("limit_w") < np.inf).any(axis=(0, 2))).copy())
