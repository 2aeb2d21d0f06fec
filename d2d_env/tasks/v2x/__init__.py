"""V2X-v0: the task, its streets and channel, and its picture."""

from d2d_env.tasks.v2x.task import V2X

__all__ = ["V2X"]
