"""Radio resource allocation in device-to-device networks, as PettingZoo and Gymnasium environments."""

from typing import Any

from d2d_env.base.errors import InputError
from d2d_env.compat import alias_moved_modules
from d2d_env.files import save_network
from d2d_env.loading import load_network
from d2d_env.model.devices import Devices
from d2d_env.model.layout import Layout
from d2d_env.model.measurements import Measurements, Outcome
from d2d_env.model.network import Allocation, Network
from d2d_env.model.rate import Shannon
from d2d_env.registry import DEFAULT_TASK, make_task, register
from d2d_env.sim.memory import check_memory
from d2d_env.task import Task
from d2d_env.tasks import BUILT_IN
from d2d_env.views.aec import AECEnv
from d2d_env.views.batched import BatchedEnv
from d2d_env.views.decoder import Decoder
from d2d_env.views.neighbourhood import Neighbourhood
from d2d_env.views.parallel import ParallelEnv
from d2d_env.views.policy_rng import policy_rng
from d2d_env.world.episodes import Episodes
from d2d_env.world.split import stack_part

__version__ = "0.3.0"

__all__ = [
    "Allocation",
    "Decoder",
    "Devices",
    "InputError",
    "Layout",
    "Measurements",
    "Neighbourhood",
    "Network",
    "Outcome",
    "Shannon",
    "Task",
    "batched_env",
    "drop",
    "env",
    "load_network",
    "parallel_env",
    "policy_rng",
    "register",
    "save_network",
    "stack_part",
]

alias_moved_modules()

for _name, _task in BUILT_IN.items():
    register(_name, _task)


def parallel_env(task: str | Task = DEFAULT_TASK, **options: Any) -> ParallelEnv:
    """Return a PettingZoo environment in which all agents move at once.

    Each receiver is an agent. It observes `[link, rb, feature]` and acts with `[link, rb]` in [-1, 1], for its own
    links. An entry of -1 leaves the resource block (RB) unused, and 1 sends at full power.

    Args:
        task: A registered id such as "Overlay-v0", or a `Task`.
        **options: The task's options, which `d2d list TASK` prints. There are also `network`, which is a `Network`,
            a list of them or a file's path; `training`, for episodes that evaluation never sees; and `render_mode`.

    Raises:
        InputError: If the task or an option is unknown, or an option is out of range.

    Example:
        >>> env = parallel_env("Overlay-v0", num_rbs=4)
        >>> observations, infos = env.reset(seed=0)
        >>> observations["d2d_0"].shape
        (1, 4, 8)
        >>> actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
    """
    return ParallelEnv(task, 1, **options)


def batched_env(task: str | Task = DEFAULT_TASK, num_envs: int = 256, **options: Any) -> BatchedEnv:
    """Return `parallel_env` on many networks at once, so that every value has a leading axis of `num_envs`.

    Environment i plays episode i of the seed. All episodes end together, and `reset` starts the next ones.

    Args:
        task: A registered id such as "Overlay-v0", or a `Task`.
        num_envs: How many networks are played side by side.
        **options: Those of `parallel_env`, and `threads`, which is chosen by the batch's size if it is left out.

    Raises:
        InputError: If an option is wrong, or the batch needs more than the option `memory_limit_gb` allows.

    Example:
        >>> envs = batched_env("Overlay-v0", num_envs=16, num_rbs=4)
        >>> observations, infos = envs.reset(seed=0)
        >>> observations["d2d_0"].shape
        (16, 1, 4, 8)
    """
    return BatchedEnv(task, num_envs, **options)


def env(task: str | Task = DEFAULT_TASK, **options: Any) -> AECEnv:
    """Return a PettingZoo environment in which agents take turns, and each sees what the earlier ones chose.

    Args:
        task: A registered id such as "Overlay-v0", or a `Task`.
        **options: Those of `parallel_env`.

    Raises:
        InputError: If the task or an option is unknown, or an option is out of range.

    Example:
        >>> turns = env("Overlay-v0")
        >>> turns.reset(seed=0)
        >>> turns.step(turns.action_space("d2d_0").sample())
        >>> turns.agent_selection
        'd2d_1'
    """
    return AECEnv(task, 1, **options)


def drop(task: str | Task = DEFAULT_TASK, seed: int = 0, episode: int = 0, **options: Any) -> Network:
    """Return the radio network with which an episode starts, without making an environment.

    Args:
        task: A registered id such as "Overlay-v0", or a `Task`.
        seed: The seed that `env.reset(seed=...)` would get.
        episode: Which episode of that seed, counted from 0.
        **options: The task's options. `d2d list TASK` prints them.

    Raises:
        InputError: If an option is unknown or out of range.

    Example:
        >>> drop("Overlay-v0", num_rbs=4).gain.shape
        (8, 9, 4)
    """
    episodes = Episodes(make_task(task, **options))
    check_memory(episodes.task, episodes.size(), 1)
    return episodes.network(seed, episode)
