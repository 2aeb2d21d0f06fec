"""What a policy's decisions cost in control traffic. docs/controls.md states the method."""

from dataclasses import dataclass

from d2d_env import Network, Task
from d2d_env.sim.meter import Meter


@dataclass(frozen=True)
class Signalling:
    messages: int = 0
    """Each carries one number per RB from one device to another."""
    soundings: int = 0
    """Each is a time slot in which some devices send a test signal, and the others measure what arrives."""

    def __add__(self, other: "Signalling") -> "Signalling":
        return Signalling(self.messages + other.messages, self.soundings + other.soundings)

    def __mul__(self, times: int) -> "Signalling":
        return Signalling(self.messages * times, self.soundings * times)


def deciding_links(network: Network) -> int:
    return network.num_links - (0 if network.fixed_power_w is None else int(network.is_fixed.sum()))


def signalling_of(reads: str, network: Network, rounds: int = 1) -> Signalling:
    """The cost of `rounds` rounds at one level of `Reads`, for a method that does not count its own.

    Gains are collected once, however many rounds the centre then computes.
    """
    links = deciding_links(network)
    if reads.startswith("all gains"):
        return Signalling(network.num_links * network.num_receivers + links, network.num_links)
    per_round = {
        "nothing": Signalling(),
        "own observations": Signalling(messages=links),
        "sounding": Signalling(messages=links, soundings=1),
        "neighbours": Signalling(messages=2 * links, soundings=2 * links),
    }
    return per_round[reads] * rounds


def signalling_with_neighbours(task: Task, links: int, steps: int, meter: Meter) -> Signalling:
    """The cost of the standard observations of `links` in `steps` steps, and of all that a `Neighbourhood` counted."""
    observing = Signalling(messages=links, soundings=1 if task.sounding else 0)
    return observing * steps + Signalling(meter.messages, meter.soundings)


def signalling_in_turns(network: Network, rounds: int, players: int) -> Signalling:
    """Players who move one after another need the prices afresh before every turn."""
    return Signalling(deciding_links(network), players) * rounds
