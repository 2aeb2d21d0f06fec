"""From the links' choices to the standard continuous action."""

from typing import Any

import numpy as np

from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.threads import next_network
from d2d_env.base.arrays import Array
from d2d_env.sim.kernels.records import of
from d2d_env.views.compact.candidates import note_holders
from d2d_env.views.compact.scoring import OCTAVES, OFF, POWER, Setup, Slate, appraise

KEEP = 0
_LEAST_ON = np.nextafter(np.float32(-1), np.float32(0))


@inlined
def _chosen(b: int, row: int, choice: int, setup: Setup, slate: Slate) -> tuple[Any, Any]:
    """The offer and level. An empty offer stands for the first. Silence is the offer after the last."""
    offer, level = divmod(np.uint32(max(choice - 1, 0)), np.uint32(setup.offsets.size))
    is_empty = offer < slate.offers.shape[2] and slate.offers[b, row, offer, 0] < 0
    return 0 if is_empty else np.int64(offer), np.int64(level)


@kernel
def _seat_siblings(b: int, receiver: int, setup: Setup, slate: Slate, choices: Array, order: Array) -> None:
    """Move an eNB's links to free RBs, then swap. A link moves once at most, so whoever comes late stays where it is.

    One that has no RB to stay on takes its best free one.
    """
    seat, held, holder, worth = slate.seat[b], slate.held[b], slate.holder[b], slate.worth[b]
    note_holders(b, receiver, setup, slate.seat, slate.holder)
    for swaps in range(2):
        for row in order[setup.starts[receiver] : setup.starts[receiver + 1]]:
            if choices[row] == KEEP or seat[row] != held[row] or setup.quota[row] > 1:
                continue
            offer, _ = _chosen(b, row, choices[row], setup, slate)
            wanted = slate.offers[b, row, offer, 0] if offer < slate.offers.shape[2] else -1
            if wanted < 0 or wanted == seat[row] or (holder[wanted] >= 0 and not swaps):
                continue
            if holder[wanted] >= 0 and held[holder[wanted]] != wanted:
                wanted = -1
                for option in range(holder.size // setup.num_modes if seat[row] < 0 else 0):
                    if holder[option] < 0 and (wanted < 0 or worth[row, option] > worth[row, wanted]):
                        wanted = option
            if wanted >= 0:
                sibling = holder[wanted]
                if sibling >= 0:
                    seat[sibling] = seat[row]
                if seat[row] >= 0:
                    holder[seat[row]] = sibling
                seat[row], holder[wanted] = wanted, row


@inlined
def _wish(setup: Setup, power: Any, span: float) -> Any:
    return max(min(1 + 2 * np.log(2) * power / max(span, 1e-12), 1), _LEAST_ON) if setup.sets_power else 1.0


@inlined
def _power(b: int, row: int, option: int, level: int, setup: Setup, rows: Array, slate: Slate) -> tuple[int, Any]:
    """The option's RB, and the power at that level."""
    mode = int(option >= rows.shape[1])
    rb = option - mode * rows.shape[1]
    holds = rows[row, rb, POWER] > OFF and (slate.held[b, row] >= rows.shape[1]) == mode
    reference, room, _, _, _, _ = appraise(setup, rows, row, mode, rb, holds)
    return rb, min(reference + setup.offsets[level], room)


@inlined
def _ask(b: int, row: int, choice: int, span: float, setup: Setup, rows: Array, slate: Slate, request: Array) -> None:
    num_rbs, seat = rows.shape[1], slate.seat[b, row]
    offer, level = _chosen(b, row, choice, setup, slate)
    for index in range(request.size):
        request[index] = -1
    if seat < 0:
        return
    if choice == KEEP and seat == slate.held[b, row]:
        for rb in range(num_rbs):
            if rows[row, rb, POWER] > OFF:
                request[rb] = _wish(setup, rows[row, rb, POWER] * np.float64(OCTAVES), span)
    elif setup.quota[row] == 1:
        rb, power = _power(b, row, seat, level, setup, rows, slate)
        request[rb] = _wish(setup, power, span)
    else:
        options, count, total = slate.offers[b, row, offer], 0, 0.0
        while options[count] >= 0:
            total += np.exp2(_power(b, row, options[count], level, setup, rows, slate)[1])
            count += 1
        cut = np.log2(max(total, 1.0))
        for option in options[:count]:
            rb, power = _power(b, row, option, level, setup, rows, slate)
            request[rb] = _wish(setup, power - cut, span)
    if request.size > num_rbs and seat >= num_rbs:
        request[num_rbs] = 1


@kernel
def grant_choices(
    thread: int,
    work: Array,
    setup: Setup,
    observations: Array,
    slate: Slate,
    choices: Array,
    order: Array,
    spans: Array,
    request: Array,
) -> None:
    """Fill `request[B, row, width]` for `choices[B, row]`. A receiver hears its links in `order[B or 1, row]`."""
    b = next_network(work, thread, -1)
    while b >= 0:
        for receiver in range(setup.starts.size - 1):
            first, last = setup.starts[receiver], setup.starts[receiver + 1]
            shares_out = setup.orthogonal and last - first > 1
            for row in range(first, last):
                offer, _ = _chosen(b, row, choices[b, row], setup, slate)
                if offer == slate.offers.shape[2]:
                    slate.seat[b, row] = -1
                elif choices[b, row] == KEEP or (shares_out and setup.quota[row] == 1):
                    slate.seat[b, row] = slate.held[b, row]
                else:
                    slate.seat[b, row] = slate.offers[b, row, offer, 0]
            if shares_out:
                _seat_siblings(b, receiver, setup, slate, choices[b], of(order, b))
            for row in range(first, last):
                _ask(b, row, choices[b, row], of(spans, b)[row], setup, observations[b], slate, request[b, row])
        b = next_network(work, thread, b)
