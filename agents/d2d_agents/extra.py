"""The optional learning libraries."""

from importlib.util import find_spec

from d2d_env import InputError


def has_train_extra() -> bool:
    return all(find_spec(name) for name in ("torch", "stable_baselines3", "tensorboard", "threadpoolctl"))


def require_train_extra(purpose: str) -> None:
    if not has_train_extra():
        raise InputError(f'{purpose} needs the train extra, d2d-env[train]: in a clone, run pip install ".[train]".')
