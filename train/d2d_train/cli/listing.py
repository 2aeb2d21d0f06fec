"""`d2d list`."""

from typing import Annotated, Any

import typer

from d2d_train.cli.arguments import AsJson
from d2d_train.cli.output import print_json


def list_all(
    task: Annotated[str | None, typer.Argument(metavar="TASK", help="Show this task's options and policies.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show the tasks, policies and papers."""
    from d2d_baselines import make
    from d2d_baselines.catalog import algorithms, options_model
    from d2d_env.registry import tasks
    from d2d_train.reproduce import PAPERS
    from d2d_train.scenario import Scenario
    from d2d_train.terminal import show, show_table

    chosen = {task: Scenario(task=task).make_task()} if task else {name: kind() for name, kind in tasks().items()}
    catalog: dict[str, Any] = {"tasks": {}, "policies": {}, "papers": list(PAPERS)}
    for name, each in chosen.items():
        catalog["tasks"][name] = {
            "score": each.score_name,
            "paper": each.paper,
            "reference": each.reference_policy,
            "options": each.model_dump(mode="json"),
        }
    for name, algorithm in algorithms().items():
        if fitting := [key for key, each in chosen.items() if make(name).fits(each)]:
            catalog["policies"][name] = {
                "decides": algorithm.decides,
                "reads": algorithm.reads,
                "source": algorithm.source,
                "tasks": fitting,
                "options": options_model(algorithm)().model_dump(mode="json", exclude={"online", "instant"}),
            }
    if as_json:
        return print_json(catalog)

    def settings(options: dict[str, Any]) -> list[str]:
        return [f"{key}={f'{value:.4g}' if isinstance(value, float) else value}" for key, value in options.items()]

    def last_column(policy: dict[str, Any]) -> str:
        if task:
            return " ".join(settings(policy["options"]))
        return "all" if len(policy["tasks"]) == len(chosen) else ", ".join(policy["tasks"]).replace("-v0", "")

    rows = [(name, each["score"], each["reference"]) for name, each in catalog["tasks"].items()]
    show_table(("task", "score", "reference policy"), rows)
    show_table(
        ("policy", "decides", "reads", "options" if task else "tasks"),
        [(name, each["decides"], each["reads"], last_column(each)) for name, each in catalog["policies"].items()],
    )
    show("Join an RB rule to a power rule with +, and give options as name:key=value,key=value.")
    show("A policy may also be `pretrained`, a training run's folder, an SB3 .zip, or module:object.\n")
    if task:
        show("Options for --set: " + "  ".join(settings(catalog["tasks"][task]["options"])))
    else:
        show(f"Papers for `d2d reproduce`: {', '.join(PAPERS)}.\n`d2d list TASK` shows the options.")
