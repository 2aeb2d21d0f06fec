"""The arguments that several commands share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from d2d_train.evaluation.scenario import Scenario

TaskName = Annotated[
    str | None,
    typer.Argument(metavar="TASK", help="A task from `d2d list`, file.py:ID or module:Class. [default: Multicell-v0]"),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A task option, or network.KEY for the network file. Repeatable."),
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML scenario. Other arguments override it.")]
NetworkFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Your own gains or device positions.")]
Seed = Annotated[int | None, typer.Option(metavar="S", min=0, help="Picks the networks. [default: 0]")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Worker processes; -1 is one per core.")]
RayAddress = Annotated[
    str | None, typer.Option("--ray", metavar="ADDRESS", help="Work on this Ray cluster; 'local' starts one.")
]
SuiteName = Annotated[str | None, typer.Option("--suite", metavar="NAME", help="All tasks of this suite: hard-v0.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for results.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]


def parse_value(text: str) -> Any:
    """A number, true, false, null or [list] as in JSON; anything else stays text."""
    try:
        return json.loads(text, parse_constant=str)
    except (ValueError, RecursionError):
        return {"True": True, "False": False}.get(text.strip(), text.strip())


def split_pairs(pairs: list[str] | None, flag: str, form: str = "KEY=VALUE") -> dict[str, str]:
    """The text after the first "=" of each item, by the text before it."""
    from d2d_env import InputError

    found: dict[str, str] = {}
    for pair in pairs or []:
        key, _, value = (part.strip() for part in pair.partition("="))
        if not (key and value):
            raise InputError(f"Cannot read {flag} {pair!r}: write {form}.")
        if key in found:
            raise InputError(f"{flag} gives {key} twice.")
        found[key] = value
    return found


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Options from `--set KEY=VALUE` arguments."""
    return {key: parse_value(value) for key, value in split_pairs(settings, "--set").items()}


def refuse_beside_suite(given: dict[str, Any]) -> None:
    """Raise an error if any of these arguments, by their flags, has a value."""
    from d2d_env import InputError

    for flag, value in given.items():
        if value is not None:
            raise InputError(f"A suite fixes its tasks, networks and controls, so --suite cannot go with {flag}.")


def named_policies(policies: list[str]) -> tuple[list[str], dict[str, str]]:
    """Return the SPECs among arguments that are each a SPEC or NAME=SPEC, and by SPEC the names that were given."""
    from d2d_train.evaluation.scenario import Scenario

    named = with_policies(Scenario(), policies, None)
    return named.policies, named.names


def scenario_from(
    task: str | None, config: Path | None, settings: list[str] | None, network: Path | None, **fields: Any
) -> "Scenario":
    """The scenario file, if any, overridden by the arguments that were given. `fields` are those of `Scenario`."""
    from d2d_train.evaluation.scenario import Scenario
    from d2d_train.evaluation.scenario_file import read_scenario

    base = Scenario() if config is None else read_scenario(config)
    given = {key: value for key, value in (fields | {"task": task, "network": network}).items() if value is not None}
    return base.changed(**given).with_settings(parse_settings(settings))


def with_policies(scenario: "Scenario", policies: list[str], reference: str | None) -> "Scenario":
    """The scenario with those policies and that reference, where given. Each is a SPEC or NAME=SPEC."""
    from d2d_train.evaluation.specs import split_name

    given = [*map(split_name, policies)]
    specs = [spec for _, spec in given] or scenario.policies
    rival = scenario.reference
    if reference is not None:  # It may be the name of a policy.
        called = {name: spec for spec, name in scenario.names.items()} | dict(given)
        given.append((None, called[reference]) if reference in called else split_name(reference))
        rival = given[-1][1]
    names = scenario.names | {spec: name for name, spec in given if name}
    return scenario.changed(policies=specs, reference=rival, names=names)
