"""What is played, both to record the second release (commit 8c6805d) and to check a later one against it.

Networks are small and episodes short, so that rounding on another CPU has no time to grow into another trajectory.
"""

import importlib
import runpy
from pathlib import Path

import gymnasium
import numpy as np

import d2d_env
from d2d_env.files import read_network_file
from d2d_train.evaluation import play_episode

HERE = Path(__file__).parent
FIRST = runpy.run_path(str(HERE.parent / "record.py"))
sample = FIRST["sample"]

SMALL = {
    "Multicell": {"num_cells": 2, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 6, "target_db": 20},
    "Overlay": {"num_rbs": 3, "d2d_per_cell": 5, "cell_radius_m": 200},
    "Underlay": {"num_rbs": 3, "d2d_per_cell": 5, "cell_radius_m": 200},
    "HetNet": {"num_cells": 2, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 3},
    "ModeSelection": {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3},
    "Admission": {"num_rbs": 3, "d2d_per_cell": 15},
    "Mobility": {"num_cells": 1, "num_rbs": 3, "d2d_per_cell": 5, "cell_radius_m": 200},
    "LinkScheduling": {"num_links": 10, "side_m": 150},
    "V2X": {"num_vehicles": 6, "num_rbs": 3, "payload_bytes": 3000},
    "Traffic": {"num_cells": 2, "num_rbs": 2, "cellular_per_cell": 3, "d2d_per_cell": 4, "deadline_steps": 3},
}
TASKS = tuple(SMALL)
PACKAGES = (*FIRST["PACKAGES"], "d2d_agents.differentiable")

_SITE = {"network": str(HERE.parent / "site.csv"), "num_rbs": 6}
_DRIVE = {"network": str(HERE / "drive.csv"), "step_s": 0.25, "num_rbs": 2}
_DISCRETE = {"actions": "discrete", "reward": "difference", "update_probability": 0.6}
_CHANNELS = {
    "3gpp": {"channel": "3gpp"},
    "3gpp-micro": {"channel": "3gpp", "cell_radius_m": 120, "carrier_hz": 3.5e9, "fading": "rayleigh"},
    "wrap-around": {"wrap_around": True, "num_cells": 3, "speed_mps": 20.0},
    "errors": {"measurement_error_db": 3.0, "sounding": False, "reward": "difference"},
}
DYNAMICS = {
    "LinkScheduling/default": {},
    "LinkScheduling/discrete": _DISCRETE,
    "LinkScheduling/fairness": {"fairness": True},
    "LinkScheduling/fairness-difference": {"fairness": True, "sounding": True, "reward": "difference"},
    "LinkScheduling/sounding": {"sounding": True, "gap_db": 3, "reward": "score"},
    "LinkScheduling/power": {"power": "agent", "sounding": True, "reward": "difference"},
    "LinkScheduling/moving": {"speed_mps": 9.0, "shadowing_db": 8, "fading": "rayleigh", "wrap_around": True},
    "LinkScheduling/3gpp": {"channel": "3gpp", "measurement_error_db": 2.0},
    "LinkScheduling/site": _SITE | {"num_rbs": None},
    "V2X/default": {},
    "V2X/discrete": _DISCRETE,
    "V2X/crowded": SMALL["V2X"] | {"v2i_weight": 0.3, "sounding": True, "delay_steps": 1},
    "V2X/own-reward": {"shared_reward": False, "num_rbs": 6, "payload_bytes": 500, "measurement_error_db": 2.0},
    "V2X/score": {"reward": "score", "payload_bytes": 500, "training": True},
    "Traffic/default": {"max_cycles": 12},
    "Traffic/discrete": SMALL["Traffic"] | _DISCRETE,
    "Traffic/quota": SMALL["Traffic"] | {"quota": 2, "sounding": True, "duty": 1.0, "reward": "difference"},
    "Traffic/ofpc": SMALL["Traffic"] | {"power": "ofpc", "packets_per_s": 400, "reward": "score"},
    "Traffic/3gpp": SMALL["Traffic"] | {"channel": "3gpp", "wrap_around": True, "num_cells": 3},
    "Traffic/site": _SITE | {"deadline_steps": 2},
    **{
        f"{task}/{name}": SMALL[task] | options
        for task in ("Multicell", "Underlay", "ModeSelection")
        for name, options in _CHANNELS.items()
    },
    "HetNet/errors": _CHANNELS["errors"],
    "Admission/errors": {"measurement_error_db": 3.0, "sounding": True},
    "Mobility/errors": _CHANNELS["errors"],
    "Mobility/recorded-positions": _DRIVE,
    "Traffic/recorded-positions": _DRIVE | {"deadline_steps": 2, "packets_per_s": 100, "burst_s": 1.0},
    "Mobility/recorded-gains": {"network": "gains.npy"},
    **{f"{task}/compact": {"interface": "compact"} for task in TASKS},
    "LinkScheduling/compact-power": {"interface": "compact", "power": "agent", "sounding": True},
    "Traffic/compact-quota": SMALL["Traffic"] | {"interface": "compact", "quota": 2, "sounding": True},
}

NETWORKS = {
    **{task: (task, options) for task, options in SMALL.items()},
    "wrap-around": ("Overlay", {"num_cells": 3, "d2d_per_cell": 2, "num_rbs": 2, "wrap_around": True}),
}

