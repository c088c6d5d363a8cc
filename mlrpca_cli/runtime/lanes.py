"""SIMD values for Numba kernels: 64 neighbouring rows of D in one frame, or a pixel's channels.

Kernels written with these values read like scalar mathematics and compile to straight vector
code on any CPU, with no reliance on the auto-vectoriser. A 64-bit word says which lanes are
observed. Nothing is bounds-checked: arrays are 2-D, with unit stride along their second axis and
a width that is a multiple of the lanes'.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH, NARROW = 64, 16
"""The lanes of a value that holds rows of D, and of one that holds a pixel's channels."""

_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_INT32 = ir.IntType(32)


class Lanes(types.Type):
    """The Numba type of so many floats."""

    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def primitive(returns: Any, takes: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """The typing and lowering of an intrinsic whose code is emit(context, builder, *values)."""
    return returns(*takes), lambda context, builder, _, values: emit(context, builder, *values)


def spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """Emit a value of this `kind` as lanes. A number fills them all."""
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), None)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, lanes.dtype), _INT32(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT32, lanes.width)(None))


def address_of(context: Any, builder: Any, kind: Any, width: int, *place: Any) -> Any:
    """Emit a pointer to `width` values at a place, which is an array, a row and a column."""
    array, row, column = place
    view = context.make_array(kind)(context, builder, array)
    offset = builder.mul(row, builder.extract_value(view.strides, 0))
    start = builder.gep(builder.bitcast(view.data, ir.IntType(8).as_pointer()), [offset])
    first = builder.gep(builder.bitcast(start, view.data.type), [column])
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.bitcast(first, vector.as_pointer())


def llvm_call(builder: Any, name: str, returns: Any, *values: Any, **flags: Any) -> Any:
    """Emit a call of one of LLVM's own functions of vectors."""
    bits = 32 if isinstance(values[-1].type.element, ir.FloatType) else 64
    signature = ir.FunctionType(returns, [value.type for value in values])
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{values[-1].type.count}f{bits}"
    )
    return builder.call(function, values, **flags)


def rounded(builder: Any, x: Any, bits: int) -> Any:
    """Emit floats as the nearest unsigned integers of so many bits. Ties go to even, as in
    OpenCV."""
    width = x.type.count
    x = builder.fptosi(llvm_call(builder, "rint", x.type, x), ir.VectorType(_INT32, width))
    # Clamped as integers, this becomes the CPU's own saturating instruction.
    for order, limit in ((">", 0), ("<", 2**bits - 1)):
        bound = ir.Constant(x.type, [limit] * width)
        x = builder.select(builder.icmp_signed(order, x, bound), x, bound)
    return builder.trunc(x, ir.VectorType(ir.IntType(bits), width))


def extreme(builder: Any, order: str, x: Any, y: Any) -> Any:
    """Emit the lesser of two values for the `order` "<", and the greater for ">"; y at a NaN."""
    return builder.select(builder.fcmp_ordered(order, x, y), x, y)


@intrinsic
def zeros(_: Any, like: Any) -> Any:
    """Zero in every lane, in the precision of the array `like`."""
    lanes = Lanes(like.dtype)
    return primitive(
        lanes, (like,), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)
    )


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any, like: Any) -> Any:
    """array[row, column : column + WIDTH], in the precision of the array `like`."""
    lanes = Lanes(like.dtype)

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        x = builder.load(address_of(context, builder, array, WIDTH, *values[:3]), align=1)
        target = context.get_value_type(lanes)
        if array.dtype == like.dtype:
            return x
        if isinstance(array.dtype, types.Integer):
            return builder.sitofp(builder.zext(x, ir.VectorType(_INT32, WIDTH)), target)
        widen = array.dtype.bitwidth < like.dtype.bitwidth
        return builder.fpext(x, target) if widen else builder.fptrunc(x, target)

    return primitive(lanes, (array, types.intp, types.intp, like), emit)


@intrinsic
def narrow(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + NARROW], of floats. Such a value does not suit `keep`."""

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        return builder.load(address_of(context, builder, array, NARROW, *values), align=1)

    return primitive(Lanes(array.dtype, NARROW), (array, types.intp, types.intp), emit)


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, x: Any) -> Any:
    """Write x from array[row, column] on; unsigned integers round and saturate."""
    if not isinstance(array.dtype, types.Integer) and array.dtype != x.dtype:
        return None

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        address, value = address_of(context, builder, array, x.width, *values[:3]), values[3]
        if isinstance(array.dtype, types.Integer):
            value = rounded(builder, value, array.dtype.bitwidth)
        builder.store(value, address, align=1)
        return context.get_dummy_value()

    return primitive(types.none, (array, types.intp, types.intp, x), emit)


@intrinsic
def clip(_: Any, x: Any, bound: Any) -> Any:
    """x limited to ±bound."""

    def emit(context: Any, builder: Any, value: Any, limit: Any) -> Any:
        high = spread(context, builder, limit, bound, x)
        return extreme(builder, "<", extreme(builder, ">", value, builder.fneg(high)), high)

    return primitive(x, (x, bound), emit)


@intrinsic
def magnitude(_: Any, x: Any) -> Any:
    """|x| in every lane."""
    return primitive(
        x, (x,), lambda _, builder, value: llvm_call(builder, "fabs", value.type, value)
    )


@intrinsic
def keep(_: Any, word: Any, x: Any) -> Any:
    """x in the lanes whose bit is set in `word`, and zero in the others."""

    def emit(context: Any, builder: Any, bits: Any, value: Any) -> Any:
        return builder.select(builder.bitcast(bits, _BITS), value, ir.Constant(value.type, None))

    return primitive(x, (types.uint64, x), emit)


@intrinsic
def exceeds(_: Any, x: Any, bound: Any) -> Any:
    """One in the lanes where x > bound, and zero in the others."""

    def emit(context: Any, builder: Any, value: Any, limit: Any) -> Any:
        above = builder.fcmp_ordered(">", value, spread(context, builder, limit, bound, x))
        return builder.select(above, *(ir.Constant(value.type, [c] * x.width) for c in (1.0, 0.0)))

    return primitive(x, (x, bound), emit)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        element = value.type.element
        return llvm_call(
            builder, "vector.reduce.fadd", element, element(0.0), value, fastmath=("reassoc",)
        )

    return primitive(x.dtype, (x,), emit)


def _define(operation: Any, instruction: str) -> None:
    """Give lanes an arithmetic operator; a scalar on either side is spread over the lanes."""

    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda a, b: next((x for x in (a, b) if isinstance(x, Lanes)), None)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y = (
            spread(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
        )
        return getattr(builder, instruction)(x, y, flags=("contract",))

    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *operands)(emit)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
