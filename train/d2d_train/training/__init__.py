"""Training an agent: `train` is `d2d train` as a function."""

from d2d_train.training.start import train

__all__ = ["train"]
