"""From a policy's name, such as "bra+hybrid:omega=0.1", to the policy."""

import importlib
import pkgutil
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from d2d_baselines.algorithm import ALGORITHMS, CONTROLS, OURS, VARIANTS, Algorithm
from d2d_baselines.options import checked_options, play_options
from d2d_baselines.options import options_model as options_model
from d2d_baselines.params import Fit
from d2d_baselines.policy import Policy, Variants
from d2d_baselines.stage import Stage
from d2d_env import Task
from d2d_env.base.errors import InputError, unknown
from d2d_env.registry import make_task

_JOIN = re.compile(r"\+(?!\d)")
"""A plus before a digit belongs to a number, as in 1e+3."""


@cache
def _import_built_in() -> None:
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], "d2d_baselines."):
        importlib.import_module(module.name)


def algorithms() -> dict[str, Algorithm]:
    """Every registered algorithm, by name."""
    _import_built_in()
    return dict(sorted(ALGORITHMS.items()))


def make(spec: str, task: str | Task | None = None, fit: Fit | None = None) -> Policy:
    """Return a baseline by its name. `d2d list TASK` prints the names and options that fit a task.

    Args:
        spec: "name", "name:key=value,key=value", or "rb-rule+power-rule". Any solver takes `online=true` to play one
            round per step, which is the default on a moving channel. With `instant=true` it is told the channel of
            the coming step, and solves that to the end.
        task: A task or its id, which the policy is checked against. Controls such as `local-rule` and `central`
            differ from task to task. Without a task they learn theirs from `reset(env)`.
        fit: Constants that replace the installed ones. Options that `spec` names still win. Of two joined rules, the
            power rule gets them.

    Raises:
        InputError: If a name or an option is unknown, a value is out of range, or the policy does not fit the task.

    Example:
        >>> import d2d_env
        >>> solution = make("wmmse:starts=2").solve(d2d_env.drop("Overlay-v0", num_rbs=4))
        >>> solution.power_w.shape  # [link, rb]
        (8, 4)
    """
    policy = _policy(spec, _parse(spec), fit)
    if task is not None:
        policy.check(make_task(task))
    return policy


def specialised(spec: str, task: Task, fit: Fit | None = None) -> Policy | None:
    """As `make`, but always the variant for the task's `problem`, whatever its objective. None if there is none."""
    parts = [[each for each in part if each.algorithm.problems and each.algorithm.fits(task)] for part in _parse(spec)]
    if not all(parts):
        return None
    policy = _policy(spec, parts, fit)
    policy.check(task)
    return policy


def _policy(spec: str, parts: Sequence[Variants], fit: Fit | None) -> Policy:
    """Options that no variant takes are refused at once, and the others once the task is known."""
    stages = []
    play: dict[str, Any] = {}
    for variants in parts:
        first = min(variants, key=lambda each: (_unknown_options(each), not each.is_valid))
        checked = checked_options(first.algorithm, first.options)
        defaults = play_options(first.algorithm)
        play = {name: checked[name] for name, (_, default) in defaults.items() if checked[name] != default} | play
        if first.algorithm.name in CONTROLS:
            stages.append(Stage(ALGORITHMS[first.algorithm.name], {}))
        else:
            takes_fit = variants is parts[-1] and len(variants) == 1 and first.algorithm.chooser is None
            stages.append(first.for_task(None, fit if takes_fit else None))
    return Policy(spec, stages, variants=parts, fit=fit, **play)


def _unknown_options(stage: Stage) -> int:
    return len(stage.options.keys() - options_model(stage.algorithm).model_fields.keys())


def _parse(spec: str) -> list[Variants]:
    """Return the variants of each side of a "+". A power rule alone follows random RBs."""
    parts = [_parse_part(text) for text in _JOIN.split(str(spec))]
    roles = [_role(ALGORITHMS[part[0].algorithm.name]) for part in parts]
    if roles == ["power"]:
        return [_parse_part("random"), *parts]
    if len(roles) > 1 and roles != ["rb", "power"]:
        raise InputError(
            f"Cannot compose {spec!r}: '+' joins an RB rule ({_names_of('rb')}) to a power rule ({_names_of('power')})."
        )
    return parts


def _parse_part(text: str) -> Variants:
    name, _, listed = text.strip().partition(":")
    known = algorithms()
    if name not in known and not (name.startswith(OURS) and name in VARIANTS):
        raise unknown("policy", name, known)
    given: dict[str, str | None] = {}
    for item in filter(None, re.split("[,:]", listed)):
        key, equals, value = (piece.strip() for piece in item.partition("="))
        if not equals or key in given:
            raise InputError(
                f"Cannot read {item!r} in {text!r}: write each option once, as {name}:key=value,key=value."
            )
        given[key] = None if value.lower() == "none" else value
    return [Stage(algorithm, given) for algorithm in VARIANTS[name]]


def _role(algorithm: Algorithm) -> str:
    """Only solvers can be joined with "+"."""
    return algorithm.decides if algorithm.kind == "solver" else "both"


def _names_of(role: str) -> str:
    return ", ".join(name for name, algorithm in algorithms().items() if _role(algorithm) == role)
