"""`d2d reproduce`."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

from d2d_train.cli import arguments
from d2d_train.reproduce import PAPERS
from d2d_train.runtime.lost_terminal import outliving_the_terminal
from d2d_train.runtime.output import print_json, prints_to_stderr


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help=f"One of {', '.join(PAPERS)}.")],
    quick: Annotated[bool, typer.Option("--quick", help="Use few networks.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For figures and tables. [default: runs/PAPER]")
    ] = None,
    seed: arguments.Seed = None,
    jobs: arguments.Jobs = -1,
    as_json: arguments.AsJson = False,
    fraction: Annotated[
        float, typer.Option(metavar="F", help="Use this share of the networks, but no fewer than --quick does.")
    ] = 1.0,
) -> None:
    """Set a paper's published results beside measured ones."""
    from d2d_env import InputError
    from d2d_env.base.errors import unknown
    from d2d_train.evaluation.journal import NAME
    from d2d_train.reproduce import verdicts
    from d2d_train.reproduce.study import Study
    from d2d_train.runtime.terminal import note
    from d2d_train.runtime.workers import Workers

    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    if not 0 < fraction <= 1:
        raise InputError(f"--fraction must be above 0 and at most 1, not {fraction:g}.")
    out = out or Path("runs", paper + "-quick" * quick)
    study = Study(out, quick, Workers(jobs).jobs, seed or 0, progress=True, fraction=fraction)
    if (study.out / NAME).exists():
        raise InputError(f"{study.out} holds an evaluation, whose results would be lost: use another --out.")
    study.out.mkdir(parents=True, exist_ok=True)
    with prints_to_stderr(), outliving_the_terminal():
        importlib.import_module(f"d2d_train.reproduce.{paper.replace('-', '_')}").reproduce(study)
        verdicts.save_verdicts(paper, study)
    if as_json:
        print_json(verdicts.document(paper, study))
    else:
        verdicts.show_verdicts(study)
    note(f"Saved {len(study.figures)} figures, results.md and results.json in {study.out}")
