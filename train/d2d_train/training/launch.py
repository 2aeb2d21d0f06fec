"""From the command's arguments to runs: one folder per seed, never overwritten or mixed by accident."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from d2d_agents.storage import DESCRIPTION_FILE, WEIGHTS_FILE, read_record
from d2d_env import InputError
from d2d_train.evaluation.run_folders import (
    PENDING_FILE,
    asked_recipe,
    differences,
    folder_remarks,
    has_begun,
    is_run,
    runs_in,
    write_pending,
)
from d2d_train.evaluation.scenario import Scenario
from d2d_train.runtime.terminal import note
from d2d_train.runtime.workers import Workers
from d2d_train.training.algos import checkpoint
from d2d_train.training.curve_figure import FIGURE_FILE, save_figure
from d2d_train.training.curves import CSV_FILE, read_curve, write_curve
from d2d_train.training.recipes import (
    Recipe,
    new_recipe,
    resumed_recipe,
    scenario_of,
    score_name_of,
    stored_recipe,
)
from d2d_train.training.run import TrainingRun
from d2d_train.training.settings import FALLBACK, algorithm_name

SETTING_PREFIX = "train."
GRID_FOLDER = "grid"
"""Where `d2d learners` tries the discounts."""


class Job(NamedTuple):
    recipe: Recipe
    folder: Path


def run_job(job: Job, asked: Sequence[Job] = ()) -> Path:
    """Train one run. Once its recipe has passed the checks, all `asked` runs are recorded, for `--resume` to find."""
    recipe, folder = job
    scenario = scenario_of(recipe)
    network = scenario.read_network()
    run = TrainingRun(recipe, scenario.make_task(), network)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            for each in asked:
                write_pending(each.folder, each.recipe.model_dump(mode="json"))
            run.train(folder)
    except Timeout:
        raise InputError(f"Another process is training in {folder}.") from None
    return folder


def run_jobs(jobs: list[Job], workers: Workers) -> list[Path]:
    """Train the runs, and return their folders."""
    folders = workers.map(partial(run_job, asked=jobs), jobs)
    for folder in folders:
        (folder / PENDING_FILE).unlink(missing_ok=True)
    return folders


def started_task(out: Path) -> str | None:
    """Return the task of the runs in `out`, if it holds any."""
    folders = runs_in(out)
    return stored_recipe(folders[0]).task if folders else None


def _folders(out: Path, seeds: list[int]) -> dict[Path, int | None]:
    """Return each run's folder, with its seed. None leaves the seed to the stored recipe, or to the default."""
    held = runs_in(out)
    if not held and any(map(is_run, out.glob(f"{GRID_FOLDER}/*"))):
        raise InputError(f"{out} holds a comparison of d2d learners: choose another --out.")
    if not seeds:
        return dict.fromkeys(held or [out])
    by_seed: dict[Path, int | None] = {out / f"seed-{seed}": seed for seed in seeds}
    if len(by_seed) == 1 and held in ([], [out]):
        return {out: seeds[0]}
    if held == [out] and not all(map(is_run, by_seed)):
        raise InputError(f"{out} holds a single run, which would hide seeds inside it: choose another --out.")
    return by_seed


def _recipe(
    folder: Path, others: list[Path], scenario: Scenario, given: dict[str, object], seed: int | None, resume: bool
) -> Recipe:
    """Return the recipe of the run in `folder`. A new one must be the same experiment as the `others` beside it."""
    checkpointed = (folder / checkpoint.FILE).exists()
    if not resume and (has_begun(folder) or checkpointed or (folder / WEIGHTS_FILE).exists()):
        raise InputError(f"{folder} already holds a run: go on with --resume, or choose another --out.")
    if resume and is_run(folder):
        return resumed_recipe(folder, scenario, given, seed)
    if checkpointed:
        raise InputError(f"Cannot resume {folder}: without {DESCRIPTION_FILE}, its checkpoint's recipe is unknown.")
    if others and resume:
        return resumed_recipe(others[0], scenario, given, None).model_copy(update={"seed": seed})
    recipe = new_recipe(scenario, given, seed or 0)
    if others and (found := differences(asked_recipe(others[0]), recipe.model_dump(mode="json"))):
        raise InputError(
            f"{others[0]} is another experiment: it has {'; '.join(found.values())}. "
            "To add seeds with its recipe, give only --resume, --out and --seed. Otherwise choose another --out."
        )
    return recipe


