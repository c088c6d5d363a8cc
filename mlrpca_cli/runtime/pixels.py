"""SIMD values that hold `NARROW` neighbouring pixels of a picture's row, as float32.

Left to itself, the compiler keeps much of a long formula scalar. These loads and stores stop at the
row's end, so a loop needs no remainder. They must begin within the row, which is not checked.
Arrays are 2-D, with unit stride along their rows.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mlrpca_cli.runtime.jit import inlined
from mlrpca_cli.runtime.lanes import (
    NARROW,
    Lanes,
    address_of,
    extreme,
    llvm_call,
    primitive,
    rounded,
    spread,
)

_PIXELS = Lanes(types.float32, NARROW)
_FLOATS, _INTEGERS = (ir.VectorType(kind, NARROW) for kind in (ir.FloatType(), ir.IntType(32)))


def _to_the_end(context: Any, builder: Any, kind: Any, width: int, *place: Any) -> Any:
    """The address of `width` values, how many bytes of the row lie there, and whether all do."""
    length = builder.extract_value(context.make_array(kind)(context, builder, place[0]).shape, 1)
    count = builder.sub(length, place[2])
    size = builder.mul(count, count.type(kind.dtype.bitwidth // 8))
    whole = builder.icmp_signed(">=", count, count.type(width))
    return address_of(context, builder, kind, width, *place), size, whole


def _read(context: Any, builder: Any, kind: Any, width: int, *place: Any) -> Any:
    address, size, whole = _to_the_end(context, builder, kind, width, *place)
    vector, usual = address.type.pointee, builder.block
    spare = cgutils.alloca_once(builder, vector)
    with builder.if_then(builder.not_(whole), likely=False):
        builder.store(vector(None), spare)
        cgutils.raw_memcpy(builder, spare, address, size, 1)
        short = builder.block
    source = builder.phi(address.type)
    source.add_incoming(address, usual)
    source.add_incoming(spare, short)
    return builder.load(source, align=1)


def _as_floats(builder: Any, x: Any) -> Any:
    if isinstance(x.type.element, ir.IntType):
        return builder.sitofp(builder.zext(x, _INTEGERS), _FLOATS)
    return x if x.type == _FLOATS else builder.fptrunc(x, _FLOATS)


@intrinsic
def read(_: Any, plane: Any, row: Any, column: Any) -> Any:
    """The pixels of a plane from this column on. Those beyond the row's end are zero."""

    def emit(context: Any, builder: Any, *place: Any) -> Any:
        return _as_floats(builder, _read(context, builder, plane, NARROW, *place))

    return primitive(_PIXELS, (plane, types.intp, types.intp), emit)


@intrinsic
def read_rgb(_: Any, picture: Any, row: Any, column: Any) -> Any:
    """Like `read`, for each channel of a picture whose rows hold three values to a pixel."""
    three = types.UniTuple(_PIXELS, 3)

    def emit(context: Any, builder: Any, array: Any, y: Any, x: Any) -> Any:
        values = _read(context, builder, picture, 3 * NARROW, array, y, builder.mul(x, x.type(3)))
        picks = (_INTEGERS(list(range(k, 3 * NARROW, 3))) for k in range(3))
        channels = [_as_floats(builder, builder.shuffle_vector(values, values, k)) for k in picks]
        return context.make_tuple(builder, three, channels)

    return primitive(three, (picture, types.intp, types.intp), emit)


@intrinsic
def write(_: Any, plane: Any, row: Any, column: Any, x: Any) -> Any:
    """Store x from this column on, up to the row's end. Unsigned integers round and saturate."""

    def emit(context: Any, builder: Any, array: Any, y: Any, at: Any, value: Any) -> Any:
        if isinstance(plane.dtype, types.Integer):
            top = _FLOATS([2.0**plane.dtype.bitwidth] * NARROW)  # beyond int32, it is undefined
            value = rounded(builder, extreme(builder, "<", value, top), plane.dtype.bitwidth)
        address, size, whole = _to_the_end(context, builder, plane, NARROW, array, y, at)
        with builder.if_else(whole, likely=True) as (usual, short):
            with usual:
                builder.store(value, address, align=1)
            with short:
                cgutils.raw_memcpy(
                    builder, address, cgutils.alloca_once_value(builder, value), size, 1
                )
        return context.get_dummy_value()

    return primitive(types.none, (plane, types.intp, types.intp, _PIXELS), emit)


def _elementwise(kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """An intrinsic whose code is emit(builder, *values). Any number is spread over the lanes."""

    def on_lanes(context: Any, builder: Any, *values: Any) -> Any:
        pairs = zip(values, kinds, strict=True)
        return emit(builder, *(spread(context, builder, *pair, _PIXELS) for pair in pairs))

    return primitive(_PIXELS, kinds, on_lanes)


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _elementwise((number,), lambda _, x: x)


@intrinsic
def minimum(_: Any, x: Any, y: Any) -> Any:
    """The smaller value in every lane, or y if either is NaN."""
    return _elementwise((x, y), lambda builder, a, b: extreme(builder, "<", a, b))


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    """The larger value in every lane, or y if either is NaN."""
    return _elementwise((x, y), lambda builder, a, b: extreme(builder, ">", a, b))


@intrinsic
def square(_: Any, x: Any) -> Any:
    """x² in every lane."""
    return _elementwise((x,), lambda builder, a: builder.fmul(a, a, flags=("contract",)))


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    """√x in every lane."""
    return _elementwise((x,), lambda builder, a: llvm_call(builder, "sqrt", _FLOATS, a))


@intrinsic
def copysign(_: Any, x: Any, y: Any) -> Any:
    """|x| with the sign of y, in every lane."""
    return _elementwise((x, y), lambda builder, *ab: llvm_call(builder, "copysign", _FLOATS, *ab))


@intrinsic
def _split_binary(_: Any, x: Any) -> Any:
    pair = types.UniTuple(_PIXELS, 2)

    def emit(context: Any, builder: Any, value: Any) -> Any:
        least = builder.bitcast(_FLOATS([math.sqrt(0.5)] * NARROW), _INTEGERS)
        bits, places = builder.bitcast(value, _INTEGERS), _INTEGERS([23] * NARROW)
        exponent = builder.ashr(builder.sub(bits, least), places)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, places)), _FLOATS)
        return context.make_tuple(builder, pair, [builder.sitofp(exponent, _FLOATS), mantissa])

    return primitive(pair, (x,), emit)


@inlined
def log(x: Any) -> Any:
    """The natural logarithm of a positive x, to five digits.

    With x = 2ᵉ m and m between √½ and √2, it is e log 2 + 2 artanh((m − 1) / (m + 1)).
    """
    exponent, mantissa = _split_binary(x)
    z = (mantissa - 1) / (mantissa + 1)
    return exponent * math.log(2) + z * (2 + square(z) * (2 / 3 + square(z) * (2 / 5)))
