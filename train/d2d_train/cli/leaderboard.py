"""`d2d leaderboard`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from d2d_train.cli import arguments


def leaderboard(
    task: Annotated[
        list[str] | None, typer.Option("--task", metavar="TASK", help="Only this task. Repeatable.")
    ] = None,
    episodes: Annotated[int, typer.Option(metavar="N", min=2, help="Networks per task.")] = 500,
    seed: arguments.Seed = None,
    runs: Annotated[
        list[str] | None,
        typer.Option(metavar="TASK=DIR,DIR", help="Training runs whose spread to show. Repeatable."),
    ] = None,
    work: Annotated[Path, typer.Option(metavar="DIR", help="Keeps finished episodes.")] = Path("runs/leaderboard"),
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page.")] = Path("docs/leaderboard.md"),
    jobs: arguments.Jobs = -1,
    ray: arguments.RayAddress = None,
) -> None:
    """Write a page that ranks every policy on every task.

    A rerun plays only what is missing, and the policies whose weights or source file changed.
    """
    from d2d_env import InputError
    from d2d_env.base.errors import unknown
    from d2d_env.registry import tasks
    from d2d_train.evaluation import Scenario, evaluate
    from d2d_train.evaluation.specs import make_policy
    from d2d_train.leaderboard.entrants import entrants
    from d2d_train.leaderboard.page import leaderboard_page
    from d2d_train.records import write_text
    from d2d_train.terminal import note
    from d2d_train.workers import Workers

    chosen = {name: Scenario(task=name).make_task() for name in task or tasks()}
    folders = {name: text.split(",") for name, text in arguments.split_pairs(runs, "--runs", "TASK=DIR,DIR").items()}
    for name, specs in folders.items():
        if name not in chosen:
            raise unknown("--runs task", name, chosen)
        for spec in specs:
            if not Path(spec).exists():
                raise InputError(f"--runs names {spec!r}, which does not exist.")
            make_policy(spec, chosen[name])
    if out.is_dir():
        raise InputError(f"--out names the page, but {out} is a folder.")
    out.parent.mkdir(parents=True, exist_ok=True)

    evaluations = []
    with Workers(jobs, ray) as workers:
        for name, each in chosen.items():
            listed = entrants(name, each)
            scenario = Scenario(
                task=name, policies=[*listed, *folders.get(name, [])], episodes=episodes, seed=seed or 0
            )
            limits = {spec: most for spec, most in listed.items() if most is not None}
            folder = work / f"{name.replace(':', '.')}-seed-{scenario.seed}"
            evaluations.append(
                evaluate(scenario, folder, workers, samples=False, most_episodes=limits, redo_changed=True)
            )
    flags = {"--task": task, "--episodes": [episodes], "--seed": [seed] if seed else None, "--runs": runs}
    words = [str(word) for flag, values in flags.items() for value in values or () for word in (flag, value)]
    write_text(out, leaderboard_page(evaluations, folders, shlex.join(["d2d", "leaderboard", *words])))
    note(f"Saved {out}")
