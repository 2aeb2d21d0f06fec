"""From a policy's name, such as "bra+hybrid:omega=0.1", to the policy."""

import importlib
import pkgutil
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from d2d_baselines.algorithm import ALGORITHMS, VARIANTS, Algorithm
from d2d_baselines.options import checked_options, play_options
from d2d_baselines.options import options_model as options_model
from d2d_baselines.params import Fit
from d2d_baselines.policy import Policy, Variant
from d2d_baselines.stage import Stage
from d2d_env import Task
from d2d_env.base.errors import InputError, unknown
from d2d_env.registry import make_task

_JOIN = re.compile(r"\+(?!\d)")
"""A plus before a digit belongs to a number, as in 1e+3."""


class _Part(NamedTuple):
    """One side of a "+"."""

    algorithm: Algorithm
    given: dict[str, str | None]


@cache
def _import_built_in() -> None:
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], "d2d_baselines."):
        importlib.import_module(module.name)


def algorithms() -> dict[str, Algorithm]:
    """Every registered algorithm, by name."""
    _import_built_in()
    return dict(sorted(ALGORITHMS.items()))


def make(spec: str, task: str | Task | None = None, fit: Fit | None = None) -> Policy:
    """A policy from "name", "name:key=value,key=value" or "rb-rule+power-rule".

    Any solver takes `online=true` to play one round per step, which is the default on a moving channel, and
    `instant=true` to be told the channel of the coming step and solve it to the end. `local-rule` and `central` differ
    from task to task. They learn theirs from `task` or from `reset(env)`. `fit` replaces the installed constants of
    the last stage, except for those that `spec` names.
    """
    policy = _policy(spec, fit)
    if task is not None:
        policy.check(make_task(task))
    return policy


def specialised(spec: str, task: Task, fit: Fit | None = None) -> Policy | None:
    """As `make`, but always the variant for the task's `problem`, whatever its objective. None if there is none."""
    if not all(_variants_for_problem(part.algorithm.name, task) for part in _parse(spec)):
        return None
    policy = _policy(spec, fit, task)
    policy.check(task)
    return policy


def _variants_for_problem(name: str, task: Task) -> list[Algorithm]:
    return [each for each in VARIANTS[name] if each.problems is not None and each.fits(task)]


def _policy(spec: str, fit: Fit | None, only_for: Task | None = None) -> Policy:
    parts = _parse(spec)
    variants = []
    stages = []
    play: dict[str, Any] = {}
    for part in parts:
        name = part.algorithm.name
        candidates = VARIANTS[name] if only_for is None else _variants_for_problem(name, only_for)
        own, own_play = _variants(candidates, part.given)
        variants.append(own)
        stages.append(_stage_without_task(part.algorithm, own, fit if part is parts[-1] else None))
        play = own_play | play
    return Policy(spec, stages, variants=variants, fit=fit, **play)


def _stage_without_task(algorithm: Algorithm, variants: list[Variant], fit: Fit | None) -> Stage:
    if algorithm.kind == "control":
        return Stage(algorithm, {})
    first = next(stage for _, stage in variants if isinstance(stage, Stage))
    return first.for_task(None, fit if len(variants) == 1 else None)


def _variants(candidates: list[Algorithm], given: dict[str, str | None]) -> tuple[list[Variant], dict[str, Any]]:
    """Each candidate with the given options, and apart from them those that say how it is played.

    Options that no candidate takes are refused at once, and the others once the task is known.
    """
    variants: list[Variant] = []
    refusals = []
    play = {}
    for algorithm in candidates:
        try:
            checked = checked_options(algorithm, given)
        except InputError as error:
            variants.append((algorithm, error))
            refusals.append((len(given.keys() - options_model(algorithm).model_fields.keys()), error))
            continue
        options = {name: checked[name] for name in given}
        for name, (_, default) in play_options(algorithm).items():
            value = options.pop(name, default)
            if value != default:
                play[name] = value
        variants.append((algorithm, Stage(algorithm, options)))
    if len(refusals) == len(candidates):
        _, nearest = min(refusals, key=lambda refusal: refusal[0])  # From the one that knows most of the names.
        raise nearest
    return variants, play


def _parse(spec: str) -> list[_Part]:
    """A power rule alone follows random RBs."""
    parts = [_parse_part(text) for text in _JOIN.split(str(spec))]
    roles = [_role(part.algorithm) for part in parts]
    if roles == ["power"]:
        return [_Part(algorithms()["random"], {}), *parts]
    if len(roles) > 1 and roles != ["rb", "power"]:
        raise InputError(
            f"Cannot compose {spec!r}: '+' joins an RB rule ({_names_of('rb')}) to a power rule ({_names_of('power')})."
        )
    return parts


def _parse_part(text: str) -> _Part:
    name, _, listed = text.strip().partition(":")
    known = algorithms()
    if name not in known:
        raise unknown("policy", name, known)
    given: dict[str, str | None] = {}
    for item in filter(None, re.split("[,:]", listed)):
        key, equals, value = (piece.strip() for piece in item.partition("="))
        if not equals or key in given:
            raise InputError(
                f"Cannot read {item!r} in {text!r}: write each option once, as {name}:key=value,key=value."
            )
        given[key] = None if value.lower() == "none" else value
    return _Part(known[name], given)


def _role(algorithm: Algorithm) -> str:
    """Only solvers can be joined with "+"."""
    return algorithm.decides if algorithm.kind == "solver" else "both"


def _names_of(role: str) -> str:
    return ", ".join(name for name, algorithm in algorithms().items() if _role(algorithm) == role)
