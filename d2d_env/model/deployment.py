"""What a user's file states about a network. A task supplies the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from d2d_env.base.arrays import Array, Immutable
from d2d_env.model.layout import Layout


@dataclass(frozen=True, eq=False)
class Trace(Immutable):
    """A deployment's recorded course: its positions or its gains at each of several times."""

    time_s: Array | None = None
    """[time], rising from 0. None means one sample per step."""
    tx_position_m: Array | None = None
    """[time, link, 2]; NaN while a device is away."""
    rx_position_m: Array | None = None
    """[time, receiver, 2]"""
    gain: Array | None = None
    """[time, link, receiver, rb or 1], linear."""

    def __len__(self) -> int:
        samples = self.tx_position_m if self.gain is None else self.gain
        assert samples is not None
        return len(samples)


@dataclass(frozen=True, eq=False)
class Deployment(Immutable):
    """A layout with whatever else its source states. A task supplies the rest to make a Network."""

    layout: Layout
    gain: Array | None = None
    """[link, receiver, rb or 1], linear. Without it the task draws a channel from the positions."""
    noise_w: Array | None = None
    """Broadcasts to [receiver, rb]."""
    max_power_w: Array | None = None
    """[link]; NaN leaves a link at the task's value."""
    num_rbs: int | None = None
    """Where the source states it. Otherwise the gains' RB axis counts, or if they are flat, the task's option."""
    fields: Mapping[str, Array] = field(default_factory=dict)
    """More fields of the network, such as `weight`, for `Network.replace`. They apply before the task equips it."""
    trace: Trace | None = None
    """With a trace, `layout` and `gain` are those of its start."""
    read_as: str = ""
    """The units and axes in which a file was read."""

    @property
    def stated_rbs(self) -> int | None:
        return self.num_rbs or (self.gain.shape[2] if self.gain is not None and self.gain.shape[2] > 1 else None)
