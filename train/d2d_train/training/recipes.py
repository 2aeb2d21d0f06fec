"""The recipe of a new run, and of one that goes on."""

import json
import os
import shlex
import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from d2d_agents.storage import load_provenance, read_record
from d2d_env import InputError
from d2d_env.base.errors import unknown
from d2d_env.world.split import PARTS
from d2d_train.dependencies import Reads, file_hash, own_sources, read_on_import, watching
from d2d_train.records import fingerprint
from d2d_train.scenario import Scenario
from d2d_train.training.settings import Recipe, tuned_for

_MAY_CHANGE = ("steps", "checkpoint_s", "validation_networks", "threads", "memory_limit_gb")


def _own_code(scenario: Scenario) -> list[Path]:
    """The user's modules behind the task and its options."""
    return own_sources(
        scenario.task, *(value for _, value in sorted(scenario.options.items()) if isinstance(value, str))
    )


def watching_own_code(scenario: Scenario, reads: Reads) -> AbstractContextManager[None]:
    """Notes the files that are read meanwhile, if any code of the user's can run."""
    return watching(reads) if _own_code(scenario) else nullcontext()


def new_recipe(scenario: Scenario, given: dict[str, Any], seed: int) -> Recipe:
    """`given` holds training settings. Only `network.split=all` counts here, so one scenario serves evaluation too."""
    if scenario.network or scenario.options.keys() - {"memory_limit_gb"}:
        given = {"vary": ()} | given  # The tuned variants surround the task's defaults, and not the user's scenario.
    settings, options = tuned_for(scenario.make_task(), given)
    file, file_options = scenario.network, dict(scenario.network_options)
    code = _own_code(scenario)
    part = file_options.pop("split", "train") if file else "train"
    if part not in PARTS:
        raise unknown("split", part, PARTS)
    return Recipe(
        task=scenario.task.removeprefix("d2d/"),
        options=options | scenario.options,
        network=None if file is None else str(file.resolve()),
        network_options=file_options,
        network_hash=None if file is None else fingerprint([file]),
        hold_out=part != "all",
        code_hash=fingerprint(code) if code else None,
        files_read=read_on_import(code),
        seed=seed,
        settings=settings,
    )


def stored_recipe(folder: Path) -> Recipe:
    record = read_record(folder)
    try:
        return Recipe(**record["training"]["recipe"])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder} holds no training recipe.") from None


def resumed_recipe(folder: Path, scenario: Scenario, given: dict[str, Any], seed: int | None) -> Recipe:
    """The folder's own recipe. Arguments that are given again, and the files that it names, must agree with it."""
    stored, refusal = stored_recipe(folder), f"Cannot resume {folder}:"
    if stored.task.removeprefix("d2d/") != scenario.task.removeprefix("d2d/"):
        raise InputError(f"{refusal} it was started with task {stored.task!r}, not {scenario.task!r}.")
    if scenario.network is None and stored.network and not Path(stored.network).is_file():
        raise InputError(f"{refusal} {stored.network} is gone. Say where it is now with --network.")
    merged = scenario.changed(
        options=stored.options | scenario.options,
        network=scenario.network or stored.network,
        network_options=stored.network_options | scenario.network_options,
    )
    asked = new_recipe(merged, stored.settings.model_dump() | given, stored.seed if seed is None else seed)
    hold_out = asked.hold_out if "split" in scenario.network_options else stored.hold_out
    kept = {"task": stored.task, "options": merged.options, "hold_out": hold_out}
    asked = asked.model_copy(update=kept | {"files_read": asked.files_read | stored.files_read})
    if asked.network_hash != stored.network_hash:
        raise InputError(f"{refusal} {asked.network} is not the network file that it was started with, or has changed.")
    if "code_hash" not in stored.model_fields_set:
        if asked.code_hash:
            warnings.warn(f"{folder} has no record of your code: it must not have changed since.", stacklevel=2)
    elif asked.code_hash != stored.code_hash:
        raise InputError(f"{refusal} the code of your task or functions has changed. Restore it, or start a new run.")
    for path, digest in stored.files_read.items():
        if file_hash(path) != digest:
            raise InputError(f"{refusal} {path}, which your code read, has changed. Restore it, or start a new run.")
    before, now = (dict(each) | dict(each.settings) | each.options for each in (stored, asked))
    for key in sorted(now.keys() - {"settings", "options", "network", "code_hash", "files_read", *_MAY_CHANGE}):
        if before.get(key) != now[key]:
            raise InputError(f"{refusal} it was started with {key} {before.get(key)!r}, not {now[key]!r}.")
    return asked


def scenario_of(recipe: Recipe) -> Scenario:
    return Scenario(**recipe.model_dump(include={"task", "options", "network", "network_options"}))


def evaluate_command(folder: Path, named: dict[str, Any]) -> str:
    """The command that scores a run on its own scenario, and on the test part of a stack that it split.

    It leaves out the options that only training uses by default, unless they are among those that the user `named`.
    """
    recipe, trained_on = stored_recipe(folder), load_provenance(folder).trained_on
    tuned = tuned_for(scenario_of(recipe).make_task(), {})[1]
    options = {key: value for key, value in recipe.options.items() if key in named or (key, value) not in tuned.items()}
    options |= {f"network.{key}": value for key, value in recipe.network_options.items()}
    if trained_on and trained_on.validation:
        options["network.split"] = "test"
    words = ["d2d", "evaluate", recipe.task]
    if recipe.network:
        words += ["--network", recipe.network.removeprefix(os.path.join(Path.cwd().resolve(), ""))]
    for key, value in options.items():
        words += ["--set", f"{key}={value if isinstance(value, str) else json.dumps(value)}"]
    return shlex.join([*words, "--policy", str(folder)])
