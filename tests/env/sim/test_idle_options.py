"""Every option either changes what is played, or says that it does not."""

import typing
import warnings

import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS
from d2d_env.tasks.overlay import Overlay

NOT_SEEN_HERE = {"min_distance_m", "menu", "homogeneous", "memory_limit_gb", "max_cycles", "interface", "actions"}
"""They act on rare networks, on long episodes or on the view."""
SMALL = {"Sidelink-v0": {"vehicles_per_km": 20, "warmup_steps": 1, "sensing_window_s": 0.2}}


def played(name, **options):
    """The steps' results as bytes, and whether an option was said to have no effect. None if it is refused."""
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            simulator = d2d_env.parallel_env(name, **SMALL.get(name, {}) | options).simulator
        except d2d_env.InputError:
            return None, False
    results = [simulator.reset(0)]
    for actions in np.random.default_rng(0).uniform(-1, 1, (3, 1, simulator.roster.rows.size, simulator.actions.width)):
        results += simulator.play(actions)[:3]
    results += simulator.episode_results().values()
    return b"".join(each.tobytes() for each in results), [str(each.message) for each in said]


def another(field, value):
    if typing.get_origin(field.annotation) is typing.Literal:
        return next(each for each in typing.get_args(field.annotation) if each != value)
    if isinstance(value, int):
        return not value if isinstance(value, bool) else abs(value - 1)
    return 0.6 * value or 1.0 if isinstance(value, float) else None


CASES = [
    *((name, {}) for name in BASE_TASKS),
    ("LinkScheduling-v0", {"rate": "nr"}),
    ("Overlay-v0", {"objective": "energy-efficiency", "channel": "3gpp"}),
    ("Admission-v0", {"path_loss": lambda distance_m: 30 + 35 * np.log10(distance_m)}),
    ("Traffic-v0", {"speed_mps": 0}),
    ("Multicell-v0", {"speed_mps": 3, "d2d_per_cell": 0}),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "base"), CASES)
def test_an_option_is_said_to_have_no_effect_exactly_if_it_has_none(name, base):
    plain, said = played(name, **base)
    assert not said
    wrong = []
    for option, field in BASE_TASKS[name].model_fields.items():
        value = another(field, SMALL.get(name, {}).get(option, field.default))
        if value is None or option in NOT_SEEN_HERE or option in base:
            continue
        result, said = played(name, **base, **{option: value})
        if result is not None and (result == plain) != any(f"{option} has no effect" in each for each in said):
            wrong.append(option)
    assert not wrong


def test_a_subclass_with_methods_of_its_own_may_read_any_option():
    class Costly(Overlay):
        def score(self, outcome):
            return outcome.rate.sum(axis=-1) / self.circuit_power_w

    with warnings.catch_warnings(action="error"):
        d2d_env.parallel_env(Costly(circuit_power_w=0.5))
