"""An algorithm's options: the keyword-only parameters of its function.

A parameter whose type is a `NamedTuple` is a group. Each of its fields is an option, named "group.field".
A function that ends in `**weights: float` also takes numbers of any other such name, for constants that vary by task.
"""

import inspect
from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

from d2d_baselines.algorithm import CENTRAL, CONTROLS, Algorithm
from d2d_baselines.params import Tunable
from d2d_env.base.errors import invalid, unknown

_REQUIRED = ...
_Fields = dict[str, tuple[Any, Any]]
"""Each option's type and default."""


@cache
def _parameters(algorithm: Algorithm) -> _Fields:
    hints = get_type_hints(algorithm.function, include_extras=True)
    return {
        name: (hints.get(name, Any), _REQUIRED if parameter.default is parameter.empty else parameter.default)
        for name, parameter in inspect.signature(algorithm.function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }


class _Open(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)
    __pydantic_extra__: dict[str, float]


def _is_open(algorithm: Algorithm) -> bool:
    """Whether it ends in `**name: float`."""
    details = inspect.getfullargspec(algorithm.function)
    return details.annotations.get(details.varkw or "") is float


def _is_group(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")


def _group_fields(name: str, group: Any, default: Any) -> _Fields:
    hints = get_type_hints(group, include_extras=True)
    defaults = group._field_defaults if default is _REQUIRED else default._asdict()
    return {f"{name}.{field}": (hints.get(field, Any), defaults.get(field, _REQUIRED)) for field in group._fields}


def play_options(algorithm: Algorithm) -> _Fields:
    """The options that say how an algorithm is played. Its function is not given them."""
    if algorithm.kind == "rule":
        return {}
    if algorithm.name == CENTRAL:
        return {"gains": (Literal["true", "measured"], "true")}
    if algorithm.name in CONTROLS:
        return {}
    if algorithm.kind == "scheduler":
        return {"instant": (bool, False)}
    return {"online": (bool | None, None), "instant": (bool, False)}


@cache
def options_model(algorithm: Algorithm) -> type[BaseModel]:
    """All of an algorithm's options, with their types and defaults."""
    fields: dict[str, Any] = {}
    for name, (kind, default) in _parameters(algorithm).items():
        fields |= _group_fields(name, kind, default) if _is_group(kind) else {name: (kind, default)}
    fitted = algorithm.params.fit_for(None).values if algorithm.params else {}
    fields = {name: (kind, fitted.get(name, default)) for name, (kind, default) in fields.items()}
    fields |= play_options(algorithm)
    if _is_open(algorithm):
        return create_model(algorithm.name, __base__=_Open, **fields)
    return create_model(algorithm.name, __config__=ConfigDict(extra="forbid", allow_inf_nan=False), **fields)


def checked_options(algorithm: Algorithm, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option's value: those given, converted and checked, and the defaults of the rest."""
    model = options_model(algorithm)
    for name in given:
        if "." not in name and name not in model.model_fields:  # Even `**weights` takes only names in a group.
            raise unknown(f"{algorithm.name} option", name, model.model_fields)
    try:
        return dict(model(**given))
    except ValidationError as error:
        raise invalid(algorithm.name, error, model.model_fields) from None


def tunable_options(algorithm: Algorithm) -> dict[str, Tunable]:
    """The options that are marked as tunable, with their ranges. Of several marks, the last counts."""
    fields = options_model(algorithm).model_fields
    return {name: mark for name, field in fields.items() for mark in field.metadata if isinstance(mark, Tunable)}


def keyword_arguments(algorithm: Algorithm, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` as the algorithm's function takes them, with each group's in its `NamedTuple`."""
    arguments = dict(options)
    for name, (kind, _) in _parameters(algorithm).items():
        if _is_group(kind):
            arguments[name] = kind(*(arguments.pop(f"{name}.{field}") for field in kind._fields))
    return arguments
