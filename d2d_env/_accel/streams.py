"""Random numbers for a batch: one stream per network, so that no result depends on the batch's size."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numba.np.random.generator_core import next_float

from d2d_env._accel import pcg
from d2d_env._accel.jit import kernel
from d2d_env._accel.threads import next_network, run_shares
from d2d_env.base.arrays import Array

Result = TypeVar("Result")
Seed = int | tuple[int, ...]
"""One for a batch, or one for each network."""
Shape = int | tuple[int, ...]
_UNIFORM, _UNIFORM32, _NORMAL, _EXPONENTIAL = range(4)
_DRAWS_PER_THREAD = 20_000


def episode_rng(seed: Seed, episode: int, stream: int = 0, training: bool = False) -> np.random.Generator:
    """A stream that depends on these four values alone. Training episodes are apart from all others, at any seed."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(training, episode, stream))))


@kernel
def _draw(thread: int, work: Array, kind: int, states: Array, out: Array) -> None:
    b = next_network(work, thread, -1)
    while b >= 0:
        source = pcg.generator(states, b)
        for index in range(out.shape[1]):
            if kind == _UNIFORM:
                out[b, index] = pcg.uniform(source)
            elif kind == _UNIFORM32:
                out[b, index] = next_float(source)
            elif kind == _NORMAL:
                out[b, index] = pcg.normal(source)
            else:
                out[b, index] = pcg.exponential(source)
        b = next_network(work, thread, b)


def _words(rng: np.random.Generator) -> list[int]:
    state: Any = rng.bit_generator.state
    pairs = [part for name in ("state", "inc") for part in divmod(state["state"][name], 2**64)[::-1]]
    return [*pairs, state["uinteger"], state["has_uint32"], 0, 0]


class Streams:
    """`episode_rng` for each of `episodes`. The methods are NumPy's, and return `[network, *size]`."""

    def __init__(
        self, seed: Seed, episodes: Sequence[int], stream: int, training: bool = False, threads: int = 1
    ) -> None:
        self.threads = threads
        self.states: Array
        """[network, word]. Compiled code draws from it with `d2d_env._accel.pcg`."""
        if isinstance(seed, tuple) or seed >= 2**128 or not isinstance(episodes, range) or episodes.stop > 2**32:
            pairs = zip(seed if isinstance(seed, tuple) else [seed] * len(episodes), episodes, strict=True)
            self.states = np.array([_words(episode_rng(*pair, stream, training)) for pair in pairs], np.uint64)
            return
        entropy = np.empty((len(episodes), 7), np.int64)
        entropy[:] = [*(seed >> shift & 0xFFFFFFFF for shift in range(0, 128, 32)), bool(training), 0, stream]
        entropy[:, 5] = np.arange(episodes.start, episodes.stop)
        self.states = pcg.seeded(entropy)

    def __len__(self) -> int:
        return len(self.states)

    def _drawn(self, kind: int, size: Shape) -> Array:
        out = np.empty((len(self), *(size if isinstance(size, tuple) else (size,))))
        threads = self.threads if out.size > _DRAWS_PER_THREAD else 1
        run_shares(_draw, len(self), threads, kind, self.states, out.reshape(len(self), -1))
        return out

    def random(self, size: Shape = (), dtype: Any = np.float64) -> Array:
        return self._drawn(_UNIFORM32 if dtype == np.float32 else _UNIFORM, size).astype(dtype, copy=False)

    def standard_normal(self, size: Shape = ()) -> Array:
        return self._drawn(_NORMAL, size)

    def standard_exponential(self, size: Shape = ()) -> Array:
        return self._drawn(_EXPONENTIAL, size)

    def each(self, draw: Callable[[np.random.Generator], Result]) -> list[Result]:
        """Call `draw` with each network's stream as a NumPy generator: any distribution, at some microseconds more."""
        rng = np.random.Generator(np.random.PCG64(0))
        results = []
        for words in self.states:
            low, high, low_step, high_step, spare, has_spare = words[:6].tolist()
            rng.bit_generator.state = {
                "bit_generator": "PCG64",
                "state": {"state": high << 64 | low, "inc": high_step << 64 | low_step},
                "has_uint32": has_spare,
                "uinteger": spare,
            }
            results.append(draw(rng))
            words[:] = np.array(_words(rng), np.uint64)
        return results
