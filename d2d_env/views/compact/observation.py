"""The compact observation: a link, then each of its candidates. docs/compact.md defines the values."""

from typing import Any

import numpy as np

from d2d_env._accel.jit import inlined, kernel
from d2d_env._accel.threads import next_network
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND
from d2d_env.views.compact.candidates import note_occupants, pick_rb_sets, pick_single_rbs
from d2d_env.views.compact.fast_math import ONE, ZERO, clip
from d2d_env.views.compact.rates import rate_at
from d2d_env.views.compact.records import BUSY, GAIN, NONE, POWER, TARGET, TIME, VIA_ENB, Candidates, Settings
from d2d_env.views.compact.scoring import LOG2_PER_UNIT, SERVED_UTILITY, estimate, mode_and_rb, score_resources

LINK_FEATURES = ("time", "cellular", "gain", "sending", "rate", "margin", "excess")
_TIME, _CELLULAR, _GAIN, _SENDING, _RATE, _MARGIN, _EXCESS = range(len(LINK_FEATURES))
CANDIDATE_FEATURES = ("rbs", "merit", "sinr", "power", "harm", "slack", "interference", "shared")
_RBS, _MERIT, _SINR, _POWER, _HARM, _SLACK, _INTERFERENCE, _SHARED = range(len(CANDIDATE_FEATURES))

_TO_10_DB = np.float32(np.log10(2))
_TO_20_DB = np.float32(np.log10(2) / 2)
"""From log2 to units of 10 dB, and of 20 dB."""
_TYPICAL_RATE = 5
"""In bit/s/Hz on one RB."""
_LEAD_SCALE = np.float32(0.5)


@inlined
def _describe_link(b: int, row: int, settings: Settings, rows: Array, candidates: Candidates, out: Array) -> None:
    num_rbs = rows.shape[1]
    current = candidates.current[b, row]
    gain = ZERO
    for rb in range(num_rbs):
        gain += rows[row, rb, GAIN]

    rate = margin = excess = ZERO
    count = 0
    resources = candidates.resources[b, row, 0]
    while current != NONE and count < resources.size and resources[count] != NONE:
        _, rb = mode_and_rb(resources[count], num_rbs)
        expected = estimate(settings, rows, row, resources[count], current)
        over_reference = rows[row, rb, POWER] * LOG2_PER_UNIT - expected.power
        sinr = expected.sinr + over_reference
        rate += rate_at(settings.rate_table, sinr)
        margin += clip(sinr - rows[row, rb, TARGET] * LOG2_PER_UNIT, 1)
        excess += clip(over_reference * _TO_10_DB, 2)
        count += 1

    quota = np.float32(settings.quota[row])
    num_terms = np.float32(max(count, 1))
    out[_TIME] = 2 * rows[row, 0, TIME] - 1
    out[_CELLULAR] = ZERO if settings.is_pair[row] else ONE
    out[_GAIN] = clip(2 * gain / num_rbs - 2, BOUND)
    out[_SENDING] = count / quota
    out[_RATE] = clip(rate / (_TYPICAL_RATE * quota), BOUND)
    out[_MARGIN] = margin / num_terms
    out[_EXCESS] = excess / num_terms
    for index in range(settings.link_columns.size):
        out[len(LINK_FEATURES) + index] = clip(rows[row, 0, settings.link_columns[index]], BOUND)


@inlined
def _merit(candidate: int, total_utility: Array, count: int, quota: Any, settings: Settings) -> Any:
    """A candidate's lead in utility over the first. For the first, its own utility per RB, brought to order one."""
    if count == 0:
        return ZERO
    if candidate > 0:
        return clip((total_utility[candidate] - total_utility[0]) * _LEAD_SCALE, BOUND)
    baseline = SERVED_UTILITY * np.float32(count) if settings.aims_at_target else ZERO
    return clip((total_utility[0] - baseline) / (np.float32(_TYPICAL_RATE) * quota), BOUND)


@inlined
def _describe_candidate(
    b: int, row: int, candidate: int, settings: Settings, rows: Array, candidates: Candidates, out: Array
) -> None:
    """Means over the candidate's RBs. An empty candidate reads zero."""
    resources = candidates.resources[b, row, candidate]
    current = candidates.current[b, row]
    task_features = out[len(CANDIDATE_FEATURES) :]
    for index in range(task_features.size):
        task_features[index] = 0

    sinr = power = harm = slack = interference = shared = ZERO
    count = 0
    while count < resources.size and resources[count] != NONE:
        mode, rb = mode_and_rb(resources[count], rows.shape[1])
        expected = estimate(settings, rows, row, resources[count], current)
        sinr += clip(expected.sinr * _TO_20_DB, BOUND)
        power += clip(expected.power * _TO_20_DB + ONE, BOUND)
        harm += clip(expected.harm * _TO_10_DB, 2)
        slack += clip(expected.slack * _TO_10_DB, 2)
        interference += clip(expected.interference * _TO_20_DB - ONE, BOUND)
        if (mode == VIA_ENB) | (rows[row, rb, BUSY] > 0):
            shared += ONE
        for index in range(task_features.size):
            task_features[index] += clip(rows[row, rb, settings.candidate_columns[index]], BOUND)
        count += 1

    quota = np.float32(settings.quota[row])
    out[_RBS] = np.float32(count) / quota
    out[_MERIT] = _merit(candidate, candidates.total_utility[b], count, quota, settings)
    out[_SINR] = sinr
    out[_POWER] = power
    out[_HARM] = harm
    out[_SLACK] = slack
    out[_INTERFERENCE] = interference
    out[_SHARED] = shared
    if count > 1:
        for index in range(_SINR, out.size):
            out[index] /= np.float32(count)


@kernel
def observe_candidates(
    thread: int,
    work: Array,
    planes: Array,
    keys: Array,
    settings: Settings,
    observations: Array,
    candidates: Candidates,
    out: Array,
) -> None:
    """Fill `candidates` and `out[B, row, value]`. No receiver's part depends on another's observations."""
    link_width = len(LINK_FEATURES) + settings.link_columns.size
    candidate_width = len(CANDIDATE_FEATURES) + settings.candidate_columns.size
    b = next_network(work, thread, -1)
    while b >= 0:
        rows = observations[b]
        score_resources(b, settings, rows, candidates, planes)
        for receiver in range(settings.starts.size - 1):
            note_occupants(b, receiver, settings, candidates.current, candidates.occupant)
            for row in range(settings.starts[receiver], settings.starts[receiver + 1]):
                if settings.quota[row] == 1:
                    pick_single_rbs(b, row, settings, rows, candidates, keys)
                else:
                    pick_rb_sets(b, row, settings, rows, candidates)
                _describe_link(b, row, settings, rows, candidates, out[b, row])
                for candidate in range(candidates.resources.shape[2]):
                    start = link_width + candidate * candidate_width
                    part = out[b, row, start : start + candidate_width]
                    _describe_candidate(b, row, candidate, settings, rows, candidates, part)
        b = next_network(work, thread, b)
