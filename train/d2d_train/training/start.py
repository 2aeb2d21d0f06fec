"""The entry point of training. It loads torch only when called, because evaluation imports this package too."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from d2d_agents.extra import require_train_extra
from d2d_train.evaluation import Scenario
from d2d_train.runtime.terminal import note
from d2d_train.runtime.workers import Workers


def train(
    task: str | Scenario,
    out: str | Path | None = None,
    *,
    seeds: Sequence[int] = (),
    resume: bool = False,
    workers: Workers | None = None,
    **settings: Any,
) -> list[Path]:
    """Train an agent, as `d2d train` does, and draw its learning curve.

    Args:
        task: A registered id such as "Overlay-v0", or a `Scenario` with a task, its options and any network file.
        out: The run's folder. The default is "runs/TASK-ALGO".
        seeds: The training seeds. With several, each trains into `out/seed-S`. The default is 0.
        resume: Whether to go on from the checkpoints in `out`.
        workers: The processes among which the seeds are shared. By default, this one trains them in turn.
        **settings: Training settings, such as `algo="ppo"`, `minutes=5` or `steps=100_000`.

    Returns:
        The folder of each seed's run. `str(folder)` is a policy for `evaluate`, and so is `out`.

    Raises:
        InputError: If a setting is wrong, or `out` already holds a run and `resume` is false.

    Example:
        >>> train("Overlay-v0", "runs/mine", steps=2000, networks=4, controls=[], validations=1)[0].name
        'mine'
    """
    require_train_extra("Training")
    from d2d_train.training.launch import launch, save_curves, with_training_settings

    scenario = with_training_settings(Scenario(task=task) if isinstance(task, str) else task, settings)
    folders = launch(scenario, list(seeds), None if out is None else Path(out), resume, workers)
    if figure := save_curves(folders):
        note(f"Drew the learning curve in {figure}.")
    return folders
