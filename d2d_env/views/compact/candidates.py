"""Picking each link's few candidates from its scored resources. docs/compact.md lists them."""

from typing import Any

import numpy as np

from d2d_env._accel.intrinsics import bits_of, float_of
from d2d_env._accel.jit import inlined, kernel
from d2d_env.base.arrays import Array
from d2d_env.views.compact.fast_math import ZERO, maximum
from d2d_env.views.compact.records import DIRECT, NONE, VIA_ENB, Candidates, Settings
from d2d_env.views.compact.scoring import columns_of, mode_and_rb, sends_on

_MIN_SWAP_GAIN = np.float32(0.05)
"""In utility. It keeps rounding from swapping equals for ever."""

_SAME_RBS = 0
_ALL_USEFUL_RBS = 1
_ONE_RB_MORE = 2
_ONE_RB_LESS = 3
"""The candidates of a link that may use several RBs. Any further ones are empty."""

_LOW_BITS = 2**31 - 1
_LOWEST_KEY = -(2**63)
_HIGHEST_KEY = 2**63 - 1


@inlined
def _in_float_order(bits: Any) -> Any:
    """Turn a float32's bits into an integer that sorts as the float does. It is its own inverse."""
    return np.int32(bits ^ ((bits >> 31) & _LOW_BITS))


@inlined
def _sort_key(utility: Any, resource: Any) -> Any:
    """One int64 that orders resources by utility, and equals by lower index. A search over keys needs no branches."""
    return (np.int64(_in_float_order(bits_of(utility))) << 32) + (1 << 31) - resource


@inlined
def _utility_of(key: Any) -> Any:
    return float_of(_in_float_order(key >> 32))


@inlined
def _resource_of(key: Any) -> Any:
    return -key & _LOW_BITS


@inlined
def _highest_below(keys: Array, count: int, bound: Any) -> Any:
    highest = _LOWEST_KEY
    for index in range(count):
        highest = maximum(highest, keys[index] if keys[index] < bound else _LOWEST_KEY)
    return highest


@inlined
def note_occupants(b: int, receiver: int, settings: Settings, resource: Array, occupant: Array) -> None:
    """Fill `occupant[b]` from `resource[b, row]`, for those of the receiver's links that use one RB."""
    for index in range(occupant.shape[1]):
        occupant[b, index] = NONE
    for row in range(settings.starts[receiver], settings.starts[receiver + 1]):
        if resource[b, row] != NONE and settings.quota[row] == 1:
            occupant[b, resource[b, row]] = row


@inlined
def _list_alternatives(b: int, row: int, settings: Settings, rows: Array, candidates: Candidates, keys: Array) -> int:
    """Write the sort key of each resource that the link could move to, and return how many there are.

    An RB that another link of the same eNB occupies counts only if a swap raises the sum of the two utilities.
    """
    num_rbs = rows.shape[1]
    utility = candidates.utility[b]
    current = candidates.current[b, row]
    is_pair = settings.is_pair[row]
    staying = utility[row, current] if current != NONE else ZERO
    modes = range(settings.first_mode, settings.num_modes) if is_pair else range(DIRECT, DIRECT + 1)
    count = 0
    for mode in modes:
        busy_column = columns_of(settings, mode).busy
        exclusive = settings.orthogonal and (mode == VIA_ENB or not is_pair)
        for rb in range(num_rbs):
            resource = np.uint64(mode * num_rbs + rb)
            value = utility[row, resource]
            eligible = np.int64(resource) != current
            if exclusive:
                # Whether an RB is busy is unpredictable, so both cases are computed and one is selected.
                is_busy = rows[row, rb, busy_column] > 0
                occupant = candidates.occupant[b, resource]
                other = np.uint64(maximum(occupant, 0))
                other_after = utility[other, current] if current != NONE else ZERO
                swapped = value + (other_after - utility[other, resource])
                swap_pays = (occupant != NONE) & (swapped > staying + _MIN_SWAP_GAIN)
                eligible &= (not is_busy) | swap_pays
                value = swapped if is_busy else value
            keys[np.uint64(count)] = _sort_key(value, np.int64(resource))
            if eligible:
                count += 1
    return count


