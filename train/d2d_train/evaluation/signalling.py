"""An episode's messages and soundings, for any kind of policy. docs/signalling.md states the method."""

from dataclasses import asdict
from typing import Any, get_args

from d2d_baselines.algorithm import Reads, observation_level
from d2d_baselines.signalling import Signalling, deciding_links, signalling_of
from d2d_env.views.parallel import ParallelEnv

_GRAPH_NEIGHBOURS = 8
"""The default of `graph()`, for a policy that does not say how many it hears."""


def _from_reads(policy: Any, env: ParallelEnv) -> Signalling | None:
    """Such a policy reads afresh at every step."""
    reads, network, steps = getattr(policy, "reads", None), env.network, env.simulator.time
    links, observing = deciding_links(network), signalling_of(observation_level(env.task), network, steps)
    if reads == "all observations":
        return observing + Signalling(links) * steps
    if reads == "neighbours":
        edges = links * min(int(getattr(policy, "neighbours", _GRAPH_NEIGHBOURS)), network.num_links - 1)
        measurements = steps if env.task.moves else 1
        return observing + Signalling(2 * edges) * steps + Signalling(0, network.num_links) * measurements
    if reads == "all gains":
        return signalling_of(reads, network) * (steps if env.simulator.changes else 1)
    return signalling_of(reads, network, steps) if isinstance(reads, str) and reads in get_args(Reads) else None


def signalling_metrics(policy: Any, env: ParallelEnv) -> dict[str, float]:
    """For the episode just played: the policy's own count, or else what its `reads` implies. Empty without either."""
    own = getattr(policy, "signalling", None)
    counted = own if isinstance(own, Signalling) else _from_reads(policy, env)
    return {} if counted is None else {name: float(count) for name, count in asdict(counted).items()}
