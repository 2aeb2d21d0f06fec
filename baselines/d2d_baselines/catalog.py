"""From a policy's name, such as "bra+hybrid:omega=0.1", to the policy."""

import importlib
import inspect
import pkgutil
import re
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from d2d_baselines.algorithm import ALGORITHMS, CONTROLS, VARIANTS, Algorithm
from d2d_baselines.policy import Policy, Stage, Variant
from d2d_env import Task
from d2d_env.base.errors import InputError, invalid, unknown
from d2d_env.registry import make_task

_PLAY_OPTIONS: dict[str, Any] = {"online": (bool | None, None), "instant": (bool, False)}


@cache
def _import_built_in() -> None:
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], "d2d_baselines."):
        importlib.import_module(module.name)


def algorithms() -> dict[str, Algorithm]:
    """Every registered algorithm, by name."""
    _import_built_in()
    return dict(sorted(ALGORITHMS.items()))


@cache
def options_model(algorithm: Algorithm) -> type[BaseModel]:
    """The algorithm's options, and for a solver the two that say how it is played."""
    hints = get_type_hints(algorithm.function, include_extras=True)
    fields: dict[str, Any] = {
        name: (hints.get(name, Any), ... if parameter.default is parameter.empty else parameter.default)
        for name, parameter in inspect.signature(algorithm.function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    config = ConfigDict(extra="forbid", allow_inf_nan=False)
    if algorithm.name not in CONTROLS and algorithm.kind != "rule":
        fields |= _PLAY_OPTIONS if algorithm.kind == "solver" else {"instant": _PLAY_OPTIONS["instant"]}
    return create_model(algorithm.name, __config__=config, **fields)


def _parse(part: str) -> tuple[Algorithm, dict[str, Any]]:
    name, _, listed = part.strip().partition(":")
    known = algorithms()
    if name not in known:
        raise unknown("policy", name, known)
    given: dict[str, str | None] = {}
    for item in filter(None, re.split("[,:]", listed)):
        key, equals, value = (piece.strip() for piece in item.partition("="))
        if not equals or key in given:
            raise InputError(
                f"Cannot read {item!r} in {part!r}: write each option once, as {name}:key=value,key=value."
            )
        given[key] = None if value.lower() == "none" else value
    return known[name], given


def _checked(algorithm: Algorithm, given: dict[str, Any]) -> dict[str, Any]:
    model = options_model(algorithm)
    try:
        return dict(model(**given))
    except ValidationError as error:
        raise invalid(algorithm.name, error, model.model_fields) from None


def _variants(name: str, given: dict[str, Any]) -> list[Variant]:
    """Options that no task's variant takes are refused at once, and the others once the task is known."""
    variants: list[Variant] = []
    for algorithm in VARIANTS[name]:
        try:
            variants.append((algorithm, Stage(algorithm, _checked(algorithm, given))))
        except InputError as error:
            variants.append((algorithm, error))
    refusals = [(algorithm, error) for algorithm, error in variants if isinstance(error, InputError)]
    if refusals and len(refusals) == len(variants):
        raise min(refusals, key=lambda each: len(given.keys() - options_model(each[0]).model_fields.keys()))[1]
    return variants


def make(spec: str, task: str | Task | None = None) -> Policy:
    """A policy from "name", "name:key=value,key=value" or "rb-rule+power-rule".

    Any solver takes `online=true` to play one round per step, which is the default on a moving channel, and
    `instant=true` to be told the channel of the coming step and solve it to the end. `local-rule` and `central` differ
    from task to task. They learn theirs from `task` or from `reset(env)`.
    """
    policy = _policy(spec)
    if task is not None:
        policy.check(make_task(task))
    return policy


def _part(algorithm: Algorithm) -> str:
    """Only solvers can be joined with "+"."""
    return algorithm.decides if algorithm.kind == "solver" else "both"


def _policy(spec: str) -> Policy:
    parsed = [_parse(part) for part in re.split(r"\+(?!\d)", str(spec))]
    kinds = [_part(algorithm) for algorithm, _ in parsed]
    if len(kinds) > 1 and kinds != ["rb", "power"]:
        names = {kind: [name for name, each in algorithms().items() if _part(each) == kind] for kind in ("rb", "power")}
        raise InputError(
            f"Cannot compose {spec!r}: '+' joins an RB rule ({', '.join(names['rb'])}) to a power rule "
            f"({', '.join(names['power'])})."
        )
    if kinds == ["power"]:
        parsed.insert(0, (algorithms()["random"], {}))
    variants = [_variants(algorithm.name, given) for algorithm, given in parsed]
    accepted = [[stage for _, stage in each if isinstance(stage, Stage)] for each in variants]
    online = [stage.options.pop("online", None) for each in accepted for stage in each]
    instant = [stage.options.pop("instant", False) for each in accepted for stage in each]
    stages = [
        Stage(algorithm, {}) if algorithm.kind == "control" else each[0]
        for (algorithm, _), each in zip(parsed, accepted, strict=True)
    ]
    return Policy(spec, stages, next((each for each in online if each is not None), None), any(instant), variants)
