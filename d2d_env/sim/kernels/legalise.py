"""From any request to a legal allocation. docs/options.md states the rules.

A row's `action[rb]` lies in [-1, 1]. It ranks the RBs and, where agents set powers, gives the power on each.
A *repair* is a change that the rules made to what was asked for.
"""

import numpy as np

from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.simd import best_free
from d2d_env.base.arrays import Array
from d2d_env.model.radio import clear
from d2d_env.sim.kernels.records import Rules, Scratch, State, Tables, allowed_w, of

ROUNDING = 1 + 1e-4
"""A cut smaller than this only undoes float32 rounding, and is not counted as a repair."""
_OFF = -1.0


@inlined
def _off_threshold(rules: Rules) -> float:
    """An entry at or below this does not ask for its RB."""
    return _OFF if rules.agents_set_power else 0.0


@inlined
def _is_guest(b: int, link: int, tables: Tables, state: State) -> bool:
    """Whether the link is a pair that sends to its eNB."""
    return state.receiver[b, link] != tables.home[link]


@inlined
def _grant(b: int, link: int, rb: int, entry: float, rules: Rules, tables: Tables, state: State, taken: Array) -> bool:
    """Put the link on the RB at budget x exp(span (entry - 1) / 2), or at the power rule's power.

    Returns whether the mask cut a power that the agent set.
    """
    if rules.agents_set_power:
        log_share = of(tables.log_span, b)[link] * (np.float64(entry) - 1) / 2
        power_w = of(tables.max_power_w, b)[link] * np.exp(log_share)
    else:
        mode = 1 if _is_guest(b, link, tables, state) else 0
        power_w = state.rule_power_w[b, link, mode]
    mask_w = of(tables.mask_w, b)[link, rb]
    state.asked_w[b, link, rb] = min(power_w, mask_w)
    taken[state.receiver[b, link], rb] = rules.orthogonal
    return rules.agents_set_power and power_w > mask_w * ROUNDING


@inlined
def _first_choices(
    b: int, row: int, action: Array, rules: Rules, tables: Tables, state: State, scratch: Scratch
) -> int:
    """Grant the RBs of the row's highest entries, up to its quota, where they are free. Returns the repairs."""
    link = tables.rows[row]
    num_rbs = state.asked_w.shape[2]
    quota = of(tables.quota, b)[link]
    picks_several = 1 < quota < num_rbs
    receiver = state.receiver[b, link]
    off = _off_threshold(rules)
    repairs = 0
    for pick in range(min(quota, num_rbs)):
        rb = pick if quota >= num_rbs else best_free(scratch.tried, action)
        if picks_several:
            scratch.tried[rb] = True
        if action[rb] <= off and rules.may_be_silent:
            continue
        if scratch.taken[receiver, rb]:
            scratch.refused[row] += 1
            repairs += 1
            continue
        was_cut = _grant(b, link, rb, action[rb], rules, tables, state, scratch.taken)
        if was_cut:
            repairs += 1
        if action[rb] <= _OFF:  # It asked for silence, which the task does not allow.
            repairs += 1
    if picks_several:
        clear(scratch.tried)
    return repairs


@inlined
def _second_choices(
    b: int, row: int, action: Array, rules: Rules, tables: Tables, state: State, scratch: Scratch
) -> None:
    """For each refused first choice, grant the row's best free RB, unless it has turned that off.

    A link that must hold an RB takes it in any case, at the power of its first choice.
    """
    link = tables.rows[row]
    for _ in range(scratch.refused[row]):
        rb = best_free(scratch.taken[state.receiver[b, link]], action)
        if rules.one_rb_each:
            first_choice = best_free(scratch.tried, action)
            if rb < 0:  # Its eNB is full, so the pair sends directly.
                state.receiver[b, link] = tables.home[link]
                rb = first_choice
            _grant(b, link, rb, action[first_choice], rules, tables, state, scratch.taken)
        elif rb >= 0 and action[rb] > _off_threshold(rules):
            _grant(b, link, rb, action[rb], rules, tables, state, scratch.taken)


@kernel
def _keep_budget(power_w: Array, budget_w: float) -> bool:
    """Scale one link's powers down together until they sum to its budget. Returns whether that is a repair."""
    total_w = 0.0
    for rb in range(power_w.size):
        total_w += power_w[rb]
    if total_w > budget_w:
        for rb in range(power_w.size):
            power_w[rb] *= budget_w / total_w
    return total_w > budget_w * ROUNDING


