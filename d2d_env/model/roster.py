"""The agents of a network, and the links that they own."""

import numpy as np

from d2d_env.base.arrays import Array, frozen
from d2d_env.base.errors import InputError
from d2d_env.model.network import Network


class Roster:
    """A *row* is a link that an agent owns. Rows run agent by agent, eNBs first."""

    def __init__(self, network: Network) -> None:
        receiver = network.receiver
        is_enb = network.layout.is_enb
        decided = np.flatnonzero(~network.is_fixed)
        if decided.size == 0:
            raise InputError("No link has anything to decide: this task needs at least one D2D pair (d2d_per_cell).")
        self.home, self.is_enb = receiver, is_enb
        """[link]: each link's own receiver; [receiver]: which are eNBs."""
        self.rows: Array = frozen(decided[np.lexsort((receiver[decided], ~is_enb[receiver[decided]]))])
        """[row]: each row's link."""
        self.row_of_link: Array = np.full(network.num_links, -1)
        self.row_of_link[self.rows] = np.arange(self.rows.size)
        first = np.diff(receiver[self.rows], prepend=-1) != 0
        self.starts: Array = np.append(np.flatnonzero(first), self.rows.size)
        """[agent + 1]: where each agent's rows begin."""
        self.agent_of_row: Array = np.cumsum(first) - 1
        self.receivers: Array = receiver[self.rows[first]]
        """[agent]: each agent's receiver."""
        number = np.where(is_enb, np.cumsum(is_enb), np.cumsum(~is_enb)) - 1
        self.agents = [f"{'enb' if is_enb[index] else 'd2d'}_{number[index]}" for index in self.receivers]
        self.slices = [
            slice(start, stop) for start, stop in zip(self.starts.tolist(), self.starts[1:].tolist(), strict=False)
        ]
        self._in_link_order = np.array_equal(self.rows, np.arange(network.num_links))

    def per_agent(self, per_link: Array) -> Array:
        """[..., agent]: sums of `[..., link]` over each agent's links."""
        return self.rows_per_agent(per_link if self._in_link_order else per_link[..., self.rows])

    def rows_per_agent(self, per_row: Array) -> Array:
        """[..., agent]: sums of `[..., row]` over each agent's rows."""
        return np.add.reduceat(per_row, self.starts[:-1], axis=-1)
