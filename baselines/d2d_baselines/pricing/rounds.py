"""One round: messages about the links' plans, then each link's revision of its own.

It is written once, for NumPy in play and for torch in training. Arrays are `[network, row, rb]`, or broadcast to it.
Powers are shares of a link's budget, and rates are in nats.
"""

from typing import Any, NamedTuple, Protocol

from d2d_baselines.pricing.problem import Habits
from d2d_env.views.neighbourhood import Edges

_KNEE, _MOST_SCORE = 30.0, 250.0
"""Beyond the first, scores grow only as logarithms."""
_LEAST_LEVEL = -25.0
_TINY = 1e-9


class Situation(NamedTuple):
    """What stays the same through a step's rounds."""

    edges: Edges
    gain: Any
    limit: Any
    worth: Any
    """Of a nat."""
    saturation: Any
    """1 / the SINR beyond which the link gains little. 0 if it always gains."""
    enb_gain: Any
    """What the toll is charged on."""
    active: Any
    """1 if the link has something to send, and otherwise 0."""
    sharpness: float
    """The score that a nat of net gain gives."""
    sets_power: bool


class Luck(NamedTuple):
    """A round's random numbers."""

    jitter: Any
    """Added to the scores."""
    moving: Any
    """1 if the link's agent revises its scores, and otherwise 0."""


class Plan(NamedTuple):
    score: Any
    """The log odds of taking the RB, against silence."""
    level: Any
    """ln(power / limit)"""
    worth: Any
    saturation: Any
    """These two are the logarithms of factors on those of the `Situation`. The rule leaves them at 0."""


class Heard(NamedTuple):
    """What a link expects, if it sends on the RB as planned. Costs are in its own nats."""

    chance: Any
    rise: Any
    """1 + interference / noise"""
    sinr: Any
    rate: Any
    """As far as the link has use for it."""
    cost: Any
    """The neighbours' loss, and the toll."""
    pull: Any
    """ln(what more power gains / what it costs)"""


class Advice(NamedTuple):
    """How a network steers a revision. Zeros leave it to the rule."""

    score: Any
    sharpness: Any
    pace: Any
    level: Any
    worth: Any
    saturation: Any


class Backend(Protocol):
    xp: Any
    """`numpy` or `torch`"""

    def luck(self) -> Luck: ...
    def match(self, score: Any) -> Any: ...
    def exchange(self, edges: Edges, *plans: Any) -> Any: ...


def chances(backend: Backend, now: Situation, score: Any) -> Any:
    return backend.match(score * now.active + _MOST_SCORE * (now.active - 1))


def hear(backend: Backend, habits: Habits, now: Situation, plan: Plan) -> Heard:
    """A link that needs only so much rate counts part of its own signal as noise, which caps its SINR."""
    xp, chance = backend.xp, chances(backend, now, plan.score)
    power, worth = now.limit * xp.exp(plan.level), now.worth * xp.exp(plan.worth)
    signal = now.gain * power + _TINY
    own_noise = signal * now.saturation * xp.exp(plan.saturation)
    rise, loss, slope = backend.exchange(now.edges, chance * power, power, signal, own_noise, chance * worth)
    floor, at_enb = rise + own_noise, now.enb_gain * power
    useful = signal / floor
    gained, paid = useful * rise / (floor + signal), (slope + habits.toll * at_enb / (1 + at_enb)) / worth
    cost = (loss + habits.toll * xp.log1p(at_enb)) / worth
    return Heard(chance, rise, signal / rise, xp.log1p(useful), cost, xp.log((gained + _TINY) / (paid + _TINY)))


def revise(backend: Backend, habits: Habits, now: Situation, plan: Plan, heard: Heard, advice: Advice) -> Plan:
    """Scores move part of the way to the net gain, and powers move towards where gain and cost balance."""
    xp, luck = backend.xp, backend.luck()
    wanted = now.sharpness * xp.exp(advice.sharpness) * (heard.rate - heard.cost) + luck.jitter + advice.score
    pace = habits.pace / (habits.pace + (1 - habits.pace) * xp.exp(-advice.pace))
    wanted = xp.clip(_KNEE * xp.arcsinh(wanted / _KNEE), -_MOST_SCORE, _MOST_SCORE)
    score = plan.score + luck.moving * pace * (wanted - plan.score)
    level = plan.level
    if now.sets_power:
        step = xp.maximum(habits.step * xp.tanh(heard.pull / 3), xp.log(habits.least_sinr / heard.sinr))
        level = xp.clip(level + step + advice.level, _LEAST_LEVEL, 0)
    return Plan(score, level, advice.worth, advice.saturation)
