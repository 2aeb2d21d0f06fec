"""Messages over `graph()`: each link talks with its strongest interferers, in two rounds per step.

First, a link that sends tells each of them how much rate it loses to it, or would lose if that one sent. Then a silent
link tells those that send what it would gain in their place.
"""

import numpy as np

from d2d_agents.steering.inputs import Moment
from d2d_env.base.arrays import Array
from d2d_env.base.jit import compiled
from d2d_env.features import DB_PER_UNIT, log_scaled
from d2d_env.model.radio import LN2
from d2d_env.model.units import from_db
from d2d_env.sim.simulator import Simulator
from d2d_env.views.graph import EDGE_FEATURES, graph_of

HEARD = ("loss", "worst_loss", "net", "net_sign", "held_net", "swap", "swap_sign", "held_swap")
"""The inputs that messages bring."""
_NO_SWAP = -4.0


@compiled
def exchange(source: Array, cross: Array, gain: Array, rise: Array, power: Array, limit: Array, gap: float) -> Array:
    """[5, network, rb, row]: the price, the others' loss, the largest part of it, the net gain and the best swap.

    The last four are in nats. Row `source[network, row, k]` (-1 for none) has the SNR `cross[network, rb, row, k]` at
    the row's receiver. The other arrays are linear and `[network, rb, row]`. A silent link is weighed at its `limit`.
    """
    size, num_rbs, num_rows = gain.shape
    out = np.zeros((5, size, num_rbs, num_rows), np.float32)
    owed, rest = np.zeros((num_rows, num_rows), np.float32), np.empty(num_rows)
    for b in range(size):
        for rb in range(num_rbs):
            price, loss, worst, net, swap = out[0, b, rb], out[1, b, rb], out[2, b, rb], out[3, b, rb], out[4, b, rb]
            sent, most, floor, snr = power[b, rb], limit[b, rb], rise[b, rb], cross[b, rb]
            owed[:], swap[:] = 0, _NO_SWAP
            for row in range(num_rows):
                signal = gain[b, rb, row] * (sent[row] if sent[row] > 0 else most[row]) / gap
                net[row], rest[row] = np.log1p(signal / floor[row]), 1.0
                for k, other in enumerate(source[b, row]):
                    rest[row] += (other >= 0) * snr[row, k] * sent[other]
                for k, other in enumerate(source[b, row, : source.shape[2] * (sent[row] > 0)]):
                    if other < 0:
                        continue
                    price[other] += snr[row, k] * signal / (floor[row] * (floor[row] + signal) * LN2)
                    if sent[other] > 0:
                        without = max(max(floor[row], rest[row]) - snr[row, k] * np.float64(sent[other]), 1.0)
                        lost = max(np.log1p(signal / without) - net[row], 0.0)
                    else:
                        lost = net[row] - np.log1p(signal / (floor[row] + snr[row, k] * most[other]))
                    owed[other, row], worst[other] = lost, max(worst[other], lost)
                    loss[other] += lost
            net -= loss
            for row in range(num_rows):
                for k, other in enumerate(source[b, row, : source.shape[2] * (sent[row] == 0)]):
                    if other >= 0 and sent[other] > 0:
                        without = max(max(floor[row], rest[row]) - snr[row, k] * np.float64(sent[other]), 1.0)
                        rate = np.log1p(gain[b, rb, row] * most[row] / gap / without)
                        gained = rate - loss[row] + owed[row, other] - net[other]
                        swap[row], swap[other] = max(swap[row], gained), max(swap[other], gained)
    return out


class Neighbourhood:
    """The edges among the agents' links. They are measured once per episode, or each step on a moving channel."""

    def __init__(self, simulator: Simulator, neighbours: int) -> None:
        self._simulator, self._neighbours = simulator, neighbours
        self._gap = float(from_db(getattr(simulator.task, "gap_db", 0.0)))
        self._measure()

    def _measure(self) -> None:
        simulator, roster = self._simulator, self._simulator.roster
        graph, shape = graph_of(simulator, self._neighbours), (simulator.num_networks, simulator.num_links, -1)
        source = (graph.edge_index[0] % simulator.num_links).reshape(shape)
        edges = graph.edges.reshape(*source.shape, simulator.num_rbs, len(EDGE_FEATURES))
        self._source = np.ascontiguousarray(roster.row_of_link[source[:, roster.rows]])
        cross = from_db(DB_PER_UNIT * edges[..., EDGE_FEATURES.index("interference")][:, roster.rows])
        self._cross = np.ascontiguousarray(cross.transpose(0, 3, 1, 2), np.float32)

    def talk(self, now: Moment) -> None:
        """Give `now` the inputs of `HEARD` and, where there is no sounding, the price that the neighbours name."""
        if now.task.moves and now.time:
            self._measure()
        gain, rise, power, limit = (
            np.exp(now.db(name) * np.float32(np.log(10) / 10)) for name in ("gain", "interference", "power", "limit")
        )
        price, loss, worst, net, swap = exchange(
            self._source, self._cross, gain, rise, power * now.held, limit, self._gap
        )
        if not now.task.sounding:
            now.raw("price")[:] = log_scaled(price)
        net, swap = np.clip(net, -4, 4), np.clip(swap, -4, 4)
        planes = np.log1p(loss), np.log1p(worst), net, np.tanh(3 * net), now.held * net
        now.heard = dict(zip(HEARD, (*planes, swap, np.tanh(3 * swap), now.held * np.tanh(swap)), strict=True))
