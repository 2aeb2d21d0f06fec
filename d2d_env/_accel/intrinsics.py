"""LLVM instructions that numba does not offer, for vector registers, caches and sharing work among threads."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def bits_of(typing_context: Any, value: Any) -> Any:
    """A float32's bits as an int32."""
    return types.int32(types.float32), _bitcast


@intrinsic
def float_of(typing_context: Any, bits: Any) -> Any:
    """The float32 with these bits."""
    return types.float32(types.int32), _bitcast


@intrinsic
def store_together(typing_context: Any, array: Any, start: Any, values: Any) -> Any:
    """Write a tuple of float32 at flat index `start` of a contiguous array, in one unchecked store."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(ir.VectorType(ir.FloatType(), values.count), ir.Undefined)
        for lane in range(values.count):
            vector = builder.insert_element(vector, builder.extract_value(arguments[2], lane), ir.IntType(32)(lane))
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, types.UniTuple(types.float32, values.count)), generate


@intrinsic
def fetch_and_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Atomically add to one counter of a contiguous int64 array, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(context.make_array(counters)(context, builder, arguments[0]).data, [arguments[1]])
        return builder.atomic_rmw("add", address, arguments[2], "seq_cst")

    return types.int64(counters, types.intp, types.int64), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading the cache line at a flat index of a contiguous array. An index past its end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        byte = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        )
        builder.call(hint, [builder.bitcast(address, byte), word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate
