"""Who stands on a task's leaderboard, and the limits on the slow ones."""

from itertools import product

from d2d_baselines import make
from d2d_baselines.catalog import algorithms
from d2d_env import InputError, Task
from d2d_train.evaluation.specs import PRETRAINED, make_policy
from d2d_train.terminal import note

LIMITS: dict[tuple[str, str], tuple[str, int]] = {}
"""By task and algorithm: the SPEC under which a slow solver runs, and the most networks that it plays."""

EXTRAS: dict[str, dict[str, int | None]] = {"Mobility-v0": {"iadrmpic:instant=true": 10}}
"""By task: further SPECs, and the most networks that each plays."""


def entrants(name: str, task: Task) -> dict[str, int | None]:
    """Every SPEC that can run on the task, with the most networks that it plays."""
    kinds = {key: algorithm.decides for key, algorithm in algorithms().items() if make(key).fits(task)}
    rb_rules, power_rules = ([key for key in kinds if kinds[key] == kind] for kind in ("rb", "power"))
    specs = [key for key in kinds if kinds[key] != "power"] + [
        "+".join(pair) for pair in product(rb_rules, power_rules)
    ]
    wanted: dict[str, int | None] = {}
    for spec in [*specs, *task.default_policies, task.reference_policy, PRETRAINED]:
        limited, most = LIMITS.get((name, spec), (spec, None))
        wanted[limited] = most
    chosen = {}
    for spec, most in (wanted | EXTRAS.get(name, {})).items():
        try:
            make_policy(spec, task)
            chosen[spec] = most
        except InputError as error:
            if spec not in specs:
                note(f"Leaving {spec} out of {name}. {error}")
    return chosen
