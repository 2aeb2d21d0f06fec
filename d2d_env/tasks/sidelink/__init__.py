"""Sidelink-v0: the task, its highway, reception and sensing, and its picture."""

from d2d_env.tasks.sidelink.task import Sidelink

__all__ = ["Sidelink"]
