"""A task's state in time, such as queues. `Task.start_state` says what it may hold."""

import numpy as np

from d2d_env._accel.streams import Streams
from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.model.batch import Batch
from d2d_env.model.measurements import Measurements
from d2d_env.task import Task


class TaskState:
    """Without `streams` the task has none. `active` is the engine's record of which links may send."""

    def __init__(self, task: Task, batch: Batch, streams: Streams | None, active: Array) -> None:
        self.task, self._streams, self._active = task, streams, active
        started = {} if streams is None else task.start_state(batch, streams)
        self.arrays = {name: np.array(value, order="C") for name, value in started.items()}
        for name, array in self.arrays.items():
            shape = active.shape if name in ("active", "weight") else (len(active), *array.shape[1:])
            if array.shape != shape:
                raise InputError(f"start_state gave {name!r} the shape {array.shape}; it must be {shape}.")
        self._publish()

    def _publish(self) -> None:
        if "active" in self.arrays:
            self._active[:] = self.arrays["active"]

    def advance(self, measured: Measurements) -> None:
        if self._streams is not None:
            self.task.advance_state(measured, self._streams)
            self._publish()

    def attach(self, measured: Measurements) -> None:
        measured.state = self.arrays
        if "weight" in self.arrays:
            measured.weight = self.arrays["weight"].copy()

    def weigh(self, batch: Batch) -> Batch:
        """`batch` with the state's weights, if it has any."""
        return batch.replace(weight=self.arrays["weight"].astype(np.float64)) if "weight" in self.arrays else batch
