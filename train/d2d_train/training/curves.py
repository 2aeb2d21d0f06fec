"""Validation scores for TensorBoard: the agent's, with the baselines' on the same chart."""

import re
import time
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter

import d2d_baselines
import d2d_env
from d2d_agents.agent import episode_scores
from d2d_env import InputError, Task
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_env.world.split import draws_channels

VALIDATION_SEED = 2**40
"""Above every training seed: neither learning nor evaluation meets these networks."""


def _baseline_score(spec: str, task: Task, network: Any, count: int, training: bool) -> float:
    env, policy, scores = d2d_env.parallel_env(task, network=network, training=training), d2d_baselines.make(spec), []
    for episode in range(count):
        observations, _ = env.reset(VALIDATION_SEED, {"episode": episode})
        policy.reset(env)
        while env.agents:
            observations = env.step(policy.act(observations))[0]
        scores.append(env.score)
    return float(np.mean(scores))


class Curves:
    """Scores `count` episodes of `network`, but no fixed channel twice. `training` picks the random stream."""

    def __init__(self, task: Task, network: Any, count: int, training: bool) -> None:
        if network and not draws_channels(task, network[0]):
            count = min(count, len(network))
        task = make_task(task, reward="paper", actions="continuous", update_probability=1.0)
        self.simulator = Simulator(task, count, network, threads=1, training=training)
        self.baselines = {}
        for spec in dict.fromkeys(("random", task.reference_policy, "local-rule")):
            try:
                self.baselines[spec] = _baseline_score(spec, task, network, count, training)
            except InputError:  # It does not fit these options, as when it sets powers and a power rule does too.
                continue

    def open(self, folder: Path) -> None:
        """Each policy is a TensorBoard run of its own, so that their curves share one chart."""
        if folder.exists():  # TensorBoard orders files by the second in their names, so a resumed run's must be later.
            time.sleep(1.01 - time.time() % 1)
        names = ["agent", *self.baselines]
        self.writers = {name: SummaryWriter(folder / re.sub(r"[^\w+=.-]", "_", name)) for name in names}

    def record(self, agent: Any, steps: int) -> dict[str, float]:
        scores = {"agent": float(episode_scores(agent, self.simulator, VALIDATION_SEED).mean())} | self.baselines
        for name, score in scores.items():
            self.writers[name].add_scalar("validation/score", score, steps)
            self.writers[name].flush()
        return scores

    def close(self) -> None:
        for writer in self.writers.values():
            writer.close()
