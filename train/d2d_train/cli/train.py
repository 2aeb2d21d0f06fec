"""`d2d train`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from d2d_train.cli.arguments import (
    Config,
    Jobs,
    NetworkFile,
    RayAddress,
    SuiteName,
    TaskName,
    parse_settings,
    refuse_beside_suite,
    scenario_from,
)

TrainingSettings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A task option, or train.KEY for a training setting."),
]


def train(
    task: TaskName = None,
    suite: SuiteName = None,
    algo: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="ppo, mappo, dqn, sac, es, pathwise, evolve, negotiate, or pretrained for the shipped agent's. "
            "[default: the task's, mostly ppo; for a problem of your own, evolve]",
        ),
    ] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Decisions to learn from. Each link makes one per step.")
    ] = None,
    minutes: Annotated[
        float | None, typer.Option(metavar="M", help="Minutes to learn for, on the clock, in place of --steps.")
    ] = None,
    seed: Annotated[
        list[int] | None, typer.Option(metavar="S", min=0, max=2**32 - 1, help="Repeat it to train into OUT/seed-S.")
    ] = None,
    settings: TrainingSettings = None,
    config: Config = None,
    network: NetworkFile = None,
    warm_start: Annotated[str | None, typer.Option(metavar="POLICY", help="Imitate this baseline first.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder, itself a --policy. [default: runs/TASK-ALGO]")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in --out.")] = False,
    jobs: Jobs = None,
    ray: RayAddress = None,
) -> None:
    """Train an agent.

    With --suite it trains one for each task, into OUT/TASK: by default PPO, with the same settings on all.
    """
    from d2d_agents.extra import require_train_extra

    require_train_extra("d2d train")

    from d2d_train import training
    from d2d_train.runtime.lost_terminal import outliving_the_terminal
    from d2d_train.runtime.terminal import note
    from d2d_train.runtime.workers import Workers
    from d2d_train.suite import train_suite
    from d2d_train.training.launch import started_task
    from d2d_train.training.recipes import evaluate_command

    given: dict[str, Any] = {"algo": algo, "steps": steps, "minutes": minutes, "warm_start": warm_start}
    given |= {"seeds": seed or [], "resume": resume, "workers": Workers(jobs, ray)}
    if suite is not None:
        refuse_beside_suite({"a TASK": task, "--config": config, "--network": network})
        with outliving_the_terminal():
            spec = train_suite(out or Path("runs", suite), suite, options=parse_settings(settings), **given)
        note(f"Score the agents with: {shlex.join(['d2d', 'evaluate', '--suite', suite, '--policy', spec])}")
        return
    if resume and out and not (task or config):
        task = started_task(out)
    scenario = scenario_from(task, config, settings, network)
    with outliving_the_terminal():
        folders = training.train(scenario, out, **given)
    for folder in folders:
        note(f"Saved {folder}. Compare it with: {evaluate_command(folder, scenario.options)}")
