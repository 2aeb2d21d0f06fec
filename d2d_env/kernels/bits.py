"""A float32's bits as an integer, and back. Integer arithmetic on them vectorises where float code would branch."""

from typing import Any

from numba import types
from numba.extending import intrinsic


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def bits_of(typing_context: Any, value: Any) -> Any:
    return types.int32(types.float32), _bitcast


@intrinsic
def float_of(typing_context: Any, bits: Any) -> Any:
    return types.float32(types.int32), _bitcast
