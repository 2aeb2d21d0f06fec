"""The memory that a learner needs beside its simulator, checked before it allocates."""

import math

from d2d_agents.sb3.head_env import HeadEnv
from d2d_baselines.pricing.habits import Habits
from d2d_env import InputError
from d2d_env.sim.simulator import Simulator
from d2d_train.training.settings import Settings


def replay_size(settings: Settings, num_links: int) -> int:
    """A replay buffer need not outgrow the run."""
    return max(min(settings.buffer_size, settings.steps + 2 * num_links), num_links)


def check_learner_memory(env: HeadEnv, settings: Settings) -> None:
    """Count two float32 copies of each kept decision's inputs, and the activations of one update."""
    num_rbs, inputs = env.observation_space.shape or ()
    if settings.algo in ("dqn", "sac"):
        kept, batch, cause = replay_size(settings, env.num_envs), settings.batch_size, "buffer_size"
    elif settings.algo == "pathwise":
        kept, batch, cause = env.num_envs, env.num_envs, "networks"
    else:
        kept, cause = settings.episode_steps * env.num_envs, "episode_steps or train.networks"
        batch = min(settings.batch_size, kept)
    kept_gb = 8 * kept * num_rbs * inputs / 1e9
    units = settings.width * (settings.depth + 1) + env.head.outputs[0]
    update_gb = 12 * max(batch, env.num_envs) * num_rbs * units / 1e9
    if update_gb > kept_gb:
        cause = f"{'batch_size' if batch > env.num_envs else 'networks'} or train.width"
    _check(kept_gb + update_gb, env.simulator.task.memory_limit_gb, cause)


def check_evolution_memory(simulators: list[Simulator], settings: Settings) -> None:
    """Each network has weights of its own, in several copies, and about 40 inputs per RB."""
    weights = settings.width * (50 + 3 * settings.width * settings.depth)
    entries = max(each.roster.rows.size * each.num_rbs for each in simulators)
    needed_gb = settings.networks * (40 * weights + 12 * entries * (40 + settings.width)) / 1e9
    _check(needed_gb, simulators[0].task.memory_limit_gb, "networks or train.width")


def check_ascent_memory(simulators: list[Simulator], settings: Settings, habits: Habits) -> None:
    """Each round keeps its inputs and activations for the gradient, and each variant its edges."""
    entries = [settings.networks * each.roster.rows.size * each.num_rbs for each in simulators]
    edges = sum(size * min(habits.neighbours, each.num_links) for size, each in zip(entries, simulators, strict=True))
    kept = max(entries) * habits.rounds * (200 + 2 * settings.width * (settings.depth + 1))
    _check(4 * (kept + 3 * edges) / 1e9, simulators[0].task.memory_limit_gb, "networks, train.rounds or train.width")


def _check(needed_gb: float, limit_gb: float, cause: str) -> None:
    if needed_gb > limit_gb:
        raise InputError(
            f"Training needs about {needed_gb:.3g} GB, over the limit of {limit_gb:g} GB. Lower train.{cause}, or "
            f"raise the limit with the option memory_limit_gb={math.ceil(needed_gb)}."
        )