@inlined
def _split_at(level_w: float, gains: Array, power_w: Array, rows: Array) -> tuple[int, float]:
    """How many links arrive above the level, and the summed power of the others."""
    num_loud = 0
    quiet_w = 0.0
    for link in rows:
        received_w = power_w[link] * gains[link]
        is_loud = received_w > level_w
        num_loud += 1 if is_loud else 0
        quiet_w += 0.0 if is_loud else received_w
    return num_loud, quiet_w


@kernel
def keep_limit(gains: Array, power_w: Array, limit_w: float, rows: Array, repairs: Array) -> None:
    """Cut the loudest links at one eNB on one RB to the level L at which sum(min(received, L)) = limit.

    This is max-min fair sharing of the limit, by progressive filling (Bertsekas and Gallager, *Data Networks*). L
    starts as an equal share, and the loud links then share what the quiet ones leave, until the same links stay loud.
    """
    total_w = 0.0
    for link in rows:
        total_w += power_w[link] * gains[link]
    if total_w <= limit_w:
        return
    level_w = limit_w / rows.size
    loud_before = 0
    for _ in range(rows.size + 1):
        num_loud, quiet_w = _split_at(level_w, gains, power_w, rows)
        if num_loud in (0, loud_before):
            break
        level_w = max(level_w, (limit_w - quiet_w) / num_loud)
        loud_before = num_loud
    for row, link in enumerate(rows):
        received_w = power_w[link] * gains[link]
        if received_w > level_w:
            power_w[link] = level_w / gains[link]
            if received_w > level_w * ROUNDING:
                repairs[row] += 1


@kernel
def _keep_limits(b: int, tables: Tables, state: State, repairs: Array) -> None:
    """Fill `state.power_w` with the powers asked for, cut to every eNB's limits."""
    gain = tables.gain[b]
    power_w = state.power_w[b]
    limit_w = of(tables.limit_w, b)
    num_rbs = power_w.shape[1]
    for link in tables.rows:
        for rb in range(num_rbs):
            power_w[link, rb] = state.asked_w[b, link, rb]
    for enb in tables.limited:
        for rb in range(num_rbs):
            if limit_w[enb, rb] < np.inf:
                gains = gain[:, enb, rb if gain.shape[2] > 1 else 0]
                keep_limit(gains, power_w[:, rb], limit_w[enb, rb], tables.rows, repairs)


@inlined
def _release(b: int, link: int, action: Array, rules: Rules, tables: Tables, state: State) -> None:
    """Take the link off its RBs, and point it at the receiver that its action asks for."""
    num_rbs = state.asked_w.shape[2]
    clear(state.asked_w[b, link])
    via_enb = rules.force_cellular or (rules.choose_mode and action[num_rbs] > 0)
    state.receiver[b, link] = of(tables.serving_enb, b)[link] if via_enb else tables.home[link]


@inlined
def _hold(b: int, link: int, rules: Rules, tables: Tables, state: State, taken: Array) -> None:
    """Leave the link on its RBs, within a mask that may have changed."""
    for rb in range(state.asked_w.shape[2]):
        state.asked_w[b, link, rb] = min(state.asked_w[b, link, rb], of(tables.mask_w, b)[link, rb])
        if state.asked_w[b, link, rb] > 0:
            taken[state.receiver[b, link], rb] = rules.orthogonal


@kernel
def legalise(
    b: int, request: Array, moving: Array, rules: Rules, tables: Tables, state: State, scratch: Scratch, repairs: Array
) -> None:
    """Apply `request[row, width]` in network `b`. Rows that are not `moving` keep what they had.

    Links that are not active fall silent.
    """
    clear(scratch.taken)
    for row, link in enumerate(tables.rows):
        repairs[row] = 0
        scratch.refused[row] = 0
        if moving[row] or not state.active[b, link]:
            _release(b, link, request[row], rules, tables, state)
        else:
            _hold(b, link, rules, tables, state, scratch.taken)

    # Each receiver's own links go first, then the pairs that come to an eNB as guests.
    for serving_guests in (False, True):
        for row, link in enumerate(tables.rows):
            if moving[row] and state.active[b, link] and _is_guest(b, link, tables, state) == serving_guests:
                repairs[row] += _first_choices(b, row, request[row], rules, tables, state, scratch)
        for row in range(tables.rows.size):
            if scratch.refused[row] > 0:
                _second_choices(b, row, request[row], rules, tables, state, scratch)
                scratch.refused[row] = 0
        if not (rules.choose_mode or rules.force_cellular):
            break

    for row, link in enumerate(tables.rows):
        if of(tables.quota, b)[link] > 1 or state.power_cap_w.size:
            was_cut = _keep_budget(state.asked_w[b, link], allowed_w(b, link, tables, state))
            if was_cut:
                repairs[row] += 1
    if rules.enforce_limits:
        _keep_limits(b, tables, state, repairs)
