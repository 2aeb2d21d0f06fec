"""A task's options as a run used them."""

from typing import Any

from d2d_env.model.deployment import Deployment
from d2d_env.sim.simulator import Simulator
from d2d_env.world.sources import settled_by

_REPLACED_BY_3GPP = ("gain_at_1m_db", "path_loss_exponent", "shadowing_db")
_REPLACED_BY_PATH_LOSS = ("gain_at_1m_db", "path_loss_exponent")


def used_options(simulator: Simulator) -> dict[str, Any]:
    """Every option, as JSON. A default is None where the network file or another option takes its place."""
    task = simulator.task
    replaced: set[str] = set()
    if task.channel == "3gpp":
        replaced.update(_REPLACED_BY_3GPP)
    if task.path_loss is not None:
        replaced.update(_REPLACED_BY_PATH_LOSS)
    if simulator.episodes.own:
        source = simulator.episodes.own[0]
        replaced.update(settled_by(task, source))
        if isinstance(source, Deployment) and source.trace is not None:
            replaced.add("speed_mps")
    options = task.model_dump(mode="json")
    for name in replaced.intersection(options) - task.model_fields_set:
        options[name] = None
    if "num_rbs" in options:
        options["num_rbs"] = simulator.num_rbs
    return options
