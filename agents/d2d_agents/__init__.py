"""Learned agents for d2d_env. Only the `sb3` subpackage needs torch."""

from d2d_agents.loading import load_policy

__all__ = ["load_policy"]
