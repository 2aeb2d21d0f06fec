"""From any request to a legal allocation. docs/environment.md states the rules."""

import numpy as np

from d2d_env._accel.intrinsics import bits_of, float_of
from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.simd import best_free
from d2d_env.base.arrays import Array
from d2d_env.model.radio import clear
from d2d_env.sim.kernels.records import Rules, Scratch, State, Tables, of

ROUNDING = 1 + 1e-4
"""A cut smaller than this only undoes float32 rounding, and is not counted as a repair."""
_LOW_BITS = 2**31 - 1


@kernel
def largest_magnitude(values: Array) -> float:
    """Of a flat float32 array, in one vectorised pass. NaN if any value is."""
    largest = np.int32(0)
    for index in range(values.size):
        largest = max(largest, np.int32(bits_of(values[index]) & _LOW_BITS))
    return float_of(largest)


@inlined
def _grant(b: int, link: int, rb: int, wish: float, rules: Rules, tables: Tables, state: State, taken: Array) -> int:
    """Put the link on the RB. Returns 1 if the mask cut its power."""
    if rules.agents_set_power:
        power_w = of(tables.max_power_w, b)[link] * np.exp(of(tables.log_span, b)[link] * (np.float64(wish) - 1) / 2)
    else:
        power_w = state.rule_power_w[b, link, int(state.receiver[b, link] != tables.home[link])]
    mask_w = of(tables.mask_w, b)[link, rb]
    state.asked_w[b, link, rb] = min(power_w, mask_w)
    taken[state.receiver[b, link], rb] = rules.orthogonal
    return int(rules.agents_set_power and power_w > mask_w * ROUNDING)


@inlined
def _first_choices(
    b: int, row: int, wishes: Array, rules: Rules, tables: Tables, state: State, scratch: Scratch
) -> int:
    """Grant the row's highest wishes, up to its quota, where they are free. Returns the repairs."""
    link, num_rbs = tables.rows[row], state.asked_w.shape[2]
    quota, off = of(tables.quota, b)[link], -1.0 if rules.agents_set_power else 0.0
    repairs, rb = 0, -1
    for _ in range(min(quota, num_rbs)):
        rb = rb + 1 if quota >= num_rbs else best_free(scratch.tried, wishes)
        if 1 < quota < num_rbs:
            scratch.tried[rb] = True
        if wishes[rb] <= off and rules.may_be_silent:
            continue
        if scratch.taken[state.receiver[b, link], rb]:
            scratch.refused[row] += 1
            repairs += 1
        else:
            repairs += _grant(b, link, rb, wishes[rb], rules, tables, state, scratch.taken) + int(wishes[rb] <= -1)
    if 1 < quota < num_rbs:
        clear(scratch.tried)
    return repairs


@inlined
def _second_choices(
    b: int, row: int, wishes: Array, rules: Rules, tables: Tables, state: State, scratch: Scratch
) -> None:
    """Move the row's refused wishes to free RBs. A link that needs an RB keeps the power that it asked for."""
    link = tables.rows[row]
    off = -2.0 if rules.one_rb_each else -1.0 if rules.agents_set_power else 0.0
    for _ in range(scratch.refused[row]):
        rb = best_free(scratch.taken[state.receiver[b, link]], wishes)
        if rb < 0 and rules.one_rb_each:  # Its eNB is full, so the pair sends directly.
            state.receiver[b, link] = tables.home[link]
            rb = best_free(scratch.tried, wishes)
        if rb >= 0 and wishes[rb] > off:
            wish = wishes[best_free(scratch.tried, wishes) if rules.one_rb_each else rb]
            _grant(b, link, rb, wish, rules, tables, state, scratch.taken)


@kernel
def _keep_budget(power_w: Array, budget_w: float) -> int:
    total_w = 0.0
    for rb in range(power_w.size):
        total_w += power_w[rb]
    if total_w > budget_w:
        for rb in range(power_w.size):
            power_w[rb] *= budget_w / total_w
    return int(total_w > budget_w * ROUNDING)


@kernel
def keep_limit(gains: Array, power_w: Array, limit_w: float, rows: Array, repairs: Array) -> None:
    """Cut the loudest links at one eNB on one RB to a common level, at which the total equals the limit."""
    level_w, loud = np.inf, 0
    for _ in range(rows.size + 2):
        quiet_w, now_loud = 0.0, 0
        for link in rows:
            received_w = power_w[link] * gains[link]
            now_loud += received_w > level_w
            quiet_w += 0.0 if received_w > level_w else received_w
        if level_w == np.inf:
            if quiet_w <= limit_w:
                return
            level_w = limit_w / rows.size
        elif now_loud in (0, loud):
            break
        else:
            level_w, loud = max(level_w, (limit_w - quiet_w) / now_loud), now_loud
    for row, link in enumerate(rows):
        if power_w[link] * gains[link] > level_w:
            repairs[row] += power_w[link] * gains[link] > level_w * ROUNDING
            power_w[link] = level_w / gains[link]


@kernel
def _keep_limits(b: int, tables: Tables, state: State, repairs: Array) -> None:
    gain, power_w, limit_w = tables.gain[b], state.power_w[b], of(tables.limit_w, b)
    for link in tables.rows:
        for rb in range(power_w.shape[1]):
            power_w[link, rb] = state.asked_w[b, link, rb]
    for enb in tables.limited:
        for rb in range(power_w.shape[1]):
            if limit_w[enb, rb] < np.inf:
                gains = gain[:, enb, rb if gain.shape[2] > 1 else 0]
                keep_limit(gains, power_w[:, rb], limit_w[enb, rb], tables.rows, repairs)


@kernel
def legalise(
    b: int, request: Array, moving: Array, rules: Rules, tables: Tables, state: State, scratch: Scratch, repairs: Array
) -> None:
    """Apply `request[row, rb (+ mode)]` in network `b`. Rows that are not `moving` keep what they had.

    Links that are not active fall silent.
    """
    num_rbs = state.asked_w.shape[2]
    clear(scratch.taken)
    for row, link in enumerate(tables.rows):
        repairs[row] = scratch.refused[row] = 0
        if moving[row] or not state.active[b, link]:
            clear(state.asked_w[b, link])
            via_enb = rules.force_cellular or (rules.choose_mode and request[row, num_rbs] > 0)
            state.receiver[b, link] = of(tables.serving_enb, b)[link] if via_enb else tables.home[link]
        else:
            for rb in range(num_rbs):
                state.asked_w[b, link, rb] = min(state.asked_w[b, link, rb], of(tables.mask_w, b)[link, rb])
                if state.asked_w[b, link, rb] > 0:
                    scratch.taken[state.receiver[b, link], rb] = rules.orthogonal
    # An eNB's own users go first, then the D2D transmitters that come to it as guests.
    for guests in range(2 if rules.choose_mode or rules.force_cellular else 1):
        for row, link in enumerate(tables.rows):
            if moving[row] and state.active[b, link] and (state.receiver[b, link] != tables.home[link]) == guests:
                repairs[row] += _first_choices(b, row, request[row], rules, tables, state, scratch)
        for row in range(tables.rows.size):
            if scratch.refused[row]:
                _second_choices(b, row, request[row], rules, tables, state, scratch)
                scratch.refused[row] = 0
    for row, link in enumerate(tables.rows):
        if of(tables.quota, b)[link] > 1:
            repairs[row] += _keep_budget(state.asked_w[b, link], of(tables.max_power_w, b)[link])
    if rules.enforce_limits:
        _keep_limits(b, tables, state, repairs)
