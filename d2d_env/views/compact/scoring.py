"""Candidate scoring: the power that a link would send on a resource, and the utility of doing so.

Every ratio here is held as its log2, and powers are relative to the link's budget. `rows[row, rb, feature]` are one
network's standard observations.
"""

from typing import Any, NamedTuple

import numpy as np

from d2d_env._accel.jit import inlined, kernel
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, DB_PER_UNIT
from d2d_env.views.compact.fast_math import ONE, ZERO, exp2, maximum, minimum, softplus2
from d2d_env.views.compact.rates import rate_at
from d2d_env.views.compact.records import (
    DIRECT,
    LIMIT,
    NONE,
    POWER,
    PRICE,
    TARGET,
    VIA_ENB,
    Candidates,
    ModeColumns,
    Settings,
)

LOG2_PER_DB = np.log2(10) / 10
LOG2_PER_UNIT = np.float32(DB_PER_UNIT * LOG2_PER_DB)
"""Per unit of a standard feature."""
SERVED_UTILITY = np.float32(20)
"""Of meeting a target. Silence has none."""
NUM_PLANES = 4
"""Of the working space of `score_resources`."""

_NO_POWER = np.float32(-BOUND)
_NATS_PER_BIT = np.float32(np.log2(np.log(2)))
_POWER_DISCOUNT = np.float32(3)
"""A share of the most power costs 2^-3 times as much as the same harm."""
_MISS_COST = np.float32(4)
_MIN_PRIORITY = np.float32(1e-3)
_TIE_BREAK = np.float32(0.01)
"""In bit/s/Hz per doubling of the SINR."""


class Estimate(NamedTuple):
    """What a link expects of one resource. All are log2, as float32."""

    power: Any
    """The reference power, from which the power levels start."""
    max_power: Any
    sinr: Any
    """At the reference power."""
    harm: Any
    """Price x reference power: the rate in nats that the other links would lose."""
    slack: Any
    """The most power over the wanted one."""
    interference: Any
    """1 + interference / noise."""


@inlined
def sends_on(rows: Array, row: int, rb: int) -> bool:
    return rows[row, rb, POWER] > _NO_POWER


@inlined
def columns_of(settings: Settings, mode: int) -> ModeColumns:
    return settings.via_enb if mode == VIA_ENB else settings.direct


@inlined
def mode_and_rb(resource: int, num_rbs: int) -> tuple[int, int]:
    mode = VIA_ENB if resource >= num_rbs else DIRECT
    return mode, resource - mode * num_rbs


@inlined
def _estimate(settings: Settings, rows: Array, row: int, mode: int, rb: int, in_use: bool) -> Estimate:
    """The wanted power p is one of these, and the reference power is p or the most power, whichever is less.

    - "needed": target x interference / gain, as in Foschini and Miljanic's power control.
    - "priced": 1 / price, which maximises ln(SINR) - price x p. That is Abrardo's priced water-filling at high SINR.
    - "limit", and under a power rule: the most power.
    """
    link = np.uint64(row)
    block = np.uint64(rb)
    columns = columns_of(settings, mode)
    interference = rows[link, block, columns.interference] * LOG2_PER_UNIT
    if not in_use:
        for hint in range(settings.hint_columns.size):
            interference += rows[link, block, settings.hint_columns[hint]] * settings.hint_weights[hint]
    sinr_at_budget = rows[link, block, columns.gain] * LOG2_PER_UNIT - interference
    price = rows[link, block, PRICE] * LOG2_PER_UNIT + _NATS_PER_BIT
    max_power = minimum(rows[link, block, LIMIT], rows[link, block, settings.ceiling_column]) * LOG2_PER_UNIT
    if settings.aims_at_target:
        wanted = rows[link, block, TARGET] * LOG2_PER_UNIT - sinr_at_budget
    elif settings.starts_at_limit:
        wanted = max_power
    else:
        wanted = minimum(-price, settings.max_reference[link])
    power = minimum(wanted, max_power)
    return Estimate(power, max_power, power + sinr_at_budget, power + price, max_power - wanted, interference)


@inlined
def estimate(settings: Settings, rows: Array, row: int, resource: int, current: int) -> Estimate:
    """Of one resource, for a link that now uses the resource `current`."""
    num_rbs = rows.shape[1]
    mode, rb = mode_and_rb(resource, num_rbs)
    current_mode, _ = mode_and_rb(current, num_rbs)
    in_use = sends_on(rows, row, rb) & (mode == current_mode)
    return _estimate(settings, rows, row, mode, rb, in_use)


