"""What a release does, as data. Run with that release installed to write the fixtures that later ones must match.

python tests/released/record.py

Beside these, programs.json holds the Python of that release's pages and examples. bench.json and reproduction.json are
its output. Its other formats are in tests/env/files/data, tests/train/cli/version-1 and tests/train/fixtures.
"""

import importlib
import inspect
import json
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import typer

import d2d_env
from d2d_train.cli import app

HERE = Path(__file__).parent
TASKS = ("Multicell", "Overlay", "Underlay", "HetNet", "ModeSelection", "Admission", "Mobility")
VARIANTS = {
    "default": {},
    "discrete": {"actions": "discrete", "reward": "difference", "update_probability": 0.6},
    "moving": {"speed_mps": 900.0, "step_s": 0.1, "carrier_hz": 1e6, "delay_steps": 0, "reward": "score"},
    "closed-loop": {"power": "closed-loop", "speed_mps": 5.0, "num_cells": 2, "training": True},
    "other-channel": {"fading": "rayleigh", "shadowing_db": 3.0, "cell_shape": "disc", "power": "fixed"},
    "site": {"network": str(HERE / "site.csv"), "speed_mps": 20.0, "num_rbs": 6},
}
CASES = [f"{task}/{variant}" for task in TASKS for variant in VARIANTS]
FIELDS = ("gain", "mean_gain", "noise_w", "max_power_w", "mask_w", "limit_w", "target_sinr", "weight", "rb_power_w")
PACKAGES = ("d2d_env", "d2d_env.files", "d2d_baselines", "d2d_agents", "d2d_agents.sb3", "d2d_train.evaluation")


def sample(array, count):
    flat = np.asarray(array).reshape(-1)
    return flat[np.random.default_rng(0).permutation(flat.size)[:count]]


def play(case):
    """Two episodes of three steps in each of two environments, under fixed actions."""
    task, variant = case.split("/")
    envs = gymnasium.make_vec(f"d2d/{task}-v0", num_envs=2, max_cycles=3, **VARIANTS[variant]).unwrapped
    rng, space = np.random.default_rng(1), envs.action_space
    observations = [envs.reset(seed=7)[0]]
    rewards, scores, repairs, states, networks = [], [], [], [], []
    for _ in range(7):
        draws = rng.random(space.shape)
        if variant == "discrete":
            actions = (draws * space.nvec).astype(int) if hasattr(space, "nvec") else (draws * space.high).astype(int)
        else:
            actions = np.where(rng.random(space.shape) < 0.3, -1, 2 * np.sqrt(draws) - 1).astype(np.float32)
        observation, reward, _, _, info = envs.step(actions)
        observations.append(observation)
        rewards.append(reward), scores.append(info["score"]), repairs.append(info["repairs"])
        states.append(envs.state())
        networks += [sample(getattr(envs.network, field), 6) for field in FIELDS]
    return {
        "observations": sample(observations, 600),
        "feature_means": np.mean(observations, axis=(1, 2, 3), dtype=np.float64),
        "states": sample(states, 100),
        "rewards": np.array(rewards),
        "scores": np.array(scores),
        "repairs": np.array(repairs),
        "networks": np.concatenate(networks),
    }


def parameters_of(thing):
    try:
        return list(inspect.signature(thing).parameters)
    except (TypeError, ValueError):
        return []


def surface(tasks=TASKS, packages=PACKAGES):
    """Public names with their parameters, options with their defaults, policies and flags."""
    from d2d_baselines.catalog import algorithms, options_model

    names = {}
    for package in packages:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            names[f"{package}:{name}"] = [] if name == "Task" else parameters_of(thing)
            for member, value in vars(thing).items() if inspect.isclass(thing) else ():
                if not member.startswith(("_", "model_")):
                    names[f"{package}:{name}.{member}"] = parameters_of(value) if inspect.isfunction(value) else []
    commands = typer.main.get_command(app).commands
    return {
        "names": names,
        "options": {task: d2d_env.parallel_env(f"{task}-v0").task.model_dump(mode="json") for task in tasks},
        "policies": {name: list(options_model(each).model_fields) for name, each in algorithms().items()},
        "flags": {
            name: [flag for each in command.params for flag in each.opts + each.secondary_opts if flag[0] == "-"]
            for name, command in commands.items()
        },
    }


if __name__ == "__main__":
    played = {f"{case}/{name}": values for case in CASES for name, values in play(case).items()}
    np.savez_compressed(HERE / "dynamics.npz", **played)
    (HERE / "surface.json").write_text(json.dumps(surface(), indent=1) + "\n")
    (HERE / "network.pickle").write_bytes(pickle.dumps(d2d_env.drop("Overlay-v0", d2d_per_cell=2, num_rbs=2)))
