"""From the links' discrete choices to the standard continuous action.

Choice 0 keeps. Then come 1 + candidate x levels + level, and silence as the candidate after the last.
"""

from typing import Any

import numpy as np

from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.threads import next_network
from d2d_env.base.arrays import Array
from d2d_env.sim.kernels.records import of
from d2d_env.views.compact.candidates import note_occupants
from d2d_env.views.compact.records import NONE, POWER, Candidates, Settings
from d2d_env.views.compact.scoring import LOG2_PER_UNIT, estimate, mode_and_rb, sends_on

KEEP = 0
_OFF = -1
_LEAST_ON = np.nextafter(np.float32(_OFF), np.float32(0))
_MIN_SPAN = 1e-12


@inlined
def _is_silence(candidate: Any, candidates: Candidates) -> bool:
    return candidate == candidates.resources.shape[2]


@inlined
def _decode(b: int, row: int, choice: int, settings: Settings, candidates: Candidates) -> tuple[Any, Any]:
    """The candidate and the power level. KEEP and an empty candidate stand for the first candidate."""
    candidate, level = divmod(np.uint32(max(choice - 1, 0)), np.uint32(settings.level_offsets.size))
    if not _is_silence(candidate, candidates) and candidates.resources[b, row, candidate, 0] == NONE:
        return 0, np.int64(level)
    return np.int64(candidate), np.int64(level)


@inlined
def _wanted_resource(b: int, row: int, choice: int, settings: Settings, candidates: Candidates) -> int:
    """The first resource of the chosen candidate. NONE for silence."""
    candidate, _ = _decode(b, row, choice, settings, candidates)
    if _is_silence(candidate, candidates):
        return NONE
    return candidates.resources[b, row, candidate, 0]


@inlined
def _best_free_rb(utility: Array, occupant: Array, num_rbs: int) -> int:
    best = NONE
    for rb in range(num_rbs):
        if occupant[rb] == NONE and (best == NONE or utility[rb] > utility[best]):
            best = rb
    return best


@inlined
def _move(row: int, resource: int, assigned: Array, occupant: Array) -> None:
    """Give `resource` to the row. Its occupant, if it has one, gets what the row had."""
    displaced = occupant[resource]
    vacated = assigned[row]
    if displaced != NONE:
        assigned[displaced] = vacated
    if vacated != NONE:
        occupant[vacated] = displaced
    assigned[row] = resource
    occupant[resource] = row


@kernel
def _assign_exclusively(
    b: int, receiver: int, settings: Settings, candidates: Candidates, choices: Array, order: Array
) -> None:
    """Move the one-RB links of an eNB: first those that want free RBs, then those that want swaps.

    A link moves at most once. One whose RB another has just taken stays, or takes its best free RB if it has none.
    """
    assigned = candidates.assigned[b]
    current = candidates.current[b]
    occupant = candidates.occupant[b]
    num_rbs = occupant.size // settings.num_modes
    note_occupants(b, receiver, settings, candidates.assigned, candidates.occupant)
    for may_swap in (False, True):
        for row in order[settings.starts[receiver] : settings.starts[receiver + 1]]:
            has_moved = assigned[row] != current[row]
            if choices[row] == KEEP or has_moved or settings.quota[row] > 1:
                continue
            wanted = _wanted_resource(b, row, choices[row], settings, candidates)
            if wanted == NONE or wanted == assigned[row]:
                continue
            rival = occupant[wanted]
            if rival == NONE:
                _move(row, wanted, assigned, occupant)
            elif not may_swap:
                continue
            elif current[rival] == wanted:
                _move(row, wanted, assigned, occupant)
            elif assigned[row] == NONE:
                fallback = _best_free_rb(candidates.utility[b, row], occupant, num_rbs)
                if fallback != NONE:
                    _move(row, fallback, assigned, occupant)


@inlined
def _assign(b: int, receiver: int, settings: Settings, candidates: Candidates, choices: Array, order: Array) -> None:
    """Fill `candidates.assigned` for one receiver's links."""
    first = settings.starts[receiver]
    stop = settings.starts[receiver + 1]
    exclusive = settings.orthogonal and stop - first > 1
    for row in range(first, stop):
        candidate, _ = _decode(b, row, choices[row], settings, candidates)
        if _is_silence(candidate, candidates):
            candidates.assigned[b, row] = NONE
        elif choices[row] == KEEP or (exclusive and settings.quota[row] == 1):
            candidates.assigned[b, row] = candidates.current[b, row]
        else:
            candidates.assigned[b, row] = candidates.resources[b, row, candidate, 0]
    if exclusive:
        _assign_exclusively(b, receiver, settings, candidates, choices, order)


@inlined
def _action_for(power: Any, span: float, settings: Settings) -> Any:
    """1 + 2 ln(power / budget) / span, as in `sim/actions.py`, for `power` = log2(power / budget)."""
    if not settings.sets_power:
        return 1.0
    action = 1 + 2 * np.log(2) * power / max(span, _MIN_SPAN)
    return max(min(action, 1), _LEAST_ON)


@inlined
def _power_at(level: int, row: int, resource: int, current: int, settings: Settings, rows: Array) -> Any:
    expected = estimate(settings, rows, row, resource, current)
    return min(expected.power + settings.level_offsets[level], expected.max_power)


@inlined
def _write_action(
    b: int, row: int, choice: int, span: float, settings: Settings, rows: Array, candidates: Candidates, action: Array
) -> None:
    """Fill `action[rb (+ mode)]` for what the row was assigned."""
    num_rbs = rows.shape[1]
    assigned = candidates.assigned[b, row]
    current = candidates.current[b, row]
    candidate, level = _decode(b, row, choice, settings, candidates)
    for index in range(action.size):
        action[index] = _OFF
    if assigned == NONE:
        return

    if choice == KEEP and assigned == current:
        for rb in range(num_rbs):
            if sends_on(rows, row, rb):
                action[rb] = _action_for(rows[row, rb, POWER] * np.float64(LOG2_PER_UNIT), span, settings)
    elif settings.quota[row] == 1:
        _, rb = mode_and_rb(assigned, num_rbs)
        action[rb] = _action_for(_power_at(level, row, assigned, current, settings, rows), span, settings)
    else:
        resources = candidates.resources[b, row, candidate]
        count = 0
        total_share = 0.0
        while resources[count] != NONE:
            total_share += np.exp2(_power_at(level, row, resources[count], current, settings, rows))
            count += 1
        over_budget = np.log2(max(total_share, 1.0))
        for resource in resources[:count]:
            _, rb = mode_and_rb(resource, num_rbs)
            power = _power_at(level, row, resource, current, settings, rows) - over_budget
            action[rb] = _action_for(power, span, settings)

    chooses_mode = action.size > num_rbs
    if chooses_mode and assigned >= num_rbs:
        action[num_rbs] = 1


@kernel
def write_actions(
    thread: int,
    work: Array,
    settings: Settings,
    observations: Array,
    candidates: Candidates,
    choices: Array,
    order: Array,
    spans: Array,
    actions: Array,
) -> None:
    """Fill `actions[B, row, width]` for `choices[B, row]`. A receiver serves its links in `order[B or 1, row]`."""
    b = next_network(work, thread, -1)
    while b >= 0:
        rows = observations[b]
        for receiver in range(settings.starts.size - 1):
            _assign(b, receiver, settings, candidates, choices[b], of(order, b))
            for row in range(settings.starts[receiver], settings.starts[receiver + 1]):
                _write_action(b, row, choices[b, row], of(spans, b)[row], settings, rows, candidates, actions[b, row])
        b = next_network(work, thread, b)
