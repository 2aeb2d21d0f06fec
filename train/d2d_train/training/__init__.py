"""`d2d train`: settings, the learning loop, checkpoints and curves."""
