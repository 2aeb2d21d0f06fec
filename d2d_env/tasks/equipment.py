"""Steps that several tasks take in `equip`."""

import dataclasses
from typing import Any

import numpy as np

from d2d_env.base.arrays import Array, constant
from d2d_env.base.errors import InputError
from d2d_env.model.network import Network
from d2d_env.model.units import from_db


def with_targets(network: Network, target_db: float, quota: int = 1, **more: Any) -> Network:
    """Give every link a quota, and a target unless the network has its own."""
    links = (network.num_links,)
    target_sinr = network.target_sinr if network.target_sinr.any() else constant(links, from_db(target_db))
    return dataclasses.replace(network, target_sinr=target_sinr, quota=np.minimum(network.quota, quota), **more)


def require_room(network: Network, receiver: Array, who: str = "cellular users (cellular_per_cell)") -> None:
    """Refuse a network in which more links send to one receiver than there are RBs."""
    crowd = max(np.bincount(each).max(initial=0) for each in np.atleast_2d(receiver))
    if crowd > network.num_rbs:
        raise InputError(f"An eNB has {crowd} {who} but num_rbs={network.num_rbs}: each needs an RB of its own.")


def assigned_power_w(network: Network) -> Array:
    """[link, rb]: a cell's i-th user sends on RB i at full power."""
    power_w = np.zeros((network.num_links, network.num_rbs))
    for enb in np.flatnonzero(network.layout.is_enb):
        users = np.flatnonzero(network.receiver == enb)
        power_w[users, np.arange(users.size)] = network.max_power_w[users]
    return power_w
