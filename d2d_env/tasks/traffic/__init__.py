"""Traffic-v0: the task, its packets and queues, and its picture."""

from d2d_env.tasks.traffic.task import Traffic

__all__ = ["Traffic"]
