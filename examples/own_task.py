"""A task of your own. From this folder: d2d evaluate own_task:Fair --policy iwf --policy iadrmp"""

import numpy as np

import d2d_env
from d2d_env.options import Positive, PositiveCount
from d2d_env.tasks.overlay import Overlay


class Fair(Overlay):
    """Proportional fairness on Overlay's networks."""

    score_name = "sum of log rates"
    paper = ""
    reward_unit = 1.0

    d2d_per_cell: PositiveCount = 12
    """A new default."""
    floor_rate: Positive = 0.1
    """A new option. It is added to every rate, in bit/s/Hz, so that silence has a finite cost."""

    def score(self, outcome: d2d_env.Outcome) -> np.ndarray:
        return np.log(outcome.rate + self.floor_rate).sum(axis=-1)


d2d_env.register("Fair-v0", Fair)

if __name__ == "__main__":
    env = d2d_env.parallel_env("Fair-v0", floor_rate=0.5)
    env.reset(seed=0)
    env.step({agent: np.ones(env.action_space(agent).shape) for agent in env.agents})
    print(f"{env.task.score_name} at full power: {env.score:.1f}")
