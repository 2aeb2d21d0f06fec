"""A folder of training runs holds one experiment: a single run, or one run per seed in `seed-S`.

This module says what a folder holds and what does not belong there. It reads recipes as plain JSON, because evaluation
must work without torch.
"""

import json
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from d2d_agents.storage import DESCRIPTION_FILE, load_provenance, read_record
from d2d_env import InputError
from d2d_train.runtime.records import write_text

PENDING_FILE = "pending.json"
"""The recipe that a run was last asked for. It is there until the command that asked has finished."""
_PENDING_FORMAT = {"format": "d2d-pending-run", "version": 1}
_WITHOUT_EFFECT = {"memory_limit_gb", "train.checkpoint_s", "train.controls", "train.threads", "train.memory_limit_gb"}
VALIDATION = {"train.validations", "train.validation_networks"}
"""These settings change a run's learning curve."""
_FILES = {"network_hash": "another network file", "hold_out": "another network.split", "code_hash": "other code"}


def has_begun(run: Path) -> bool:
    return (run / DESCRIPTION_FILE).exists()


def is_run(folder: Path) -> bool:
    """Whether a run has begun in the folder, or waits there for its turn."""
    return has_begun(folder) or (folder / PENDING_FILE).exists()


def runs_in(folder: Path) -> list[Path]:
    """Return the folder itself if it is a run, and otherwise the runs of its seeds."""
    return [folder] if is_run(folder) else sorted(filter(is_run, folder.glob("seed-*")))


def write_pending(run: Path, recipe: dict[str, Any]) -> None:
    run.mkdir(parents=True, exist_ok=True)
    write_text(run / PENDING_FILE, json.dumps(_PENDING_FORMAT | {"recipe": recipe}, indent=2) + "\n")


def asked_recipe(run: Path) -> dict[str, Any]:
    """Return the recipe that a run was last asked for. After an interruption, its budget may be ahead of agent.json."""
    pending = run / PENDING_FILE
    try:
        if not pending.exists():
            return read_record(run)["training"]["recipe"]
        record = json.loads(pending.read_bytes())
        if record.items() >= _PENDING_FORMAT.items():
            return record["recipe"]
    except (AttributeError, KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError):
        raise InputError(f"{run} holds no training recipe.") from None
    raise InputError(f"{pending} has a format that this d2d-env does not read. Upgrade it.")


def _given(recipe: dict[str, Any]) -> dict[str, Any]:
    """Return the task and its options, named as on the command line."""
    reading = {f"network.{name}": value for name, value in recipe.get("network_options", {}).items()}
    return {"task": recipe["task"].removeprefix("d2d/")} | recipe["options"] | reading


def differences(recipe: dict[str, Any], other: dict[str, Any], ignored: Collection[str] = ()) -> dict[str, str]:
    """Return in words how `recipe` differs from `other`, apart from the seed. The keys are the names of what differs.

    Releases have different settings and hashes, so only those that both recipes record are compared.
    """
    own, others = _given(recipe), _given(other)
    pairs = {name: (own.get(name), others.get(name)) for name in own | others}
    for name, value in recipe["settings"].items():
        pairs[f"train.{name}"] = value, other["settings"].get(name, value)
    found = {
        name: f"{name} {'at its default' if value is None else value}, not {'its default' if to is None else to}"
        for name, (value, to) in pairs.items()
        if value != to
    }
    found |= {
        name: words
        for name, words in _FILES.items()
        if name in recipe and recipe[name] != other.get(name, recipe[name])
    }
    own_sums, other_sums = recipe.get("code_gives"), other.get("code_gives")
    if not found and own_sums and other_sums and not np.allclose(own_sums, other_sums, rtol=1e-5, atol=0):
        found["code_gives"] = "code that gave other numbers"
    return {name: words for name, words in found.items() if name not in _WITHOUT_EFFECT and name not in ignored}


def is_timed(run: Path) -> bool:
    """Whether the run's budget is in minutes. Seeds with the same such budget make different numbers of decisions."""
    return has_begun(run) and bool(load_provenance(run).recipe.get("settings", {}).get("minutes"))


def folder_remarks(folder: Path) -> list[str]:
    """Return a sentence for each thing that keeps the folder from being one whole experiment."""
    seeds = sorted(filter(Path.is_dir, folder.glob("seed-*")))
    begun = [run for run in seeds if has_begun(run)]
    if has_begun(folder):
        return [f"It holds a run of its own, so {run.name} inside it is left out." for run in begun]
    remarks = [f"{run.name} holds no agent yet, so it is left out." for run in seeds if run not in begun]
    recorded = {run.name: read_record(run).get("training", {}).get("recipe") for run in begun}
    recipes = {name: recipe for name, recipe in recorded.items() if recipe}
    first = next(iter(recipes), "")
    for name, recipe in recipes.items():
        if found := differences(recipe, recipes[first], VALIDATION):
            remarks.append(f"{name} is not the same experiment as {first}: it has {'; '.join(found.values())}.")
    counts = Counter(recipe["seed"] for recipe in recipes.values())
    return remarks + [f"{count} of its runs have the same seed, {seed}." for seed, count in counts.items() if count > 1]
