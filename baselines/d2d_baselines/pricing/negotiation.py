"""`neighbour-rule`: from observations to a step's rounds, and from the plans that they reach to actions."""

from functools import cached_property
from typing import Any

import numpy as np

from d2d_baselines.catalog import make
from d2d_baselines.common.moves import movers, seat
from d2d_baselines.policy import Stage
from d2d_baselines.pricing.problem import HABITS, Habits, Neighbours, Rounds, Toll, habits_for
from d2d_baselines.pricing.matching import Matching
from d2d_baselines.pricing.messages import exchange
from d2d_baselines.pricing.rounds import Advice, Luck, Plan, Situation, hear, revise
from d2d_baselines.problems.v2x.local_rule import own_urgency
from d2d_baselines.signalling import Signalling
from d2d_baselines.stepwise import Seen, rule
from d2d_env.base.arrays import Array
from d2d_env.model.radio import LN2
from d2d_env.model.units import from_db
from d2d_env.tasks.traffic.features import RATE_PER_UNIT

PER_DELIVERY = 100.0
"""In V2X, worths are in hundredths of a delivery, which makes them of order one."""
_MOVING_PROGRESS = 0.7
"""Where every step counts, the annealing stands still at this point."""
_MESSAGES_PER_EDGE = 4
"""In a round: a chance and a power one way, and a loss and its slope the other."""
_USUAL_SNR = 400.0
_NO_ADVICE = Advice(*np.zeros(len(Advice._fields), np.float32))


def _single(values: Any) -> Array:
    return np.ascontiguousarray(values, np.float32)


class Negotiation:
    """One batch of episodes in play. It is also the NumPy `Backend` of their rounds."""

    xp: Any = np
    exchange = staticmethod(exchange)

    def __init__(self, seen: Seen, habits: Habits) -> None:
        self.seen, self.habits, self._neighbourhood = seen, habits, seen.make_neighbourhood(habits.neighbours)
        num_rbs = self._neighbourhood.num_rbs
        self.matching = Matching(seen.starts, len(seen.span), num_rbs)
        zeros = np.zeros((*seen.span.shape, num_rbs), np.float32)
        self.plan = Plan(zeros - 2, zeros, zeros, zeros)
        self._quota = min(getattr(seen.task, "quota", 1), num_rbs)
        self._moves = seen.task.moves or "mean_rate" in seen.features

    @cached_property
    def _local_rule(self) -> Stage:
        return make("local-rule", self.seen.task.model_copy(update={"observation": None})).stages[0]

    def luck(self) -> Luck:
        jitter = (self.seen.rng.random(self.plan.score.shape, np.float32) - 0.5) * np.float32(self._heat)
        return Luck(jitter, _single(movers(self.seen, self.habits.move)[..., None]))

    def match(self, score: Array) -> Array:
        return self.matching.chances(score)

    def _needs(self, gain: Array) -> tuple[Any, Any]:
        """[network, row, 1] each: what a nat is worth to a link, and the bit/s/Hz beyond which it has no use."""
        seen, habits = self.seen, self.habits
        if seen.task.problem == "traffic":
            need, snr = (
                seen["need"][..., :1] * RATE_PER_UNIT + 1e-3,
                gain.mean(axis=2, keepdims=True) / _USUAL_SNR + 1e-6,
            )
            worth = need**habits.worth_per_need * snr**habits.worth_per_snr
            worth *= np.exp(habits.worth_per_age * (seen["age"][..., :1] - 0.5))
            return worth, seen["backlog"][..., :1] * RATE_PER_UNIT
        if seen.task.problem == "v2x":
            worth, left = own_urgency(seen, np.log2(1 + gain / seen.ratio("v2i_interference")))
            return worth * (PER_DELIVERY / LN2), left
        ones = np.ones_like(gain[..., :1])
        return ones, np.log2(1 + seen.ratio("target")[..., :1]) if seen.task.problem == "targets" else np.inf * ones

    def situation(self, observations: Array) -> Situation:
        """Call once per step."""
        seen, habits = self.seen, self.habits
        seen.rows = observations
        observed = (_single(seen.ratio(name)) for name in ("gain", "interference", "power"))
        edges, gain, weight = self._neighbourhood.measure(*observed)
        worth, enough = self._needs(gain)
        progress = _MOVING_PROGRESS if self._moves else min(float(seen["time"].flat[0]) / habits.release, 1.0)
        sharpness = habits.first_sharpness ** (1 - progress) * habits.last_sharpness**progress
        self._heat = habits.heat * sharpness * (1 - progress)
        sets_power = seen.task.power == "agent"
        return Situation(
            edges=edges,
            gain=_single(gain / from_db(getattr(seen.task, "gap_db", 0.0))),
            limit=_single(np.clip(seen.ratio("limit"), 1e-15, 1 / self._quota if sets_power else 1)),
            worth=_single(np.clip(worth * weight, 1e-6, 1e6)),
            saturation=_single(1 / (habits.aim * np.expm1(LN2 * np.clip(enough, 1e-2, 40))) * (enough < np.inf)),
            enb_gain=_single(seen.ratio("enb_gain") if "enb_gain" in seen.features else np.ones_like(weight)),
            active=_single(enough > 0),
            sharpness=sharpness,
            sets_power=sets_power,
        )

    def actions(self, now: Situation, plan: Plan) -> Array:
        """Each agent takes the RBs of most total score, if they have any. The next step goes on from `plan`."""
        self.plan, shape = plan, plan.score.shape
        everyone, nothing = np.ones(shape[:2], bool), np.zeros(shape, bool)
        chosen = seat(self.seen, plan.score * now.active, everyone, nothing, self._quota)
        return self.seen.actions(chosen * now.limit * np.exp(plan.level))

    def unsteered(self, now: Situation) -> Plan:
        plan = self.plan
        for _ in range(self.habits.rounds):
            plan = revise(self, self.habits, now, plan, hear(self, self.habits, now, plan), _NO_ADVICE)
        return plan

    def negotiate(self, now: Situation) -> Plan:
        """The plan that this step's rounds reach. An agent overrides it."""
        return self.unsteered(now)

    def __call__(self, observations: Array) -> Array:
        """[network, row, width]: continuous actions for `observations[network, row, rb, feature]`."""
        seen = self.seen
        seen.rows, links = observations, seen.span.shape[1]
        time, habits = seen["time"].flat[0], self.habits
        seen.signalling = (seen.signalling or Signalling()) + Signalling(links, int(seen.task.sounding))
        if not self._moves and seen.task.power == "agent" and time >= habits.release:
            return self._local_rule.algorithm.function(seen, **self._local_rule.options)
        now, edges = self.situation(observations), self._neighbourhood.num_edges
        measures = edges and (not time or seen.task.moves or seen.task.measurement_error_db)
        seen.signalling += Signalling(_MESSAGES_PER_EDGE * edges * habits.rounds, links * bool(measures))
        return self.actions(now, self.negotiate(now))


@rule("neighbour-rule", problems=tuple(HABITS), decides="rb", reads="neighbours")
def neighbour_rule(
    seen: Seen, *, neighbours: Neighbours | None = None, rounds: Rounds | None = None, toll: Toll | None = None
) -> Array:
    """Links tell their neighbours what they plan, hear what it would cost them, and revise their plans."""
    if "negotiation" not in seen.memory:
        seen.memory["negotiation"] = Negotiation(seen, habits_for(seen.task, neighbours, rounds, toll))
    return seen.memory["negotiation"](seen.rows)
