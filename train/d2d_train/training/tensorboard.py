"""Validation scores for TensorBoard. Each policy is a TensorBoard run of its own, so that all share one chart."""

import re
import time
from collections.abc import Iterable
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter


class ScoreWriter:
    def __init__(self, folder: Path, policies: Iterable[str]) -> None:
        if folder.exists():  # TensorBoard orders files by the second in their names, so a resumed run's must be later.
            time.sleep(1.01 - time.time() % 1)
        self._writers = {name: SummaryWriter(folder / re.sub(r"[^\w+=.-]", "_", name)) for name in policies}

    def add(self, scores: dict[str, float], steps: int) -> None:
        for name, score in scores.items():
            self._writers[name].add_scalar("validation/score", score, steps)
            self._writers[name].flush()

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()
