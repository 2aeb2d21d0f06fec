"""Learned agents for d2d_env: torch policies, SB3 glue and shipped weights."""
