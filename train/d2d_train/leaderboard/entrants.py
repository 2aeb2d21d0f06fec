"""Who stands on a task's leaderboard, and the limits on the slow ones."""

from itertools import product

from d2d_baselines import Policy, make
from d2d_baselines.catalog import algorithms
from d2d_env import InputError, Task
from d2d_train.evaluation.specs import PRETRAINED, make_policy
from d2d_train.terminal import note

LIMITS: dict[tuple[str, str], tuple[str, int | None]] = {
    ("HetNet-v0", "branch-and-bound"): (":nodes=1500", None),
    ("Admission-v0", "mip"): (":time_limit_s=1", None),
    ("Admission-v0", "joint-mip"): (":time_limit_s=1", None),
}
"""By task and SPEC: the options to append and, unless None, the most networks to play."""


def _recipe(policy: object) -> object:
    """Equal for two SPECs of one policy, such as "iaca" and "iaca:rounds=7"."""
    return (policy.stages, policy.online, policy.instant) if isinstance(policy, Policy) else policy


def entrants(name: str, task: Task) -> dict[str, int | None]:
    """Every policy that can run on the task, once, with the most networks that it plays."""
    kinds = {key: algorithm.decides for key, algorithm in algorithms().items() if make(key).fits(task)}
    rb_rules, power_rules = ([key for key in kinds if kinds[key] == kind] for kind in ("rb", "power"))
    named = [task.reference_policy, *task.default_policies, PRETRAINED]
    alone = [key for key in kinds if kinds[key] != "power"]
    chosen: dict[str, int | None] = {}
    recipes = []
    for spec in [*named, *alone, *map("+".join, product(rb_rules, power_rules))]:
        options, most = LIMITS.get((name, spec), ("", None))
        try:
            recipe = _recipe(make_policy(spec + options, task))
        except InputError as error:
            if spec in named:
                note(f"Leaving {spec} out of {name}. {error}")
            continue
        if recipe not in recipes:
            recipes.append(recipe)
            chosen[spec + options] = most
    return chosen
