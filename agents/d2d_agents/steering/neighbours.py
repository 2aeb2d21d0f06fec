"""A recurrent network that steers `neighbour-rule`: in each round it reads the messages, and advises the revision."""

from typing import Any, Literal

import numpy as np

from d2d_agents.network import Weights, forward
from d2d_agents.steering.base import Reader, Steerer
from d2d_agents.steering.inputs import Moment
from d2d_baselines.pricing.problem import Habits
from d2d_baselines.pricing.rounds import Advice, Plan, Situation, hear, revise
from d2d_baselines.pricing.negotiation import Negotiation
from d2d_baselines.stepwise import Seen
from d2d_env.base.arrays import Array
from d2d_env.sim.simulator import Simulator

NUM_OWN, NUM_HEARD = 4, 13
"""The inputs that a step adds to the named ones, and those that a round adds. Stored weights depend on both lists."""
_BOUNDS = np.array(Advice(score=24, sharpness=4, pace=8, level=4, worth=4, saturation=6), "f4").reshape(-1, 1, 1, 1)
NUM_ADVISED = len(_BOUNDS)
"""The network's other outputs are the link's memory, which it reads in the next round."""


class Negotiating(Reader):
    """Everything but the weights. The agent keeps the rule's constants as they were in training."""

    kind: Literal["negotiating"] = "negotiating"
    habits: Habits


class NegotiatingAgent(Steerer[Negotiating]):
    def player(self, simulator: Simulator, rng: np.random.Generator) -> "Negotiator":
        """For the episodes that have just been reset."""
        return Negotiator(self.description, self.weights, Seen.at_start(simulator, rng))


def steered_round(backend: Any, habits: Habits, now: Situation, inputs: Any, plan: Plan, memory: Any) -> Any:
    """The next plan and memory. The `Backend` also has `network`, from parts of the inputs to `[output, ...]`."""
    xp, heard = backend.xp, hear(backend, habits, now, plan)
    cost, margin = xp.log1p(heard.cost), xp.log(heard.sinr)
    surplus = xp.tanh(margin + xp.log(now.saturation + 1e-3))
    planes = (
        *(heard.chance, xp.tanh(plan.score / 10), plan.level / 4, plan.worth, xp.log(heard.rise) / 4 - 0.5),
        *(heard.rate / 2 - 1, cost, xp.tanh(heard.pull / 3), xp.tanh((heard.rate - heard.cost) / 3)),
        *(xp.tanh(margin / 5), surplus, heard.chance * surplus, heard.chance * cost),
    )
    out = backend.network([inputs, xp.stack(planes, -1), memory])
    advice = Advice(*xp.tanh(out[:NUM_ADVISED] / 4) * xp.asarray(_BOUNDS))
    return revise(backend, habits, now, plan, heard, advice), xp.moveaxis(xp.tanh(out[NUM_ADVISED:]), 0, -1)


class Negotiator(Negotiation):
    """One batch of episodes in play."""

    def __init__(self, own: Negotiating, weights: Weights, seen: Seen) -> None:
        super().__init__(seen, own.habits)
        self._own, self._weights, self._means = own, weights, dict[str, Array]()
        self._rng = seen.rng.spawn(1)[0]  # The rule draws just what it would alone.
        self.memory = np.zeros((*self.plan.score.shape, len(weights["per_rb.weight"]) - NUM_ADVISED), np.float32)

    def inputs(self, now: Situation) -> Array:
        """[network, row, rb, input]: those that stay the same through a step's rounds. Call once per step."""
        seen, names = self.seen, self._own.inputs
        moment = Moment(seen.rows.swapaxes(1, 2), self._own.features, seen.task, self._means, self._rng)
        inputs = np.empty((*now.gain.shape, len(names) + NUM_OWN), np.float32)
        inputs[..., : len(names)] = moment.named(names).transpose(1, 3, 2, 0)
        at_enb = seen.is_enb.repeat(np.diff(seen.starts))[:, None]
        own = at_enb, np.log(now.worth), np.log(now.saturation + 1e-3).clip(max=2), np.log1p(now.gain * now.limit)
        for index, plane in enumerate(own, len(names)):
            inputs[..., index] = plane
        return inputs

    def network(self, parts: list[Array]) -> Array:
        inputs = np.concatenate(parts, axis=-1)
        out = forward(self._weights, inputs.reshape(-1, *inputs.shape[2:]))[0]
        return np.ascontiguousarray(np.moveaxis(out, -1, 0)).reshape(-1, *inputs.shape[:3])

    def negotiate(self, now: Situation) -> Plan:
        inputs, plan = self.inputs(now), self.plan
        for _ in range(self.habits.rounds):
            plan, self.memory = steered_round(self, self.habits, now, inputs, plan, self.memory)
        return plan
