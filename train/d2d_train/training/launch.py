"""From the command's arguments to runs: one folder per seed, never overwritten by accident."""

from pathlib import Path
from typing import Any

from d2d_agents.extra import require_train_extra
from d2d_agents.storage import DESCRIPTION_FILE, WEIGHTS_FILE, read_record
from d2d_env import InputError
from d2d_train.records import fingerprint
from d2d_train.scenario import Scenario
from d2d_train.training.settings import Recipe, tuned_for
from d2d_train.workers import Workers

_PREFIX = "train."
_MAY_CHANGE = ("steps", "checkpoint_s", "validation_networks", "threads")


def _new_recipe(scenario: Scenario, given: dict[str, Any], seed: int) -> Recipe:
    settings, options = tuned_for(scenario.make_task(), given)
    file = scenario.network
    return Recipe(
        task=scenario.task,
        options=options | scenario.options,
        network=None if file is None else str(file.resolve()),
        network_options=scenario.network_options,
        network_hash=None if file is None else fingerprint([file]),
        seed=seed,
        settings=settings,
    )


def _resumed_recipe(folder: Path, scenario: Scenario, given: dict[str, Any], seed: int | None) -> Recipe:
    """The folder's own recipe. Arguments that are given again must agree with it."""
    try:
        stored = Recipe(**read_record(folder)["training"]["recipe"])
    except (KeyError, TypeError, ValueError) as error:
        raise error if isinstance(error, InputError) else InputError(f"{folder} holds no training recipe.") from None
    merged = scenario.changed(
        options=stored.options | scenario.options,
        network=scenario.network or stored.network,
        network_options=stored.network_options | scenario.network_options,
    )
    asked = _new_recipe(merged, stored.settings.model_dump() | given, stored.seed if seed is None else seed)
    asked = asked.model_copy(update={"options": merged.options})
    before, now = (dict(each) | dict(each.settings) | each.options for each in (stored, asked))
    for key in now.keys() - {"settings", "options", "network", *_MAY_CHANGE}:
        if before.get(key) != now[key]:
            name = "a network file with the hash" if key == "network_hash" else key
            raise InputError(
                f"Cannot resume {folder}: it was started with {name} {before.get(key)!r}, not {now[key]!r}."
            )
    return asked


def _run(job: tuple[Recipe, Path]) -> Path:
    from filelock import FileLock, Timeout

    from d2d_train.training.run import TrainingRun

    recipe, folder = job
    scenario = Scenario(**recipe.model_dump(include={"task", "options", "network", "network_options"}))
    run = TrainingRun(recipe, scenario.make_task(), scenario.read_network())
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            run.train(folder)
    except Timeout:
        raise InputError(f"Another process is training in {folder}.") from None
    return folder


def launch(
    scenario: Scenario, seeds: list[int], out: Path | None, resume: bool = False, workers: Workers | None = None
) -> list[Path]:
    """Train each seed, and return the folders. Options of `scenario` named "train.KEY" are training settings."""
    given = {key.removeprefix(_PREFIX): value for key, value in scenario.options.items() if key.startswith(_PREFIX)}
    scenario = scenario.changed(
        options={key: value for key, value in scenario.options.items() if not key.startswith(_PREFIX)}
    )
    algo = tuned_for(scenario.make_task(), given)[0].algo
    require_train_extra("d2d train")
    out = out or Path("runs") / f"{scenario.task.replace(':', '.').replace('/', '.')}-{algo}"
    seeds = list(dict.fromkeys(seeds))
    folders: dict[Path, int | None] = {out / f"seed-{seed}": seed for seed in seeds}
    if len(seeds) < 2:
        folders = {out: seeds[0] if seeds else None}
    jobs = []
    for folder, seed in folders.items():
        started = (folder / DESCRIPTION_FILE).exists()
        if not resume and (
            started or any((folder / name).exists() for name in (WEIGHTS_FILE, "checkpoint.safetensors"))
        ):
            raise InputError(f"{folder} already holds a run: go on with --resume, or choose another --out.")
        recipe = _resumed_recipe(folder, scenario, given, seed) if started else _new_recipe(scenario, given, seed or 0)
        jobs.append((recipe, folder))
    return (workers or Workers()).map(_run, jobs)
