"""Who stands on a task's leaderboard."""

from itertools import product

from d2d_baselines import Policy, make
from d2d_baselines.catalog import algorithms
from d2d_env import InputError, Task
from d2d_train.evaluation.specs import CONTROLS, NEIGHBOUR_RULE, PRETRAINED, make_policy
from d2d_train.terminal import note

_POWER_RULES = ("fixed-power", "fixed-snr", "ofpc", "closed-loop", "hybrid", "utility-max")
PAPERS_METHODS: dict[str, tuple[str, ...]] = {
    "Multicell-v0": ("best-response", "best-response+foschini-miljanic", "rate-max+foschini-miljanic"),
    "Overlay-v0": ("iadrmp", "iadrmp-ms", "iwf", "scale"),
    "Underlay-v0": ("iadrmpic", "iadrmp"),
    "HetNet-v0": ("tremp:iterations=1", "tremp:iterations=8", "tremp", "tremp:start=oni"),
    "ModeSelection-v0": (*(f"bra+{rule}" for rule in _POWER_RULES), "cpa+utility-max", "mininterf+utility-max"),
    "Admission-v0": ("iaca:rounds=1", "iaca:rounds=7", "w-iaca:rounds=7", "cubs:rounds=7", "mip"),
}
"""What each paper proposes or compares with, short of searching the whole problem with all gains known."""
LIMITS: dict[tuple[str, str], tuple[str, int | None]] = {
    ("HetNet-v0", "branch-and-bound"): (":nodes=1500", None),
    ("Admission-v0", "mip"): ("", 100),
}
"""By task and SPEC: the options to append and, unless None, the most networks to play.

Solvers stop at an amount of work, and not of time, so that a busy machine does not weaken them.
"""
NAMES = {"wmmse": "wmmse, fp"}
"""The two take the same steps, so one of them plays."""


def _limited(name: str, spec: str) -> str:
    return spec + LIMITS.get((name, spec), ("", None))[0]


def papers_methods(name: str, task: Task) -> list[str]:
    """Without an entry above: the task's usual policies, but for chance, the controls and those told the future."""
    usual = [task.reference_policy, *task.default_policies]
    others = [spec for spec in usual if spec not in ("random", PRETRAINED, *CONTROLS) and "instant=" not in spec]
    return [_limited(name, spec) for spec in PAPERS_METHODS.get(name, others)]


def _recipe(policy: object) -> object:
    """Equal for two SPECs of one policy, such as "iaca" and "iaca:rounds=7"."""
    return (policy.stages, policy.online, policy.instant) if isinstance(policy, Policy) else policy


def rows_of(name: str, task: Task, everything: bool = False) -> dict[str, int | None]:
    """Each policy once, with the most networks that it plays. `everything` adds all that fit, and their pairings."""
    kinds = {key: algorithm.decides for key, algorithm in algorithms().items() if make(key).fits(task)}
    named = [task.reference_policy, *task.default_policies, *PAPERS_METHODS.get(name, ())]
    named += [*(spec for spec in (*CONTROLS, NEIGHBOUR_RULE) if spec in kinds), PRETRAINED]
    more = [key for key in kinds if kinds[key] == "bound" or (everything and kinds[key] != "power")]
    if everything:
        more += map("+".join, product(*([key for key in kinds if kinds[key] == kind] for kind in ("rb", "power"))))
    chosen: dict[str, int | None] = {}
    recipes = []
    for spec in [*named, *more]:
        try:
            recipe = _recipe(make_policy(_limited(name, spec), task))
        except InputError as error:
            if spec in named:
                note(f"Leaving {spec} out of {name}. {error}")
            continue
        if recipe not in recipes:
            recipes.append(recipe)
            chosen[_limited(name, spec)] = LIMITS.get((name, spec), ("", None))[1]
    if "wmmse" in chosen and task.reference_policy != "fp":
        chosen.pop("fp", None)
    return chosen
