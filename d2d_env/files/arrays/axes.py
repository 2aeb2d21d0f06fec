"""Which axis of an array of gains is which. A reading is checked against the physics: own gains stand out."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from d2d_env.base.arrays import Array
from d2d_env.base.errors import InputError
from d2d_env.files.file_options import AXES, how_to_set
from d2d_env.model.plausibility import Margin, levels_db, own_gain_warnings, own_margin

Axes = tuple[str, ...]

_USUAL = {2: ("link", "receiver"), 3: ("link", "receiver", "rb"), 4: ("drop", "link", "receiver", "rb"), 5: AXES}
_DROPS_LAST = ("link", "receiver", "rb", "drop")
_MOST_RBS = 275
"""Of the widest 5G carrier."""
_MOST_FADING_DB = 7.5
"""Rayleigh fading has a standard deviation of 5.6 dB. More than this between slices means that devices have moved."""
_LEAST_MARGIN_DB = 10.0
"""By this much, even a few own gains stand out."""


def in_order(values: Array, axes: Axes) -> Array:
    """A view as [drop, time, link, receiver, rb]."""
    absent = [axis for axis in AXES if axis not in axes]
    return values[(..., *[None] * (len(AXES) - values.ndim))].transpose([[*axes, *absent].index(axis) for axis in AXES])


def _spread_db(gain: Array, axis: int) -> float:
    """The standard deviation of one path's gain along an axis, from a sample."""
    if gain.shape[axis] < 2:
        return 0.0
    sample = np.moveaxis(gain, axis, 0)[(slice(16),) * gain.ndim]
    return float(np.sqrt(levels_db(sample).var(axis=0, ddof=1).mean()))


