"""`d2d evaluate`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from d2d_train.cli import arguments
from d2d_train.runtime.lost_terminal import outliving_the_terminal
from d2d_train.runtime.output import print_json, prints_to_stderr

if TYPE_CHECKING:
    from d2d_train.evaluation import Results


def evaluate(
    task: arguments.TaskName = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]SPEC",
            help="A baseline, 'pretrained', the folder of a run or of several seeds, a file from d2d tune, an SB3 "
            ".zip, file.py:Name or module:object. Tables call it NAME. Repeatable. [default: the task's usual ones]",
        ),
    ] = None,
    suite: arguments.SuiteName = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="[NAME=]SPEC", help="The rival that differences are taken to. [default: the paper's]"),
    ] = None,
    controls: Annotated[
        bool | None,
        typer.Option(
            "--controls/--no-controls",
            help="Play the control policies too. [default: controls]",
        ),
    ] = None,
    episodes: Annotated[int | None, typer.Option(metavar="N", min=1, help="Networks to play. [default: 100]")] = None,
    seed: arguments.Seed = None,
    settings: arguments.Settings = None,
    config: arguments.Config = None,
    network: arguments.NetworkFile = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Repeat for each value of one task option.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", help="Worker processes; -1 is one per core. [default: all cores, where that pays]"),
    ] = None,
    ray: arguments.RayAddress = None,
    out: arguments.Out = None,
    details: Annotated[
        bool, typer.Option("--details", help="Print every column, and the tables of powers, times and signalling.")
    ] = False,
    as_json: arguments.AsJson = False,
) -> None:
    """Compare policies on the same networks.

    With --out it saves each episode as it ends, goes on from those already there, and writes a report.
    With --suite it gives each policy one score over many tasks, and {task} in a SPEC stands for each task's id.
    """
    if suite is not None:
        arguments.refuse_beside_suite({"a TASK": task, "--config": config, "--network": network, "--sweep": sweep})
        arguments.refuse_beside_suite({"--episodes": episodes, "--seed": seed, "--reference": reference})
        arguments.refuse_beside_suite({"--controls or --no-controls": controls})
        _evaluate_suite(suite, policy or ["pretrained"], settings, jobs, ray, out, as_json)
        return

    from d2d_train import evaluation
    from d2d_train.evaluation.printing import show_results
    from d2d_train.evaluation.saving import save_results
    from d2d_train.runtime.workers import Workers

    swept = {
        key: [arguments.parse_value(value) for value in values.split(",")]
        for key, values in arguments.split_pairs(sweep, "--sweep", "KEY=A,B,C").items()
    }
    with nullcontext() if out is None else outliving_the_terminal():
        with prints_to_stderr():
            scenario = arguments.scenario_from(
                task, config, settings, network, episodes=episodes, seed=seed, sweep=swept or None, controls=controls
            )
            scenario = arguments.with_policies(scenario, policy or [], reference)
            workers = None if jobs is None and ray is None else Workers(jobs, ray)
            results = evaluation.evaluate(scenario, out, workers, samples=out is not None, all_cores=True)
            if out is not None:
                save_results(results, out)
        try:
            if as_json:
                print_json(results.document())
            else:
                show_results(results, details)
        finally:  # The report does not need a terminal.
            if out is not None:
                _write_report(results, out)


def _evaluate_suite(
    suite: str,
    policies: list[str],
    settings: list[str] | None,
    jobs: int | None,
    ray: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    from d2d_train.runtime.terminal import note
    from d2d_train.runtime.workers import Workers
    from d2d_train.suite import evaluate_suite

    with nullcontext() if out is None else outliving_the_terminal():
        with prints_to_stderr():
            specs, names = arguments.named_policies(policies)
            workers = None if jobs is None and ray is None else Workers(jobs, ray)
            options = arguments.parse_settings(settings)
            results = evaluate_suite(specs, suite, out, workers, options=options, names=names)
            if out is not None:
                from d2d_train.report import write_report

                write_report(results, out)
                note(f"Saved the results in {out}; open {out / 'report.html'}")
        if as_json:
            print_json(results.model_dump(mode="json"))
        else:
            results.show()


def _write_report(results: "Results", out: Path) -> None:
    from d2d_train.report import write_report
    from d2d_train.runtime.terminal import note

    with prints_to_stderr():
        write_report(results, out)
    note(f"Saved the results in {out}; open {out / 'report.html'}")
