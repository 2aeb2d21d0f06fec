"""From a policy's name, such as "bra+hybrid:omega=0.1", to the policy."""

import importlib
import inspect
import pkgutil
import re
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from d2d_baselines.algorithm import ALGORITHMS, Algorithm
from d2d_baselines.policy import Policy, Stage
from d2d_env.base.errors import InputError, invalid, unknown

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
    """The algorithm's options, with the two that say how it is played."""
    hints = get_type_hints(algorithm.function, include_extras=True)
    fields: dict[str, Any] = {
        name: (hints.get(name, Any), ... if parameter.default is parameter.empty else parameter.default)
        for name, parameter in inspect.signature(algorithm.function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    config = ConfigDict(extra="forbid", allow_inf_nan=False)
    return create_model(algorithm.name, __config__=config, **fields, **_PLAY_OPTIONS)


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
    model = options_model(known[name])
    try:
        return known[name], dict(model(**given))
    except ValidationError as error:
        raise invalid(name, error, model.model_fields) from None


def make(spec: str) -> Policy:
    """A policy from "name", "name:key=value,key=value" or "rb-rule+power-rule".

    Any policy takes `online=true` to play one round per step, which is the default on a moving channel, and
    `instant=true` to be told the channel of the coming step and solve it to the end.
    """
    parsed = [_parse(part) for part in re.split(r"\+(?!\d)", str(spec))]
    online = [options.pop("online") for _, options in parsed]
    instant = [options.pop("instant") for _, options in parsed]
    kinds = [algorithm.decides for algorithm, _ in parsed]
    if len(kinds) > 1 and kinds != ["rb", "power"]:
        names = {
            kind: [name for name, each in algorithms().items() if each.decides == kind] for kind in ("rb", "power")
        }
        raise InputError(
            f"Cannot compose {spec!r}: '+' joins an RB rule ({', '.join(names['rb'])}) to a power rule "
            f"({', '.join(names['power'])})."
        )
    stages = [Stage(*each) for each in parsed]
    if kinds == ["power"]:
        stages.insert(0, Stage(algorithms()["random"], {}))
    return Policy(spec, stages, next((each for each in online if each is not None), None), any(instant))
