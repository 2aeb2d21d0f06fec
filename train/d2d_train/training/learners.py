"""From settings to an SB3 model on the link environment, and from that model to an agent."""

import math
from typing import Any

from stable_baselines3 import SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule

from d2d_agents.agent import Agent, Description, Play
from d2d_agents.head import Head, Kind
from d2d_agents.sb3 import LinkVecEnv
from d2d_agents.sb3.actor_critic import EquivariantActorCritic
from d2d_agents.sb3.head_env import HeadEnv
from d2d_agents.sb3.link_ppo import LinkPPO
from d2d_agents.sb3.pathwise import Pathwise
from d2d_agents.sb3.q_learning import EquivariantQ, LinkDQN
from d2d_agents.sb3.soft_actor_critic import EquivariantSoftActorCritic
from d2d_env import InputError, Task
from d2d_env.tasks.overlay import Overlay
from d2d_env.tasks.underlay import Underlay
from d2d_train.algos.memory import check_learner_memory, replay_size
from d2d_train.training.settings import Settings

_OWN_HEAD: dict[str, Kind] = {"dqn": "discrete", "sac": "continuous", "pathwise": "scaled"}


def _check_pathwise(task: Task) -> None:
    if task.problem not in (Overlay.problem, Underlay.problem) or task.power != "agent":
        raise InputError('pathwise fits Overlay-v0, Underlay-v0 and Mobility-v0 with power="agent". Here, use ppo.')
    if callable(task.reward):
        raise InputError("pathwise climbs the sum rate, and would ignore a reward function. To learn from it, use ppo.")


def make_env(task: Task, network: Any, settings: Settings, training: bool = True) -> HeadEnv:
    if task.interface != "standard":
        raise InputError('d2d train builds its own inputs from the standard observations: drop interface="compact".')
    options: dict[str, Any] = {
        "actions": "discrete" if settings.algo == "dqn" else "continuous",
        "max_cycles": settings.episode_steps,
    }
    if settings.algo == "pathwise":
        _check_pathwise(task)
        options["reward"] = "score"
    links = LinkVecEnv(task, settings.networks, network, threads=1, training=training, **options)
    simulator = links.simulator
    if simulator.num_features < len(simulator.features):
        raise InputError(f"d2d train needs the features {simulator.features} first; observation= may only append more.")
    kind = _OWN_HEAD.get(settings.algo, "spread" if simulator.actions.several_rbs else "pick")
    return HeadEnv(
        links,
        Head.of(simulator, kind, settings.reference, settings.offsets_db, settings.slack_db),
        settings.algo == "mappo",
    )


def _even_batch(samples: int, wanted: int) -> int:
    """The divisor of `samples` nearest in ratio to `wanted`, so that no update is made from a small remainder."""
    small = [size for size in range(2, math.isqrt(samples) + 1) if samples % size == 0]
    divisors = sorted({*small, *(samples // size for size in small), samples})
    return min(divisors, key=lambda size: max(size / wanted, wanted / size))


def make_model(env: HeadEnv, settings: Settings, seed: int) -> BaseAlgorithm:
    check_learner_memory(env, settings)
    common: dict[str, Any] = {
        "env": env,
        "learning_rate": LinearSchedule(settings.learning_rate, settings.learning_rate / 30, 1.0),
        "seed": seed,
        "device": "cpu",
        "policy_kwargs": {
            "head": env.head,
            "num_inputs": env.num_inputs,
            "width": settings.width,
            "depth": settings.depth,
        },
    }
    if settings.algo == "pathwise":
        return Pathwise(**common)
    common["gamma"] = settings.gamma
    if settings.algo in ("ppo", "mappo"):
        rollout = max(settings.episode_steps, 2)
        return LinkPPO(
            EquivariantActorCritic,
            n_steps=rollout,
            batch_size=_even_batch(rollout * env.num_envs, settings.batch_size),
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda,
            ent_coef=settings.entropy,
            **common,
        )
    common |= {
        "buffer_size": replay_size(settings, env.num_envs),
        "batch_size": settings.batch_size,
        "learning_starts": min(4 * env.num_envs, settings.steps // 4),
        "train_freq": 1,
        "gradient_steps": max(1, round(settings.replays * env.num_envs / settings.batch_size)),
    }
    if settings.algo == "dqn":
        return LinkDQN(EquivariantQ, target_update_interval=20 * env.num_envs, exploration_final_eps=0.15, **common)
    return SAC(EquivariantSoftActorCritic, ent_coef=settings.entropy, **common)


def as_agent(model: Any, env: HeadEnv, settings: Settings) -> Agent:
    """A copy of the model's actor."""
    simulator = env.simulator
    description = Description(
        problem=simulator.task.problem,
        power=simulator.task.power,
        features=simulator.features,
        num_features=simulator.num_features,
        level_range_db=simulator.task.level_range_db,
        head=env.head,
        play=Play(**settings.model_dump(include=set(Play.model_fields))),
    )
    return Agent(description, {name: value.numpy().copy() for name, value in model.policy.network.state_dict().items()})