SMALL_VARIANTS = {
    **SMALL,
    "LinkScheduling/fairness": SMALL["LinkScheduling"] | {"fairness": True},
    "LinkScheduling/power": SMALL["LinkScheduling"] | {"power": "agent", "sounding": True},
    "Traffic/sounding": SMALL["Traffic"] | {"sounding": True},
    "Overlay/errors": SMALL["Overlay"] | {"measurement_error_db": 2.0},
}
_ON_ALL = ("local-rule", "central", "random", "compact-random", "compact-greedy:move=0.3")
_OWN_POLICIES = {
    "Multicell": ("best-response+foschini-miljanic",),
    "Overlay": ("iadrmp", "wmmse", "fp"),
    "Underlay": ("iadrmpic",),
    "HetNet": ("tremp",),
    "ModeSelection": ("mininterf+utility-max",),
    "Admission": ("cubs",),
    "Mobility": ("iadrmpic",),
    "LinkScheduling": ("fplinq", "greedy", "flashlinq", "itlinq", "itlinq-plus", "full-power"),
    "LinkScheduling/fairness": ("fplinq",),
    "V2X": ("max-v2v",),
    "Traffic": ("max-weight", "proportional-fair", "semi-persistent", "queued-bra", "queued-mininterf"),
    "Traffic/sounding": ("queued-best-response", "queued-tremp"),
}
POLICIES = [
    *((task, policy) for task in TASKS for policy in _ON_ALL),
    *((variant, "local-rule") for variant in SMALL_VARIANTS if variant not in TASKS),
    *((variant, policy) for variant, policies in _OWN_POLICIES.items() for policy in policies),
]
NEGOTIATING = ("Multicell", "HetNet", "LinkScheduling", "V2X", "Traffic")
STEPS = 6

RUNS = {
    "ppo": ("Multicell-v0", "ppo"),
    "mappo": ("Traffic-v0", "mappo"),
    "dqn": ("V2X-v0", "dqn"),
    "sac": ("Underlay-v0", "sac"),
    "pathwise": ("Overlay-v0", "pathwise"),
    "evolve": ("ModeSelection-v0", "evolve"),
    "negotiate": ("LinkScheduling-v0", "negotiate"),
    "own-score-ppo": ("own_score:LogRate", "ppo"),
    "own-score-evolve": ("own_score:LogRate", "evolve"),
}


def _random_actions(space, rng):
    draws = rng.random(space.shape)
    if isinstance(space, gymnasium.spaces.MultiDiscrete):
        return (draws * space.nvec).astype(int)
    if space.dtype.kind == "i":
        return (draws * (space.high + 1)).astype(int)
    is_off = rng.random(space.shape) < 0.3
    return np.where(is_off, -1, 2 * draws**0.25 - 1).astype(np.float32)


def play(case):
    """An episode and the start of the next in each of two environments, under fixed actions."""
    options = {name: value for name, value in ({"max_cycles": 4} | DYNAMICS[case]).items() if value is not None}
    if options.get("network") == "gains.npy":
        options["network"] = read_network_file(HERE / "gains.npy", axes="time,link,receiver,rb")
    envs = gymnasium.make_vec(f"d2d/{case.split('/')[0]}-v0", num_envs=2, **options).unwrapped
    rng = np.random.default_rng(1)
    observations = [envs.reset(seed=7)[0]]
    played = {name: [] for name in ("rewards", "scores", "repairs", "states", "networks")}
    results = {}
    for _ in range(options["max_cycles"] + 2):
        observation, reward, _, truncated, info = envs.step(_random_actions(envs.action_space, rng))
        observations.append(observation)
        played["rewards"].append(reward)
        played["scores"].append(info["score"])
        played["repairs"].append(info["repairs"])
        played["states"].append(sample(envs.state(), 8))
        played["networks"].extend(np.concatenate([sample(getattr(envs.network, f), 2) for f in FIRST["FIELDS"]]))
        if truncated.all():
            results = {f"last_{name}": values for name, values in info.items() if not name.startswith("_")}
    features = len(envs.simulator.menu.features) if "interface" in options else observation.shape[-1]
    observed = {
        "shape": np.array(observation.shape),
        "observations": sample(observations, 250),
        "feature_means": np.reshape(observations, (-1, features)).mean(axis=0, dtype=np.float64),
    }
    return observed | results | {name: np.array(values) for name, values in played.items()}


def network_of(name):
    task, options = NETWORKS[name]
    return d2d_env.drop(f"{task}-v0", seed=3, **options)


def small_env(variant, **options):
    """A task of `SMALL_VARIANTS`, or the user's own."""
    if variant == "own_score:LogRate":
        task = runpy.run_path(str(HERE / "own_score.py"))["LogRate"]()
        return d2d_env.parallel_env(task, max_cycles=STEPS, **SMALL["Overlay"], **options)
    variant = variant.removesuffix("-v0")
    return d2d_env.parallel_env(f"{variant.split('/')[0]}-v0", max_cycles=STEPS, **SMALL_VARIANTS[variant], **options)


def results_of(env, policy):
    """The score and the sum rate of two episodes. The rate shows a change that a count of links or packets hides."""
    episodes = [play_episode(env, policy, seed=5, episode=episode) for episode in range(2)]
    return {"score": [each.score for each in episodes], "sum_rate": [each.metrics["sum_rate"] for each in episodes]}


def resolve(name):
    """The object called "module:attribute"."""
    module, attribute = name.split(":")
    return getattr(importlib.import_module(module), attribute)
