"""Packets that wait first in, first out, until they are delivered or their deadline passes.

A packet's *age* is the number of steps in which it could already have been sent. One that is still waiting after
`deadline` such steps is lost. It is *due* from then on, whether it was delivered or not.
"""

from typing import NamedTuple

import numpy as np

from d2d_env._accel.jit import kernel
from d2d_env.base.arrays import Array

BACKLOG, HEAD, NEED, AGE = range(4)
"""The columns of `Queues.summary`. The first three are in packets, less the part that has been sent.

- BACKLOG: all that waits.
- HEAD: the oldest packet.
- NEED: the least steady service per step that would meet every deadline.
- AGE: (the oldest packet's age + 1) / deadline, which is 1 at its last chance and 0 for an empty queue.
"""


class Queues(NamedTuple):
    """Every array has the network as its first axis. Counts are int64."""

    arrived: Array
    """[network, link, age]: the packets that are not yet due."""
    waiting: Array
    """[network, link, age]: those of them that have not been delivered."""
    queued: Array
    """[network, link]: the sum of `waiting`."""
    sent: Array
    """[network, link]: the share of the oldest packet that has been sent."""
    due: Array
    """[network, link]"""
    lost: Array
    """[network, link]"""
    delivered: Array
    """[network, age]: how many packets were delivered at each age."""
    summary: Array
    """[network, link, 4]"""
    active: Array
    """[network, link] bool: a packet waits."""

    @classmethod
    def empty(cls, size: int, num_links: int, deadline: int) -> "Queues":
        links = size, num_links
        arrived, waiting = np.zeros((2, *links, deadline), np.int64)
        queued, due, lost = np.zeros((3, *links), np.int64)
        delivered, summary = np.zeros((size, deadline), np.int64), np.zeros((*links, 4))
        return cls(arrived, waiting, queued, np.zeros(links), due, lost, delivered, summary, np.zeros(links, bool))

    @classmethod
    def of(cls, state: dict[str, Array]) -> "Queues":
        """The queues within a task's state."""
        return cls(*map(state.__getitem__, cls._fields))

    def share_in_time(self, links: Array | slice = slice(None)) -> Array:
        """[network]: of those links' packets that are due. Until one is, of all that arrived. 1 if none did."""
        due, lost = self.due[:, links].sum(axis=1), self.lost[:, links].sum(axis=1)
        arrived, waiting = self.arrived[:, links].sum(axis=(1, 2)), self.queued[:, links].sum(axis=1)
        return 1 - np.where(due > 0, lost / np.maximum(due, 1), waiting / np.maximum(arrived, 1))

    def delay_steps(self, share: float) -> Array:
        """[network]: the least delay that this share of the delivered packets kept. The deadline if there are none."""
        within = self.delivered.cumsum(axis=1)
        return 1 + (within[:, :-1] < np.maximum(share * within[:, -1:], 1)).sum(axis=1)


def completed(queued: Array, sent: Array, service: Array) -> Array:
    """How many packets a step delivers, if it can send `service` packets' worth of bits."""
    return np.minimum(np.floor(sent + service), queued)


@kernel
def advance(queues: Queues, service: Array, arrivals: Array) -> None:
    """One step: serve, drop what is overdue, and admit `arrivals`. Both are `[network, link]`, in packets."""
    size, num_links, deadline = queues.waiting.shape
    last = deadline - 1
    for b in range(size):
        for link in range(num_links):
            waiting, arrived = queues.waiting[b, link], queues.arrived[b, link]
            reach = queues.sent[b, link] + service[b, link]
            left = np.int64(min(np.floor(reach), queues.queued[b, link]))
            sent = reach - left if left < queues.queued[b, link] else 0.0
            for age in range(last, -1, -1):
                served = min(waiting[age], left)
                waiting[age] -= served
                queues.delivered[b, age] += served
                left -= served
            if waiting[last] > 0:
                sent = 0.0
            queues.due[b, link] += arrived[last]
            queues.lost[b, link] += waiting[last]
            queued, need, oldest = 0, 0.0, 0
            for age in range(last, -1, -1):
                waiting[age] = waiting[age - 1] if age else arrivals[b, link]
                arrived[age] = arrived[age - 1] if age else arrivals[b, link]
                queued += waiting[age]
                need = max(need, (queued - sent) / (deadline - age))
                oldest = max(oldest, (age + 1) * (queued > 0))
            queues.queued[b, link], queues.sent[b, link], queues.active[b, link] = queued, sent, queued > 0
            summary = queues.summary[b, link]
            summary[BACKLOG], summary[HEAD] = queued - sent, min(queued, 1) - sent
            summary[NEED], summary[AGE] = need, oldest / deadline