@kernel
def _rate_utilities(sinr: Array, harm: Array, in_use: Array, utility: Array) -> None:
    """utility = log2(1 + SINR) - loss, where the others' loss in bits is harm / ln 2 on a resource in use.

    On any other it is log2(1 + harm). The price is a tangent, so it overstates what joining takes from the others.
    """
    for index in range(utility.size):
        loss_by_staying = exp2(harm[index] - _NATS_PER_BIT)
        loss_by_joining = softplus2(harm[index])
        loss = loss_by_staying if in_use[index] else loss_by_joining
        utility[index] = softplus2(sinr[index]) - loss


@kernel
def _full_power_utilities(sinr: Array, harm: Array, utility: Array) -> None:
    """utility = log2(1 + SINR) - log2(1 + harm). Where both are large, this does not depend on the power."""
    for index in range(utility.size):
        utility[index] = softplus2(sinr[index]) - softplus2(harm[index])


@kernel
def _tabulated_utilities(settings: Settings, sinr: Array, harm: Array, slack: Array, utility: Array) -> None:
    """utility = max over the power levels of (rate(SINR) - log2(1 + harm)) + 0.01 log2(1 + SINR), for any rate model.

    A rate that saturates is best bought at a low level. The last term ranks the resources on which it is the same.
    """
    for index in range(utility.size):
        best = np.float32(-np.inf)
        for level_offset in settings.level_offsets:
            offset = minimum(level_offset, maximum(slack[index], ZERO))
            best = maximum(best, rate_at(settings.rate_table, sinr[index] + offset) - softplus2(harm[index] + offset))
        utility[index] = best + _TIE_BREAK * softplus2(sinr[index])


@kernel
def _target_utilities(harm: Array, slack: Array, utility: Array) -> None:
    """utility = 20 - log2(max(harm, power share / 8)) - 4 min(shortfall, 1), at the power that the target needs.

    Every resource that meets the target serves the link alike, so the least harmful is the best. Where there is no
    harm, as without sounding, the share of the most power decides. The shortfall is log2(needed / most power), or 0.
    """
    for index in range(utility.size):
        shortfall = maximum(-slack[index], ZERO)
        power_share = -slack[index]
        cost = maximum(harm[index] + shortfall, power_share - _POWER_DISCOUNT)
        utility[index] = SERVED_UTILITY - cost - _MISS_COST * minimum(shortfall, ONE)


@inlined
def _current_mode(settings: Settings, rows: Array, row: int) -> int:
    if not settings.is_pair[row]:
        return DIRECT
    if settings.mode_column != NONE and rows[row, 0, settings.mode_column] > 0:
        return VIA_ENB
    return settings.first_mode


@kernel
def score_resources(b: int, settings: Settings, rows: Array, candidates: Candidates, planes: Array) -> None:
    """Fill network `b`'s `utility` and `current`. `planes[NUM_PLANES, row x resource]` is working space.

    The estimates are gathered first, so that the utilities are computed in one vectorised loop.
    """
    num_rows, num_rbs, _ = rows.shape
    sinr = planes[0]
    harm = planes[1]
    slack = planes[2]
    in_use = planes[3]
    index = np.uint64(0)
    for row in range(num_rows):
        current_mode = _current_mode(settings, rows, row)
        current = NONE
        for mode in range(settings.num_modes):
            for rb in range(num_rbs):
                uses = sends_on(rows, row, rb) & (mode == current_mode)
                if uses:
                    current = mode * num_rbs + rb
                expected = _estimate(settings, rows, row, mode, rb, uses)
                sinr[index] = expected.sinr
                harm[index] = expected.harm
                slack[index] = expected.slack
                in_use[index] = uses
                index += np.uint64(1)
        candidates.current[b, row] = current

    utility = candidates.utility[b]
    if settings.aims_at_target:
        _target_utilities(harm, slack, utility.reshape(utility.size))
    elif settings.rate_table.size > 0:
        _tabulated_utilities(settings, sinr, harm, slack, utility.reshape(utility.size))
    elif settings.starts_at_limit and settings.sets_power:
        _full_power_utilities(sinr, harm, utility.reshape(utility.size))
    else:
        _rate_utilities(sinr, harm, in_use, utility.reshape(utility.size))

    if settings.priority_column != NONE:
        for row in range(num_rows):
            priority = maximum(rows[row, 0, settings.priority_column], _MIN_PRIORITY)
            for resource in range(utility.shape[1]):
                utility[row, resource] *= priority
