"""Simulated annealing on a task's real score, with many variants of one allocation scored in each round."""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.algorithm import Solution
from d2d_baselines.generic import moves
from d2d_env import Allocation
from d2d_env.base.arrays import Array
from d2d_env.model.radio import sinr_of
from d2d_env.sim.lookahead import Lookahead

_COOLING = 100.0
"""The temperature falls by this factor over the warm rounds."""
_WARM_SHARE = 0.8
"""After this share of the rounds, the search goes back to the best allocation and only climbs."""
_LOSS_QUANTILE = 0.5
_MEMORY = 0.95
"""Of the running mean of the typical loss."""


def _space(lookahead: Lookahead) -> moves.Space:
    network = lookahead.network
    most_w = np.minimum(network.mask_w, network.max_power_w[:, None])
    is_free = ~network.is_fixed & lookahead.is_active
    arrays = network.stored_gain, network.noise_w, network.max_power_w, most_w, network.quota, network.receiver
    writable = (np.array(each, order="C") for each in (*arrays, network.layout.serving_enb, is_free))
    return moves.Space(*writable, lookahead.rules.orthogonal)  # type: ignore[call-arg, arg-type]


def _possible_plans(lookahead: Lookahead) -> Array:
    """[plan, 2]: the pairs of a move and a power control that can change something in this task."""
    rules = lookahead.rules
    kinds = []
    if rules.agents_set_power:
        kinds += [moves.ADJUST, moves.ADJUST, moves.ADJUST_RB, moves.FULL_POWER]
    if lookahead.network.num_rbs > 1:
        kinds += [moves.RELOCATE, moves.RELOCATE, moves.EXCHANGE]
    if rules.choose_mode:
        kinds.append(moves.CHANGE_MODE)
    if rules.may_be_silent or not kinds:
        kinds.append(moves.SWITCH)
    controls = [moves.LEAVE_POWERS]
    if rules.agents_set_power:
        controls += [moves.HOLD_SINRS, moves.BALANCE_SINRS]
    return np.array([(kind, control) for kind in kinds for control in controls])


class Annealing:
    """A search of the lookahead's present network."""

    def __init__(self, lookahead: Lookahead, rng: np.random.Generator) -> None:
        self._lookahead = lookahead
        self._rng = rng
        self._plans = _possible_plans(lookahead)
        network = lookahead.network
        self._power_w = np.zeros((lookahead.size, network.num_links, network.num_rbs))
        """[candidate, link, rb]. Candidate 0 is the present allocation."""
        self._receiver = np.tile(network.receiver, (lookahead.size, 1))
        self._touched = np.zeros((lookahead.size, network.num_rbs), bool)

    def _scores(self) -> Array:
        scores = self._lookahead.scores(self._power_w, self._receiver)
        return np.where(np.isnan(scores), -np.inf, scores)

    def _adopt(self, candidate: int) -> None:
        """Go on from what the legality rules made of that candidate."""
        measured = self._lookahead.measured
        self._power_w[0] = measured.power_w[candidate]
        self._receiver[0] = measured.receiver[candidate]

    def _place(self, candidate: int, allocation: Allocation) -> None:
        self._power_w[candidate] = allocation.power_w
        self._receiver[candidate] = (
            self._lookahead.network.receiver if allocation.receiver is None else allocation.receiver
        )

    def _begin_at_best(self, starts: Sequence[Allocation]) -> None:
        for candidate in range(self._lookahead.size):
            self._place(candidate, starts[candidate % len(starts)])
        self._adopt(int(self._scores().argmax()))

    def run(self, starts: Sequence[Allocation], rounds: int, heat: float) -> Solution:
        """The best legal allocation met, which is never worse than the best of `starts`.

        Each round moves to the candidate of highest score + T x Gumbel noise, which samples in proportion to
        exp(score / T). T starts at `heat` times the median loss of a variant, so it needs no unit.
        """
        rng, power_w, receiver = self._rng, self._power_w, self._receiver
        self._begin_at_best(starts)
        space = _space(self._lookahead)
        best = Allocation(power_w[0].copy(), receiver[0].copy())
        if not space.is_free.any():
            return Solution(best.power_w, best.receiver, rounds=0)
        trace: list[float] = []
        warm_rounds = int(_WARM_SHARE * rounds)
        typical_loss = 0.0
        first_variant = 1
        stats = np.zeros((3, len(self._plans)))
        for index in range(rounds + 1):
            if index == warm_rounds:
                self._place(0, best)
                first_variant = 1
            sinr = sinr_of(space.gain, space.noise_w, power_w[0], receiver[0])
            merit = (stats[0] + 1) / (stats[1] + 20)
            chance = np.cumsum(ADAPT * merit / merit.sum() + (1 - ADAPT) / len(merit))
            drawn = np.searchsorted(chance[:-1], rng.random(len(power_w) - first_variant))
            plans = self._plans[drawn]
            moves.vary(space, sinr, plans, power_w, receiver, self._touched, rng)
            scores = self._scores()
            if not trace or scores[0] > trace[-1]:
                best = Allocation(power_w[0].copy(), receiver[0].copy())
                trace.append(float(scores[0]))
            else:
                trace.append(trace[-1])

            gains = scores - scores[0] if np.isfinite(scores[0]) else np.where(scores > scores[0], 1.0, 0.0)
            losses = np.sort(-gains[(gains < -1e-5 * abs(scores[0])) & (gains > -np.inf)])
            if losses.size:
                loss = losses[int(_LOSS_QUANTILE * losses.size)]
                typical_loss = _MEMORY * typical_loss + (1 - _MEMORY) * loss if typical_loss else loss
            temperature = heat * typical_loss * _COOLING ** (-index / warm_rounds) if index < warm_rounds else 0.0
            noisy = gains + temperature * rng.gumbel(size=gains.size)
            ranked = first_variant + np.argsort(-noisy[first_variant:])
            stats *= 0.99
            stats[1] += np.bincount(drawn, minlength=len(chance))
            stats[0] += np.bincount(drawn[gains[first_variant:] > 1e-5 * abs(scores[0])], minlength=len(chance))
            chosen = int(noisy.argmax())
            if chosen >= first_variant:
                good = ranked[noisy[ranked] > max(noisy[0], 0)]
                merged_w, merged_receiver = moves.merge(good[:9], power_w, receiver, self._touched)
                first_variant = 1 + len(merged_w)
                power_w[1:first_variant] = merged_w
                receiver[1:first_variant] = merged_receiver
            else:
                first_variant = 1
            self._adopt(chosen)
        self.stats = stats
        return Solution(best.power_w, best.receiver, trace=tuple(trace), rounds=rounds)


ADAPT = 0.7
