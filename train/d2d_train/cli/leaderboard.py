"""`d2d leaderboard`."""

import shlex
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from d2d_train.cli import arguments

if TYPE_CHECKING:
    from d2d_train.runtime.workers import Workers


def leaderboard(
    task: Annotated[
        list[str] | None, typer.Option("--task", metavar="TASK", help="Only this task. Repeatable.")
    ] = None,
    suite: arguments.SuiteName = None,
    policy: Annotated[
        list[str] | None, typer.Option(metavar="[NAME=]SPEC", help="A row to add to the suite's tables. Repeatable.")
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", min=2, max=10**6, help="Networks per task. [default: 500]")
    ] = None,
    seed: arguments.Seed = None,
    runs: Annotated[
        list[str] | None,
        typer.Option(metavar="TASK=DIR,DIR", help="Training runs, or folders of seeds, to add. Repeatable."),
    ] = None,
    work: Annotated[Path, typer.Option(metavar="DIR", help="Keeps finished episodes.")] = Path("runs/leaderboard"),
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page. Its data lie beside it, as JSON.")] = Path(
        "docs/leaderboard.md"
    ),
    jobs: arguments.Jobs = -1,
    ray: arguments.RayAddress = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Add every algorithm that fits, and every pairing of RB and power rules.")
    ] = False,
    readme: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also put the summary table between this file's marks.")
    ] = None,
) -> None:
    """Write a page that ranks the papers' methods, the controls and the agents on each task.

    A rerun plays only what is missing or may have changed. With --task, the page keeps its other tasks.
    With --suite, it only adds or replaces the suite's rows that --policy names.
    """
    from d2d_env import InputError
    from d2d_env.base.errors import unknown
    from d2d_env.registry import tasks
    from d2d_env.tasks.hard import HARD
    from d2d_train.evaluation import Scenario, evaluate
    from d2d_train.evaluation.specs import Spec
    from d2d_train.report.leaderboard.entries import entry_of, read_leaderboard
    from d2d_train.report.leaderboard.page import TASKS_MARK, data_file, tasks_summary, text_with, write_page
    from d2d_train.report.leaderboard.rows import NAMES, leaderboard_table, rows_of
    from d2d_train.runtime.lost_terminal import outliving_the_terminal
    from d2d_train.runtime.records import write_text
    from d2d_train.runtime.terminal import note, printable
    from d2d_train.runtime.workers import Workers

    if suite is not None:
        fixed = {"--task": task, "--episodes": episodes, "--seed": seed, "--runs": runs, "--all": everything or None}
        arguments.refuse_beside_suite(fixed)
        _add_to_suite(suite, policy or [], work, out, Workers(jobs, ray), readme)
        return
    if policy:
        raise InputError("--policy adds a row to a suite: give --suite too, or add a task's own runs with --runs.")

    episodes = episodes or 500
    scenarios = {}
    for name in task or [name for name, kind in tasks().items() if kind not in HARD]:  # Those are in the suite.
        default = Scenario(task=name, episodes=episodes, seed=seed or 0)
        scenarios[name] = default.with_settings(leaderboard_table(default.make_task()).options)
    chosen = {name: scenario.make_task() for name, scenario in scenarios.items()}
    folders = {name: text.split(",") for name, text in arguments.split_pairs(runs, "--runs", "TASK=DIR,DIR").items()}
    for name, specs in folders.items():
        if name not in chosen:
            raise unknown("--runs task", name, chosen)
        for spec in specs:
            if not Path(spec).exists():
                raise InputError(f"--runs names {spec!r}, which does not exist.")
            for run in Spec.parse(spec).seeds or [spec]:
                Spec.parse(run).make(chosen[name])
    _check_files(out, readme, TASKS_MARK)

    with outliving_the_terminal(), Workers(jobs, ray) as workers:
        for name, each in chosen.items():
            listed = rows_of(name, each, everything)
            own = list(dict.fromkeys(folders.get(name, [])))
            names = {spec: text for spec, text in NAMES.items() if spec in listed and "fp" not in listed}
            scenario = scenarios[name].changed(policies=[*listed, *own], names=names)
            limits = {spec: most for spec, most in listed.items() if most is not None}
            folder = work / f"{name.replace(':', '.')}-seed-{scenario.seed}"
            results = evaluate(scenario, folder, workers, samples=False, most_episodes=limits, redo_changed=True)
            words = ["d2d", "leaderboard", "--task", name, "--episodes", str(episodes)]
            if seed:
                words += ["--seed", str(seed)]
            if own:
                words += ["--runs", f"{name}={','.join(own)}"]
            if everything:
                words.append("--all")
            board = read_leaderboard(data_file(out))
            board.add_task(name, entry_of(results, own, printable(shlex.join(words))))
            write_page(out, board)
            if readme is not None:
                write_text(readme, text_with(readme, TASKS_MARK, tasks_summary(board)))
            note(f"Saved {name} in {out}")


def _check_files(out: Path, readme: Path | None, mark: str) -> None:
    """Refuse files that cannot be written, before any work is done. Keep a copy of a page that has no data."""
    from d2d_env import InputError
    from d2d_train.report.leaderboard.entries import read_leaderboard
    from d2d_train.report.leaderboard.page import data_file, text_with
    from d2d_train.runtime.terminal import note

    if out.is_dir() or out.suffix == ".json":
        raise InputError(f"--out names the Markdown page, but {out} is a folder or a JSON file.")
    board = read_leaderboard(data_file(out))
    if readme is not None:
        text_with(readme, mark, "")
    if out.exists() and not (board.tasks or board.suite):
        kept = shutil.copy(out, f"{out}.old")
        note(f"{out} has no {data_file(out).name} beside it, so it starts anew. Its text is kept in {kept}.")
    out.parent.mkdir(parents=True, exist_ok=True)


def _add_to_suite(
    suite: str, policies: list[str], work: Path, out: Path, workers: "Workers", readme: Path | None
) -> None:
    from d2d_train.report.leaderboard.entries import read_leaderboard
    from d2d_train.report.leaderboard.page import SUITE_MARK, data_file, text_with, write_page
    from d2d_train.report.leaderboard.suite import scaled_text
    from d2d_train.runtime.lost_terminal import outliving_the_terminal
    from d2d_train.runtime.records import write_text
    from d2d_train.runtime.terminal import note, printable
    from d2d_train.suite import evaluate_suite

    _check_files(out, readme, SUITE_MARK)
    specs, names = arguments.named_policies(policies)
    words = ["d2d", "leaderboard", "--suite", suite, *(word for each in policies for word in ("--policy", each))]
    with outliving_the_terminal():
        results = evaluate_suite(specs, suite, work / suite, workers, names=names)
        board = read_leaderboard(data_file(out))
        for spec in board.add_to_suite(results, printable(shlex.join(words))):
            note(f"The controls' scores have changed since {spec} was measured, so its row is gone. Add it again.")
        write_page(out, board)
        if readme is not None and board.suite:
            write_text(readme, text_with(readme, SUITE_MARK, scaled_text(board.suite)))
    note(f"Saved {suite} in {out}")
