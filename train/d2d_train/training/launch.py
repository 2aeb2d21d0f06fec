"""From the command's arguments to runs: one folder per seed, never overwritten by accident."""

from pathlib import Path

from d2d_agents.extra import require_train_extra
from d2d_agents.storage import DESCRIPTION_FILE, WEIGHTS_FILE
from d2d_env import InputError
from d2d_train.scenario import Scenario
from d2d_train.training.recipes import new_recipe, resumed_recipe, scenario_of, stored_recipe, watching_own_code
from d2d_train.training.settings import Recipe, tuned_for
from d2d_train.workers import Workers

_PREFIX = "train."


def _run(job: tuple[Recipe, Path]) -> Path:
    from filelock import FileLock, Timeout

    from d2d_train.training.run import TrainingRun

    recipe, folder = job
    scenario = scenario_of(recipe)
    network = scenario.read_network()
    with watching_own_code(scenario, recipe.files_read):
        run = TrainingRun(recipe, scenario.make_task(), network)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0), watching_own_code(scenario, recipe.files_read):
            run.train(folder)
    except Timeout:
        raise InputError(f"Another process is training in {folder}.") from None
    return folder


def _started(out: Path) -> list[Path]:
    """The run in `out`, or else those of its seeds."""
    found = [out / DESCRIPTION_FILE] if (out / DESCRIPTION_FILE).exists() else out.glob(f"seed-*/{DESCRIPTION_FILE}")
    return sorted(file.parent for file in found)


def started_task(out: Path) -> str | None:
    """The task of the runs in `out`, if it holds any."""
    return next((stored_recipe(folder).task for folder in _started(out)), None)


def launch(
    scenario: Scenario, seeds: list[int], out: Path | None, resume: bool = False, workers: Workers | None = None
) -> list[Path]:
    """Train each seed, and return the folders. Options of `scenario` named "train.KEY" are training settings."""
    given = {key.removeprefix(_PREFIX): value for key, value in scenario.options.items() if key.startswith(_PREFIX)}
    scenario = scenario.changed(
        options={key: value for key, value in scenario.options.items() if not key.startswith(_PREFIX)}
    )
    with watching_own_code(scenario, {}):  # Here its modules are imported.
        algo = tuned_for(scenario.make_task(), given)[0].algo
    require_train_extra("d2d train")
    out = out or Path("runs") / f"{scenario.task.replace(':', '.').replace('/', '.')}-{algo}"
    seeds = list(dict.fromkeys(seeds))
    folders: dict[Path, int | None] = {out / f"seed-{seed}": seed for seed in seeds}
    if len(seeds) < 2:
        folders = {out: seeds[0] if seeds else None}
    if resume and not seeds:
        folders = dict.fromkeys(_started(out)) or folders
    elif resume and len(seeds) == 1 and out / f"seed-{seeds[0]}" in _started(out):
        folders = {out / f"seed-{seeds[0]}": seeds[0]}
    jobs = []
    for folder, seed in folders.items():
        started = (folder / DESCRIPTION_FILE).exists()
        checkpointed = (folder / "checkpoint.safetensors").exists()
        if resume and checkpointed and not started:
            raise InputError(f"Cannot resume {folder}: without {DESCRIPTION_FILE}, its checkpoint's recipe is unknown.")
        if not resume and (started or checkpointed or (folder / WEIGHTS_FILE).exists()):
            raise InputError(f"{folder} already holds a run: go on with --resume, or choose another --out.")
        recipe = resumed_recipe(folder, scenario, given, seed) if started else new_recipe(scenario, given, seed or 0)
        jobs.append((recipe, folder))
    return (workers or Workers()).map(_run, jobs)