def split_settings(scenario: Scenario) -> tuple[Scenario, dict[str, object]]:
    """The scenario without its options named "train.KEY", and those as training settings."""
    options, settings = {}, {}
    for key, value in scenario.options.items():
        if key.startswith(SETTING_PREFIX):
            settings[key.removeprefix(SETTING_PREFIX)] = value
        else:
            options[key] = value
    return scenario.changed(options=options), settings


def with_training_settings(scenario: Scenario, settings: dict[str, object]) -> Scenario:
    """The reverse of `split_settings`. A setting of None counts as not given."""
    given = {SETTING_PREFIX + key: value for key, value in settings.items() if value is not None}
    if settings.get("steps") and settings.get("minutes"):
        raise InputError("Give one budget: either --steps or --minutes.")
    return scenario.with_settings(given)


def default_folder(scenario: Scenario, suffix: str) -> Path:
    name = scenario.task.replace(":", ".").replace("/", ".")
    return Path("runs") / f"{name}-{suffix}"


def plan(scenario: Scenario, seeds: list[int], out: Path | None, resume: bool) -> list[Job]:
    """One run for each seed. Options of `scenario` named "train.KEY" are training settings."""
    scenario, given = split_settings(scenario)
    algo = algorithm_name(scenario.make_task(), given)
    if out is None:
        out = default_folder(scenario, algo)
        earlier = default_folder(scenario, FALLBACK)  # The default for every task before format version 4.
        if resume and "algo" not in given and not runs_in(out) and runs_in(earlier):
            out = earlier
    if not resume and not any(map(has_begun, runs_in(out))):  # A new command replaces one that trained nothing.
        for run in runs_in(out):
            (run / PENDING_FILE).unlink()
    others = [run for run in runs_in(out) if run != out]
    folders = _folders(out, seeds)
    jobs = [Job(_recipe(folder, others, scenario, given, seed, resume), folder) for folder, seed in folders.items()]
    settings = jobs[0].recipe.settings
    if "algo" not in given and settings.is_residual:
        note(
            f"Training with {settings.algo}: the agent starts as a tuned rule, and learns a correction to it. "
            f"To learn from nothing, add --algo {FALLBACK}."
        )
    return jobs


def launch(
    scenario: Scenario, seeds: list[int], out: Path | None, resume: bool = False, workers: Workers | None = None
) -> list[Path]:
    """Train the runs of `plan`, and return their folders."""
    return run_jobs(plan(scenario, seeds, out, resume), workers or Workers())


def save_curves(folders: list[Path]) -> Path | None:
    """Write the runs' learning curve beside them, and return the figure's path. Runs before version 4 have no curve.

    Further seeds of the same experiment count too. Whatever else lies in the folder is named.
    """
    recipe = stored_recipe(folders[0])
    out = folders[0]
    if out.name == f"seed-{recipe.seed}" and not has_begun(out.parent):
        out = out.parent
        own = read_record(folders[0])["training"]["recipe"]
        recipes = {run: read_record(run)["training"]["recipe"] for run in runs_in(out) if has_begun(run)}
        folders = [run for run, each in recipes.items() if not differences(each, own)]
    for remark in folder_remarks(out):
        note(f"{out}: {remark}")
    curve = read_curve(folders)
    if not curve.decisions:
        return None
    write_curve(out / CSV_FILE, curve)
    save_figure(out / FIGURE_FILE, {recipe.settings.algo: curve}, score_name_of(folders[0]))
    return out / FIGURE_FILE