@inlined
def pick_single_rbs(b: int, row: int, settings: Settings, rows: Array, candidates: Candidates, keys: Array) -> None:
    """For a link with one RB: its current resource, if it has one, and then the best others in order."""
    resources = candidates.resources[b, row]
    total_utility = candidates.total_utility[b]
    num_candidates, room = resources.shape
    current = candidates.current[b, row]
    count = _list_alternatives(b, row, settings, rows, candidates, keys)

    first_alternative = 0
    if current != NONE:
        resources[0, 0] = current
        total_utility[0] = candidates.utility[b, row, current]
        first_alternative = 1
    key = _HIGHEST_KEY
    for candidate in range(first_alternative, num_candidates):
        key = _highest_below(keys, count, key)
        found = key != _LOWEST_KEY
        resources[candidate, 0] = _resource_of(key) if found else NONE
        total_utility[candidate] = _utility_of(key) if found else ZERO
    if room > 1:
        for candidate in range(num_candidates):
            resources[candidate, 1] = NONE


@kernel
def _keep_best(resources: Array, count: int, room: int, utility: Array) -> int:
    """Drop the worst of the first `count` resources until at most `room` are left. Returns how many are."""
    while count > room:
        worst = 0
        for index in range(count):
            if utility[resources[index]] < utility[resources[worst]]:
                worst = index
        count -= 1
        resources[worst] = resources[count]
    return count


@inlined
def _is_free(settings: Settings, rows: Array, row: int, mode: int, rb: int) -> bool:
    if sends_on(rows, row, rb) or not settings.orthogonal:
        return True
    return not rows[row, rb, columns_of(settings, mode).busy] > 0


@inlined
def _fill_set(kind: int, row: int, mode: int, settings: Settings, rows: Array, utility: Array, resources: Array) -> int:
    """Write one candidate of a link with several RBs, and return its size. `utility[resource]` is the link's."""
    num_rbs = rows.shape[1]
    quota = settings.quota[row]
    count = 0
    best_left_out = NONE
    for rb in range(num_rbs):
        if not _is_free(settings, rows, row, mode, rb):
            continue
        resource = mode * num_rbs + rb
        included = utility[resource] > 0 if kind == _ALL_USEFUL_RBS else sends_on(rows, row, rb)
        if included:
            resources[count] = resource
            count = _keep_best(resources, count + 1, quota, utility)
        elif best_left_out == NONE or utility[resource] > utility[best_left_out]:
            best_left_out = resource

    wants_one_more = kind == _ONE_RB_MORE or (kind == _ALL_USEFUL_RBS and count == 0)
    if wants_one_more and best_left_out != NONE:
        count = _keep_best(resources, count, quota - 1, utility)
        resources[count] = best_left_out
        count += 1
    if kind == _ONE_RB_LESS and count > 1:
        count = _keep_best(resources, count, count - 1, utility)
    return count


@kernel
def pick_rb_sets(b: int, row: int, settings: Settings, rows: Array, candidates: Candidates) -> None:
    """For a link with several RBs, which all have one mode. A silent link's first candidate is its useful RBs."""
    utility = candidates.utility[b, row]
    current = candidates.current[b, row]
    if current != NONE:
        mode, _ = mode_and_rb(current, rows.shape[1])
    else:
        mode = settings.first_mode if settings.is_pair[row] else DIRECT
    for candidate in range(candidates.resources.shape[2]):
        resources = candidates.resources[b, row, candidate]
        kind = _ALL_USEFUL_RBS if candidate == _SAME_RBS and current == NONE else candidate
        count = 0
        if kind <= _ONE_RB_LESS:
            count = _fill_set(kind, row, mode, settings, rows, utility, resources)
        resources[count] = NONE
        total = ZERO
        for index in range(count):
            total += utility[resources[index]]
        candidates.total_utility[b, candidate] = total
