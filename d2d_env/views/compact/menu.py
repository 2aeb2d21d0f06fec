"""The compact interface as two functions of the standard observations: what links see, and what their choices mean."""

import numpy as np

from d2d_env._accel.threads import run_shares
from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError, unknown
from d2d_env.features import FEATURES
from d2d_env.sim.simulator import Simulator
from d2d_env.views.compact.assignment import grant_choices
from d2d_env.views.compact.candidates import LINK_FEATURES, OFFER_FEATURES, make_offers
from d2d_env.views.compact.scoring import BUSY, GAIN, LIMIT, OCTAVES_PER_DB, RISE, Setup, Slate

_ENB_FEATURES = ("enb_gain", "enb_interference", "enb_busy", "via_enb")
"""What a task with modes observes of a pair's way to its eNB."""


def _setup(simulator: Simulator, names: tuple[str, ...]) -> Setup:
    compact, rules, roster = simulator.task.compact, simulator.rules, simulator.roster

    def column(name: str) -> int:
        if name not in names:
            raise unknown("feature in the task's compact interface", name, names)
        return names.index(name)

    def whole(values: object) -> Array:
        return np.array(values, np.int64, order="C")

    has_modes = rules.choose_mode or rules.force_cellular
    at_enb = [column(name) for name in _ENB_FEATURES] if has_modes else [GAIN, RISE, BUSY, -1]
    shown = [name for name in names[len(FEATURES) :] if name not in (*compact.per_link, *_ENB_FEATURES)]
    quota = whole(np.clip(simulator.episodes.network(0, 0).quota[roster.rows], 1, simulator.num_rbs))
    return Setup(
        aims_at_target=compact.reference == "needed" and rules.agents_set_power,
        sets_power=rules.agents_set_power,
        orthogonal=rules.orthogonal,
        first_mode=int(rules.force_cellular),
        num_modes=1 + has_modes,
        ceiling=np.uint64(column(compact.ceiling) if compact.ceiling and rules.agents_set_power else LIMIT),
        priority=column(compact.priority) if compact.priority else -1,
        via_enb=at_enb[3],
        direct=tuple(np.array([GAIN, RISE, BUSY], np.uint64)),
        at_enb=tuple(np.array(at_enb[:3], np.uint64)),
        hints=whole([column(name) for name in compact.hints_db]),
        hint_octaves=np.array([OCTAVES_PER_DB * each for each in compact.hints_db.values()], np.float32),
        per_offer=whole([column(name) for name in shown]),
        per_link=whole([column(name) for name in compact.per_link]),
        offsets=np.float32(OCTAVES_PER_DB)
        * np.array(compact.offsets_db if rules.agents_set_power else [0], np.float32),
        starts=whole(roster.starts),
        quota=quota,
        highest=np.minimum(1 - np.log2(quota), 0).astype(np.float32),
        is_pair=~roster.is_enb[roster.home[roster.rows]],
    )


class Menu:
    """Of the simulator it keeps only constants: the task's rules, and each link's receiver and quota."""

    def __init__(self, simulator: Simulator) -> None:
        names = simulator.features
        if simulator.num_features < len(names):
            raise InputError(
                f'interface="compact" needs the features {names} first; observation= may only append more.'
            )
        names += tuple(f"feature_{index}" for index in range(len(names), simulator.num_features))
        self._setup = setup = _setup(simulator, names)
        self._threads, self._width = simulator.threads, simulator.actions.width
        self._receiver_of_row = simulator.roster.agent_of_row
        self.num_offers, self.num_levels = 1 + simulator.task.compact.others, setup.offsets.size
        self.num_choices = 1 + self.num_offers * self.num_levels + simulator.rules.may_be_silent
        """0 keeps; then 1 + offer x levels + level; then silence, where that is legal."""
        of_offer = (*OFFER_FEATURES, *(names[column] for column in setup.per_offer))
        self.features = (
            *LINK_FEATURES,
            *(names[column] for column in setup.per_link),
            *(f"{name}_{offer}" for offer in range(self.num_offers) for name in of_offer),
        )
        """The name of each value that a link observes."""
        size, rows, options = simulator.num_networks, setup.quota.size, setup.num_modes * simulator.num_rbs
        most = int(setup.quota.max())
        self._slate = Slate(
            worth=np.zeros((size, rows, options), np.float32),
            held=np.zeros((size, rows), np.int32),
            offers=np.zeros((size, rows, self.num_offers, most + (most > 1)), np.int32),
            merit=np.zeros((size, self.num_offers), np.float32),
            holder=np.zeros((size, options), np.int32),
            seat=np.zeros((size, rows), np.int32),
        )
        self._scratch = [
            (np.zeros((4, rows * options), np.float32), np.zeros(options, np.int64)) for _ in range(self._threads)
        ]
        self._order = np.arange(rows)[None].copy()

    def observe(self, observations: Array) -> Array:
        """[network, row, value] for `observations[network, row, rb, feature]`, which must then stay unchanged."""
        self._observations = observations = np.ascontiguousarray(observations, np.float32)
        out = np.empty((*observations.shape[:2], len(self.features)), np.float32)
        run_shares(make_offers, len(out), self._scratch, self._setup, observations, self._slate, out)
        return out

    def request(self, choices: Array, spans: Array) -> Array:
        """[network, row, width]: the continuous actions for valid `choices[network, row]` from the latest offers."""
        setup, order = self._setup, self._order
        if setup.priority >= 0:
            priority = self._observations[:, :, 0, setup.priority]
            order = np.lexsort((-priority, np.broadcast_to(self._receiver_of_row, priority.shape)))
        request = np.empty((*choices.shape, self._width), np.float32)
        arrays = np.array(choices, np.int64, order="C"), order, np.array(spans, order="C"), request
        run_shares(grant_choices, len(request), self._threads, setup, self._observations, self._slate, *arrays)
        return request
