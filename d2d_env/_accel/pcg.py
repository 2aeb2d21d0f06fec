"""NumPy's SeedSequence and PCG64 in compiled code, so that a batch of generators is one array.

The algorithms are Melissa O'Neill's ("PCG: A Family of Simple Fast Space-Efficient Statistically Good Algorithms for
Random Number Generation"). The distributions are numba's, which follow NumPy's draw for draw.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numba.np.random import _constants, distributions, generator_core

from d2d_env._accel.jit import compiled, inlined, kernel
from d2d_env.base.arrays import Array

WORDS = 8
"""Per generator, a cache line: the state and the increment, low word first, then a spare 32 bits and their flag."""
SPARE, HAS_SPARE = 4, 5
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_POINTER = types.CPointer(types.uint64)
_LOW = 0xFFFFFFFF

uniform = generator_core.next_double
"""This, `normal` and `exponential` each draw one value from `generator(states, b)`, in compiled code."""


@intrinsic
def generator(typing_context: Any, states: Any, index: Any) -> Any:
    """One row of `states[network, WORDS]`, to draw from."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        offset = builder.mul(arguments[1], arguments[1].type(WORDS))
        return builder.gep(context.make_array(states)(context, builder, arguments[0]).data, [offset])

    return _POINTER(states, types.intp), generate


@intrinsic
def _advance(typing_context: Any, pointer: Any) -> Any:
    """A step of the 128-bit congruential generator. Returns its halves' xor, rotated by the top six bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        word = ir.IntType(64)
        places = [builder.gep(arguments[0], [word(index)]) for index in range(4)]
        halves = [builder.zext(builder.load(place), wide) for place in places]
        state, increment = (builder.or_(halves[low], builder.shl(halves[low + 1], wide(64))) for low in (0, 2))
        state = builder.add(builder.mul(state, wide(_MULTIPLIER)), increment)
        low = builder.trunc(state, word)
        high = builder.trunc(builder.lshr(state, wide(64)), word)
        builder.store(low, places[0])
        builder.store(high, places[1])
        mixed = builder.xor(low, high)
        rotate = ir.FunctionType(word, [word] * 3)
        turns = builder.lshr(high, word(58))
        return builder.call(builder.module.declare_intrinsic("llvm.fshr", [word], rotate), [mixed, mixed, turns])

    return types.uint64(_POINTER), generate


@overload(generator_core.next_uint64)
def _next_uint64(bitgen):  # type: ignore[no-untyped-def]
    return (lambda bitgen: _advance(bitgen)) if bitgen == _POINTER else None


@overload(generator_core.next_double)
def _next_double(bitgen):  # type: ignore[no-untyped-def]
    return (lambda bitgen: np.int64(_advance(bitgen) >> np.uint64(11)) * 2.0**-53) if bitgen == _POINTER else None


@overload(generator_core.next_uint32)
def _next_uint32(bitgen):  # type: ignore[no-untyped-def]
    def half(bitgen):  # type: ignore[no-untyped-def]
        if bitgen[HAS_SPARE]:
            bitgen[HAS_SPARE] = 0
            return np.uint32(bitgen[SPARE])
        bits = _advance(bitgen)
        bitgen[SPARE], bitgen[HAS_SPARE] = bits >> np.uint64(32), 1
        return np.uint32(bits)

    return half if bitgen == _POINTER else None


# The ziggurat accepts 99% of its first tries. These functions make that try without a call or an unpredictable branch.
# If it fails, they put the state back and leave the whole draw to numba's routine.
_SIGNED_WIDTHS = np.concatenate([_constants.wi_double, -_constants.wi_double])
_SIGNED_WIDTHS32 = np.concatenate([_constants.wi_float, -_constants.wi_float])
_EDGES = _constants.ki_double.astype(np.int64)
_EDGES32 = _constants.ki_float.astype(np.int64)
_TAIL_WIDTHS = _constants.we_double
_TAIL_EDGES = _constants.ke_double.astype(np.int64)


@inlined
def normal(source: Any) -> float:
    low, high = source[0], source[1]
    bits = np.int64(_advance(source))
    size = bits >> 9 & 2**52 - 1
    if size < _EDGES[bits & 255]:
        return size * _SIGNED_WIDTHS[bits & 511]
    source[0], source[1] = low, high
    return distributions.random_standard_normal(source)


@inlined
def exponential(source: Any) -> float:
    low, high = source[0], source[1]
    bits = np.int64(_advance(source) >> np.uint64(3))
    if bits >> 8 < _TAIL_EDGES[bits & 255]:
        return (bits >> 8) * _TAIL_WIDTHS[bits & 255]
    source[0], source[1] = low, high
    return distributions.random_standard_exponential(source)


@kernel
def fill_normal32(source: Any, out: Array) -> None:
    """Each float32 normal takes half of the generator's word."""
    index = 0
    while index < out.size:
        if not source[HAS_SPARE]:
            while index + 1 < out.size:
                low, high = source[0], source[1]
                bits = np.int64(_advance(source))
                first = bits >> 9 & 2**23 - 1
                second = bits >> 41 & 2**23 - 1
                if (first >= _EDGES32[bits & 255]) | (second >= _EDGES32[bits >> 32 & 255]):
                    source[0], source[1] = low, high
                    break
                out[np.uint64(index)] = np.float32(first) * _SIGNED_WIDTHS32[bits & 511]
                out[np.uint64(index + 1)] = np.float32(second) * _SIGNED_WIDTHS32[bits >> 32 & 511]
                index += 2
        if index < out.size:
            out[index] = distributions.random_standard_normal_f(source)
            index += 1


@inlined
def _hash(value: int, key: int, multiplier: int) -> tuple[int, int]:
    """Returns the hash, and the next key. Words are 32 bits, held in int64."""
    after = key * multiplier & _LOW
    value = (value ^ key) * after & _LOW
    return value ^ value >> 16, after


@compiled
def seeded(entropy: Array) -> Array:
    """[network, WORDS]: the generators that SeedSequence makes of `entropy[network, word]`, at least four words."""
    states = np.zeros((len(entropy), WORDS), np.uint64)
    pool = np.empty(4, np.int64)
    words = np.empty(4, np.uint64)
    for b in range(len(entropy)):
        key = 0x43B0D7E5
        for place in range(4):
            pool[place], key = _hash(entropy[b, place], key, 0x931E8875)
        for source in range(entropy.shape[1]):
            for place in range(4):
                if place != source:
                    hashed, key = _hash(pool[source] if source < 4 else entropy[b, source], key, 0x931E8875)
                    mixed = (0xCA01F9DD * pool[place] - 0x4973F715 * hashed) & _LOW
                    pool[place] = mixed ^ mixed >> 16
        key = 0x8B51F9DD
        for place in range(4):
            low, key = _hash(pool[2 * place % 4], key, 0x58F38DED)
            high, key = _hash(pool[2 * place % 4 + 1], key, 0x58F38DED)
            words[place] = low | high << 32
        state = generator(states, b)
        one = np.uint64(1)
        state[2], state[3] = words[3] << one | one, words[2] << one | words[3] >> np.uint64(63)
        state[0] = state[2] + words[1]
        state[1] = state[3] + words[0] + np.uint64(state[0] < words[1])
        _advance(state)
    return states