@dataclass(frozen=True)
class GainArray:
    name: str
    gain: Array
    """Linear, with the file's axes."""
    receiver: Array | None
    """[link], if it is stated."""

    def sizes(self, axes: Axes) -> str:
        return ", ".join(f"{axis}={size}" for axis, size in itertools.zip_longest(axes, self.gain.shape, fillvalue=1))

    def _paths(self, axes: Axes) -> tuple[Array, Array] | None:
        """`gain[link, receiver, ...]` and `receiver[link]` in that reading, if the receivers fit it."""
        gain = np.moveaxis(in_order(self.gain, axes), (2, 3), (0, 1))
        if self.receiver is None:
            return (gain, np.arange(len(gain))) if gain.shape[0] == gain.shape[1] else None
        fits = self.receiver.shape == gain.shape[:1] and np.isin(self.receiver, np.arange(gain.shape[1])).all()
        return (gain, self.receiver.astype(np.int64)) if fits else None

    def _margin(self, axes: Axes) -> Margin | None:
        paths = self._paths(axes)
        return None if paths is None else own_margin(*paths)

    def _completed(self, link: int, receiver: int) -> Axes:
        """Drops come first or last, and RBs after the receivers, unless only the other order keeps devices in place."""
        rest = [axis for axis in range(self.gain.ndim) if axis not in (link, receiver)]
        if len(rest) == 1:
            names = ["rb" if rest == [2] else "drop"]
        elif len(rest) == 2:
            names = ["rb", "drop"] if rest == [2, 3] else ["drop", "rb"]
            spread_db = {name: _spread_db(self.gain, axis) for name, axis in zip(names, rest, strict=True)}
            if spread_db["rb"] > max(_MOST_FADING_DB, 1.3 * spread_db["drop"]):
                names.reverse()
        else:
            names = ["drop", "time", "rb"][: len(rest)]
        named = dict(zip([link, receiver, *rest], ["link", "receiver", *names], strict=True))
        return tuple(named[axis] for axis in range(self.gain.ndim))

    def _rivals(self, axes: Axes) -> list[tuple[Margin, Axes]]:
        """The readings with other link and receiver axes that the shape allows, the likeliest first."""
        orders = itertools.combinations if self.receiver is None else itertools.permutations
        taken = (axes.index("link"), axes.index("receiver"))
        readings = [
            self._completed(*pair)
            for pair in orders(range(self.gain.ndim), 2)
            if taken not in ((pair, pair[::-1]) if self.receiver is None else (pair,)) and self.gain.shape[pair[0]] > 1
        ]
        found = [(margin, each) for each in readings if (margin := self._margin(each)) is not None]
        return sorted(
            found,
            key=lambda rival: (-rival[0].mean_db * rival[0].stands_out, "link,receiver" not in ",".join(rival[1])),
        )

    def _better(self, axes: Axes) -> Axes | None:
        """A reading in which own gains stand out, if they do not in this one."""
        present = self._margin(axes)
        for margin, rival in self._rivals(axes)[:1]:
            if margin.stands_out and (present is None or present.mean_db < margin.mean_db / 3):
                return rival
        return None

    def _as_likely(self, axes: Axes) -> Axes | None:
        """Another reading that nothing rules out, as where gains are fading without path loss."""
        margin = self._margin(axes)
        if margin is None or margin.stands_out or margin.mean_db > _LEAST_MARGIN_DB:
            return None
        if len(axes) > 2 and (rivals := self._rivals(axes)):
            return rivals[0][1]
        if len(axes) == 3 and self.gain.shape[2] > 1:
            return ("link", "receiver", "drop")
        return None

    def choose(self, stated: Axes | None, must_be_stated: bool, may_lack_last: bool, warnings: list[str]) -> Axes:
        """The stated axes, or else the usual ones unless the gains show them to be wrong."""
        name, shape = self.name, self.gain.shape
        if stated is not None and len(stated) > len(shape) and not may_lack_last:
            raise InputError(f"axes={','.join(stated)} names {len(stated)} axes, but {name!r} has the shape {shape}.")
        axes = stated or _USUAL[len(shape)]
        better = self._better(axes)
        if stated is None and must_be_stated:
            raise InputError(
                f"{name!r} has the shape {shape}: name its axes in order, from link (the transmitter), receiver, rb, "
                f"drop and time. For example, {how_to_set('axes', ','.join(better or axes))}."
            )
        if stated is None and better:
            warnings.append(
                f"The axes of {name!r} are read as {self.sizes(better)}, since own gains stand out only along those "
                f"link and receiver axes. To confirm or change the order, {how_to_set('axes', ','.join(better))}."
            )
            return better
        self._check_fit(axes, better)
        warnings += itertools.islice(self._warnings(axes, better, stated is not None), 1)
        return axes

    def _check_fit(self, axes: Axes, better: Axes | None) -> None:
        if self._paths(axes) is not None:
            return
        read_as, (links, receivers) = f"The axes of {self.name!r} are read as", in_order(self.gain, axes).shape[2:4]
        if self.receiver is None:
            problem = "so links and receivers differ in number"
        elif self.receiver.shape != (links,):
            problem = f"but receiver has {self.receiver.size} entries, not one per link"
        else:
            problem = f"so receiver must hold whole numbers from 0 to {receivers - 1}: it counts from 0, not 1"
        advice = [f"If the order is another, {how_to_set('axes', ','.join(rival))}." for _, rival in self._rivals(axes)]
        if self.receiver is None and not better:
            advice[1:] = [
                f"If the order is right, give the receiver of each of the {links} links, as receiver=0,0,1,..."
            ]
        raise InputError(
            " ".join([f"{read_as} {self.sizes(axes)}, {problem}.", *advice[: 1 + (self.receiver is None)]])
        )

    def _warnings(self, axes: Axes, better: Axes | None, are_stated: bool) -> Iterator[str]:
        paths = self._paths(axes)
        read_as = f"The axes of {self.name!r} are read as {self.sizes(axes)}"
        assert paths is not None
        if better:
            yield f"{read_as}, but own gains stand out only with axes={','.join(better)}. Is that the order?"
        if len(axes) > self.gain.ndim:
            yield f"{read_as}: it has only {self.gain.ndim} axes, so its {axes[-1]} axis does not exist. Check axes."
        if (
            not are_stated
            and len(axes) == 4
            and len(self.gain) > 1
            and not own_margin(*paths).stands_out
            and self._paths(_DROPS_LAST)
        ):
            yield f"{read_as}, but drops could be last too. If so, {how_to_set('axes', ','.join(_DROPS_LAST))}."
        if not are_stated and axes[-1] == "rb" and self.gain.shape[-1] > 8:
            moved = self.gain.size > 200 and _spread_db(self.gain, -1) > _MOST_FADING_DB
            if (moved or self.gain.shape[-1] > _MOST_RBS) and len(axes) < 5:
                swapped = ",".join({"rb": "drop", "drop": "rb"}.get(axis, axis) for axis in axes)
                reason = "gains differ between the RBs by more than fading" if moved else "no carrier has so many RBs"
                yield f"{read_as}, but {reason}. If they are drops, {how_to_set('axes', swapped)}."
        yield from own_gain_warnings(
            *paths, f"{read_as}. Are they right, and which receiver has each link (receiver=)?"
        )
        if not are_stated and (other := self._as_likely(axes)):
            yield (
                f"{read_as}, but the shape also fits {self.sizes(other)}, and the gains do not show which is meant. "
                f"To confirm or change the order, {how_to_set('axes', ','.join(axes))}."
            )
