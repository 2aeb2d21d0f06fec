"""float32 arithmetic that is accurate enough to rank by and, unlike libm's, vectorises."""

from typing import Any

import numpy as np

from d2d_env._accel.intrinsics import float_of
from d2d_env._accel.jit import inlined

ZERO = np.float32(0)
ONE = np.float32(1)

_MAX_EXPONENT = np.float32(60)
_EXPONENT_BIAS = np.float32(127)
_MANTISSA_SCALE = np.float32(2**23)
_EXP2_CURVATURE = np.float32(0.3431)
_LOG2_SLOPE = np.float32(1.3466)
_LOG2_CURVATURE = np.float32(0.3466)


@inlined
def minimum(first: Any, second: Any) -> Any:
    """`min` in one instruction, for values that are never NaN."""
    return first if first < second else second


@inlined
def maximum(first: Any, second: Any) -> Any:
    return first if first > second else second


@inlined
def clip(value: Any, bound: Any) -> Any:
    """`value` within [-bound, bound]."""
    return minimum(maximum(np.float32(value), np.float32(-bound)), np.float32(bound))


@inlined
def exp2(x: Any) -> Any:
    """2^x within 0.3%, for x within +-60.

    With x = n + f, 2^f is about 1 + f - 0.3431 f (1 - f). A float32's exponent holds n, and its mantissa 2^f - 1.
    """
    biased = clip(x, _MAX_EXPONENT) + _EXPONENT_BIAS
    fraction = biased - np.float32(np.int32(biased))
    corrected = biased - _EXP2_CURVATURE * fraction * (ONE - fraction)
    return float_of(np.int32(corrected * _MANTISSA_SCALE))


@inlined
def softplus2(x: Any) -> Any:
    """log2(1 + 2^x) within 0.01, which is Shannon's rate if x is log2 of an SINR.

    It equals max(x, 0) + log2(1 + u) with u = 2^-|x|, and log2(1 + u) is about u (1.3466 - 0.3466 u).
    """
    small = exp2(-abs(x))
    return maximum(x, ZERO) + small * (_LOG2_SLOPE - _LOG2_CURVATURE * small)
