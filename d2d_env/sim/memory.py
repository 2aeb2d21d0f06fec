"""The memory limit, checked before a simulator allocates."""

import math

from d2d_env.base.errors import InputError
from d2d_env.task import Task


def estimate_bytes(task: Task, size: tuple[int, int, int, int], num_networks: int) -> int:
    """About the most that a simulator holds at once, for `size` as `Episodes.size` gives it."""
    links, receivers, rbs, stored_rbs = size
    # A batch keeps each gain table and their stack. A moving channel adds the next table and the fading state.
    # Measurement errors add this step's estimate and the last.
    copies = (1 if num_networks == 1 else 2) + (3 if task.moves else 0) + 2 * (task.measurement_error_db > 0)
    per_network = 8 * links * receivers * (copies * stored_rbs + 2) + 200 * links * rbs + 40 * receivers * rbs
    if task.reward == "difference":
        per_network += 64 * links * links
    if task.extra_features:
        per_network += 40 * links * rbs * (task.num_cells + len(task.extra_features))
    return num_networks * (per_network + 4096) + 40 * links * receivers


def check_memory(task: Task, size: tuple[int, int, int, int], num_networks: int) -> None:
    needed_gb = min(estimate_bytes(task, size, num_networks), 10**300) / 1e9
    if needed_gb > task.memory_limit_gb:
        raise InputError(
            f"{num_networks} x {size[0]} links, {size[1]} receivers and {size[2]} RBs need about {needed_gb:.3g} GB, "
            f"over the limit of {task.memory_limit_gb:g} GB. Choose a smaller size, or raise the limit with the option "
            f"memory_limit_gb={math.ceil(needed_gb):g}."
        )
