"""Loops over one link's RBs, in vector registers.

A row has 8 to 50 values. LLVM's own vectoriser leaves so short a loop mostly to its scalar remainder, so these mask
the last block instead. Arguments are contiguous one-dimensional arrays, and the first gives the length.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INDEX = ir.IntType(64)
_WORD = ir.IntType(32)
_BIT = ir.IntType(1)
_SUFFIXES = {"double": "f64", "float": "f32", "i8": "i8"}


class _Block:
    """The lanes of one pass of a loop."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.arrays: list[Any] = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else None
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def spread(self, value: Any) -> Any:
        empty = ir.Constant(ir.VectorType(value.type, self.lanes), ir.Undefined)
        first = self.builder.insert_element(empty, value, _WORD(0))
        return self.builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_WORD, self.lanes), None))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [each.type for each in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    @contextmanager
    def loop(self) -> Iterator[None]:
        builder = self.builder
        size = self.arrays[0].nitems
        numbers = ir.Constant(ir.VectorType(_WORD, self.lanes), list(range(self.lanes)))
        with cgutils.for_range_slice(builder, _INDEX(0), size, _INDEX(self.lanes)) as (self.start, _):
            left = builder.trunc(builder.sub(size, self.start), _WORD)
            self.mask = builder.icmp_signed("<", numbers, self.spread(left))
            yield

    def _place(self, array: int) -> tuple[Any, Any, str]:
        data = self.arrays[array].data
        vector = ir.VectorType(data.type.pointee, self.lanes)
        address = self.builder.bitcast(self.builder.gep(data, [self.start]), vector.as_pointer())
        return address, vector, f"v{self.lanes}{_SUFFIXES[str(vector.element)]}.p0"

    def load(self, array: int) -> Any:
        """Lanes past the end read 0."""
        address, vector, suffix = self._place(array)
        return self.call(f"llvm.masked.load.{suffix}", vector, address, _WORD(1), self.mask, ir.Constant(vector, None))

    def store(self, array: int, values: Any) -> None:
        address, _, suffix = self._place(array)
        self.call(f"llvm.masked.store.{suffix}", ir.VoidType(), values, address, _WORD(1), self.mask)

    def bits(self, flags: Any) -> Any:
        return self.builder.zext(self.builder.bitcast(flags, ir.IntType(self.lanes)), _INDEX)


def _are_rows(*arguments: Any) -> bool:
    return all(each.ndim == 1 and each.layout == "C" for each in arguments if isinstance(each, types.Array))


@intrinsic
def support(typing_context: Any, values: Any) -> Any:
    """How many values are positive and, if just one is, its index; 0 if none is."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = _Block(context, builder, signature, arguments, 8)
        used, only = (cgutils.alloca_once_value(builder, _INDEX(0)) for _ in range(2))
        with block.loop():
            loaded = block.load(0)
            bits = block.bits(builder.fcmp_ordered(">", loaded, ir.Constant(loaded.type, None)))
            builder.store(builder.add(builder.load(used), builder.ctpop(bits)), used)
            index = builder.add(block.start, builder.cttz(bits, _BIT(0)))
            builder.store(builder.select(builder.icmp_signed("!=", bits, _INDEX(0)), index, builder.load(only)), only)
        return context.make_tuple(builder, signature.return_type, [builder.load(used), builder.load(only)])

    return (types.UniTuple(types.intp, 2)(values), generate) if _are_rows(values) else None


@intrinsic
def add_product(typing_context: Any, total: Any, values: Any, factors: Any) -> Any:
    """total += values x factors, in float64. `factors` may be one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = _Block(context, builder, signature, arguments, 8)
        with block.loop():
            factor = block.spread(arguments[2]) if block.arrays[2] is None else block.load(2)
            block.store(0, builder.fadd(block.load(0), builder.fmul(block.load(1), factor)))
        return context.get_dummy_value()

    return (types.void(total, values, factors), generate) if _are_rows(total, values, factors) else None


@intrinsic
def narrow(typing_context: Any, values: Any, factor: Any, out: Any) -> Any:
    """out = values x factor, from float64 to float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = _Block(context, builder, signature, arguments, 8)
        with block.loop():
            product = builder.fmul(block.load(0), block.spread(arguments[1]))
            block.store(2, builder.fptrunc(product, ir.VectorType(ir.FloatType(), 8), "narrow"))
        return context.get_dummy_value()

    return (types.void(values, types.float64, out), generate) if _are_rows(values, out) else None


@intrinsic
def best_free(typing_context: Any, taken: Any, wishes: Any) -> Any:
    """The first index of the largest finite float32 wish that is not `taken`, or -1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = _Block(context, builder, signature, arguments, 16)
        lowest = ir.FloatType()(float("-inf"))
        best = cgutils.alloca_once_value(builder, lowest)
        found = cgutils.alloca_once_value(builder, _INDEX(-1))
        with block.loop():
            flags = block.load(0)
            free = builder.and_(builder.icmp_signed("==", flags, ir.Constant(flags.type, None)), block.mask)
            values = most = builder.select(free, block.load(1), block.spread(lowest))
            for distance in (8, 4, 2, 1):
                order = ir.Constant(ir.VectorType(_WORD, 16), [lane ^ distance for lane in range(16)])
                other = builder.shuffle_vector(most, most, order)
                most = builder.select(builder.fcmp_ordered(">", other, most), other, most)
            lane = builder.cttz(block.bits(builder.fcmp_ordered("==", values, most)), _BIT(0))
            most = builder.extract_element(most, _WORD(0))
            better = builder.fcmp_ordered(">", most, builder.load(best))
            builder.store(builder.select(better, most, builder.load(best)), best)
            builder.store(builder.select(better, builder.add(block.start, lane), builder.load(found)), found)
        return builder.load(found)

    return (types.intp(taken, wishes), generate) if _are_rows(taken, wishes) else None
