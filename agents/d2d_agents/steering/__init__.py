"""Agents whose network steers an untrained rule. docs/steering.md describes them."""
