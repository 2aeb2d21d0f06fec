"""LinkScheduling-v0: the task, its placement and its picture."""

from d2d_env.tasks.link_scheduling.task import GAP_DB, LinkScheduling

__all__ = ["GAP_DB", "LinkScheduling"]
