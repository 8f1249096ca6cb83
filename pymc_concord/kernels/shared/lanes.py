"""Explicit vectors for numba, 64 or 16 wide.

LLVM splits them into whatever registers the processor has, so the code is portable and does not
rest on the auto-vectoriser. Offsets are flat indices into C-ordered arrays and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 64
PART = 16  # few enough for a longer calculation to stay in the registers
STRIP = 8

ROUNDING_LIMIT = 1e-4
"""A pair is redone in double precision if rounding may move its mean by this many sd."""

EPSILON = 2.0**-23
_LINE_BITS = 512


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    # NumPy asks for huge pages from 4 MB up, and those spread evenly over the cache's sets.
    line = 2**21 if size > 2**19 else 64
    raw = np.zeros(size + 2 * line, np.uint8)
    start = -raw.ctypes.data % line
    return raw[start : start + size].view(dtype).reshape(shape)


class Lanes(types.Type):
    """So many values of one scalar type."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    picks = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, picks)


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    scalar = context.cast(builder, value, given, lanes.dtype)
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    vector = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return _shuffle(builder, vector, empty, [0] * lanes.width)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), width)
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _loader(width: int) -> Any:
    @intrinsic
    def apply(_: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, array, args[0], args[1], width), align=1)

        return Lanes(array.dtype, width)(array, types.intp), emit

    return apply


load, load_part = _loader(WIDTH), _loader(PART)


@intrinsic
def store(_: Any, array: Any, offset: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1], values.width)
        builder.store(args[2], address, align=1)

    return types.void(array, types.intp, Lanes(array.dtype, values.width)), emit


def _binary(operation: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    """An intrinsic of two operands, of which one may be a scalar."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, Lanes) else right

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            first = _as_lanes(context, builder, args[0], left, lanes)
            return operation(builder, first, _as_lanes(context, builder, args[1], right, lanes))

        return (result or lanes)(left, right), emit

    return apply


def _define(symbol: Any, on_floats: str | None, on_integers: str) -> None:
    def operation(builder: Any, left: Any, right: Any) -> Any:
        if isinstance(left.type.element, ir.IntType):
            return getattr(builder, on_integers)(left, right)
        return getattr(builder, str(on_floats))(left, right, flags=["contract"])

    apply = _binary(operation)

    @overload(symbol, strict=False, jit_options={"forceinline": True})
    def _(left: Any, right: Any) -> Any:
        if isinstance(left, Lanes) or isinstance(right, Lanes):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "udiv")
_define(operator.xor, None, "xor")
_define(operator.or_, None, "or_")
_define(operator.lshift, None, "shl")
_define(operator.rshift, None, "lshr")


def _mask(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), ir.IntType(64))


not_below = _binary(lambda b, x, y: _mask(b, b.fcmp_unordered(">=", x, y)), types.uint64)
"""Bit i is set unless left[i] < right[i]; so NaN sets it."""

maximum = _binary(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), y, x))
"""The larger of two floats; a NaN on the left stays."""

minimum = _binary(lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))
"""The smaller of two floats; a NaN on the left stays."""

equal = _binary(lambda b, x, y: _mask(b, b.icmp_unsigned("==", x, y)), types.uint64)
"""Bit i is set where the integers agree."""

less = _binary(lambda b, x, y: _mask(b, b.icmp_unsigned("<", x, y)), types.uint64)
"""Bit i is set where the left integer is the smaller."""


@intrinsic
def where_below(_: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    """Take `yes` where the float on the left is the smaller, and else `no`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), *args[2:])

    return yes(left, left, yes, yes), emit


def _unary(operation: Callable[[Any, Any, Any], Any], dtype: Any) -> Any:
    """An intrinsic whose operation takes the builder, the operand and the type of the result."""

    @intrinsic
    def apply(_: Any, values: Any) -> Any:
        result = Lanes(dtype, values.width)

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return operation(builder, args[0], context.get_value_type(result))

        return result(values), emit

    return apply


def _root(builder: Any, values: Any, kind: Any) -> Any:
    name, signature = f"llvm.sqrt.v{kind.count}f32", ir.FunctionType(kind, [kind])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [values])


# These four are for single precision.
sqrt = _unary(_root, types.float32)
to_float = _unary(ir.IRBuilder.sitofp, types.float32)
to_bits = _unary(ir.IRBuilder.bitcast, types.uint32)
from_bits = _unary(ir.IRBuilder.bitcast, types.float32)


@intrinsic
def log2_ratio_floor(_: Any, integers: Any, floats: Any) -> Any:
    """A lower bound on log2(integers / floats), within 0.18, read off the floats' bits.

    The integers are below 2**24, and the floats are positive.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        single, whole = args[1].type, args[0].type
        above = builder.bitcast(builder.sitofp(args[0], single), whole)
        bits = builder.sitofp(builder.sub(above, builder.bitcast(args[1], whole)), single)
        scaled = builder.fmul(bits, single([2.0**-23] * floats.width), flags=["contract"])
        return builder.fsub(scaled, single([0.088] * floats.width), flags=["contract"])

    return floats(integers, floats), emit


@intrinsic
def transpose_square(_: Any, source: Any, start: Any, target: Any, offset: Any) -> Any:
    """Transpose a `STRIP` x `STRIP` square between two arrays whose rows are `WIDTH` long."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        def row(kind: Any, array: Any, first: Any, i: int) -> Any:
            position = builder.add(first, first.type(i * WIDTH))
            return _address(context, builder, kind, array, position, STRIP)

        rows = [builder.load(row(source, args[0], args[1], i), align=1) for i in range(STRIP)]
        # Each round exchanges one bit of the row's number with that bit of the column's.
        for bit in (1, 2, 4):
            for i in (i for i in range(STRIP) if not i & bit):
                low = [(lane & ~bit) + STRIP * bool(lane & bit) for lane in range(STRIP)]
                pair = rows[i], rows[i + bit]
                rows[i] = _shuffle(builder, *pair, low)
                rows[i + bit] = _shuffle(builder, *pair, [lane + bit for lane in low])
        for i, values in enumerate(rows):
            builder.store(values, row(target, args[2], args[3], i), align=1)

    return types.void(source, types.intp, target, types.intp), emit


def _prefetcher(width: int) -> Any:
    @intrinsic
    def apply(_: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
            word = ir.IntType(32)
            kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            for i in range(0, width, _LINE_BITS // array.dtype.bitwidth):
                position = builder.add(args[1], args[1].type(i))
                address = _address(context, builder, array, args[0], position, 1)
                pointer = builder.bitcast(address, cgutils.voidptr_t)
                builder.call(function, [pointer, word(0), word(3), word(1)])

        return types.void(array, types.intp), emit

    return apply


prefetch, prefetch_one = _prefetcher(WIDTH), _prefetcher(1)
"""Ask for the cache lines of `WIDTH` values, or of one. Any offset is safe."""


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c. In a sum of two products, unrelated edits change which one LLVM fuses."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fmuladd.f64", (), kind), args)

    return types.float64(*[types.float64] * 3), emit


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest set bit, or WIDTH if there is none."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), emit


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum of the lanes, taken by halves."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector = args[0]
        while half := vector.type.count // 2:
            halves = (list(range(first, first + half)) for first in (0, half))
            vector = builder.fadd(*(_shuffle(builder, vector, vector, at) for at in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return values.dtype(values), emit
