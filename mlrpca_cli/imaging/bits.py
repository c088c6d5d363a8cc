"""Comparisons of many bytes at once, whose results a kernel gets as the bits of a word."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

SPAN = 32
"""The bytes that are compared at a time."""


@intrinsic
def exceeding(_: Any, values: Any, at: Any, level: Any) -> Any:
    """Bit i says whether values[at + i] > level, for a flat array of bytes. It checks no bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, offset, limit = arguments
        vector, indices = (ir.VectorType(ir.IntType(bits), SPAN) for bits in (8, 32))
        first = builder.gep(context.make_array(values)(context, builder, array).data, [offset])
        own = builder.load(builder.bitcast(first, vector.as_pointer()), align=1)
        limits = builder.insert_element(vector(None), limit, indices.element(0))
        limits = builder.shuffle_vector(limits, limits, indices(None))
        word = builder.bitcast(builder.icmp_unsigned(">", own, limits), ir.IntType(SPAN))
        return builder.zext(word, ir.IntType(64))

    return types.int64(values, types.intp, types.uint8), emit


@intrinsic
def lowest(_: Any, word: Any) -> Any:
    """The index of the lowest set bit, by counting trailing zeros."""
    return word(word), lambda _, builder, __, values: builder.cttz(*values, ir.IntType(1)(1))
