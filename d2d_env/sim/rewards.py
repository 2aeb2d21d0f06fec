"""The `reward=` option."""

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.model.checks import checked_reward
from d2d_env.model.measurements import Measurements
from d2d_env.sim.engine import Engine
from d2d_env.task import Task


def rewards_of(task: Task, engine: Engine, measured: Measurements, score: Array, credit_links: bool) -> Array:
    """[network, agent] for the engine's latest step, or [network, row] with `credit_links`."""
    roster, unit = measured.batch.roster, task.reward_scale(measured.rate.shape[1])
    if task.reward == "difference":
        starts = np.arange(roster.rows.size + 1) if credit_links else roster.starts
        return (score[:, None] - task.score(engine.without_each(starts, measured))) / unit
    if task.reward == "score":
        rewards = score / (unit * roster.rows.size)
    elif isinstance(task.reward, str):
        rewards = task.paper_reward(measured)
    else:
        rewards = checked_reward(task.reward(measured), (len(score), len(roster.agents)))
    if rewards.ndim == 1:
        rewards = rewards[:, None].repeat(len(roster.agents), axis=1)
    return rewards[:, roster.agent_of_row] if credit_links else rewards
