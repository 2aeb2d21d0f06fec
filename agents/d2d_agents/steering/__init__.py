"""Agents whose network steers the task's `local-rule`. docs/agents.md describes them."""
