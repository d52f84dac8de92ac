"""What a kernel can do with vectors.

A vector has the arithmetic and comparisons of a number, lane by lane, and mixes with numbers. A
result is in single precision if any of its vectors is. Lanes are added in a fixed order.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from econest.numerics.compiled.vectors import (
    DOUBLE,
    LANES,
    MASK,
    SINGLE,
    Emit,
    Vector,
    VectorType,
    call_llvm,
)

if TYPE_CHECKING:
    from numba.core.base import BaseContext as Context
    from numba.core.typing import Signature

_INT32 = ir.IntType(32)


def _common(*kinds: types.Type) -> types.Type:
    """Return the type in which some vectors and numbers meet."""
    return SINGLE if SINGLE in kinds else DOUBLE


def _lowered(emit: Emit, within: types.Type | None = None) -> Emit:
    """Turn ``emit(builder, *vectors)`` into a lowering that takes numbers and mixed precisions."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        common = within or _common(*signature.args)
        kept = [kind == MASK or getattr(kind, "is_sum", False) for kind in signature.args]
        arguments = zip(values, signature.args, kept, strict=True)
        return emit(
            builder,
            *(v if keep else context.cast(builder, v, k, common) for v, k, keep in arguments),
        )

    return lower


def _fused(name: str) -> Emit:
    """Let a product and a sum be rounded once; nothing is reordered."""
    return lambda builder, x, y: getattr(builder, name)(x, y, flags=["contract"])


_add, _times = _fused("fadd"), _fused("fmul")


def _split(builder: ir.IRBuilder, x: ir.Value, lanes: int) -> list[ir.Value]:
    runs = (list(range(first, first + lanes)) for first in range(0, x.type.count, lanes))
    return [builder.shuffle_vector(x, x, ir.VectorType(_INT32, lanes)(run)) for run in runs]


def _on_sum(emit: Emit) -> Emit:
    """Make the lowering of ``sum += vector`` or ``sum *= number``."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        (kind, other), (result, value) = signature.args, values
        if isinstance(other, VectorType):
            value = context.cast(builder, value, other, kind.whole)
        else:
            value = context.cast(builder, value, other, kind)
        for part in _split(builder, value, kind.lanes):
            result = emit(builder, result, part)
        return result

    return lower


def _binary(
    operators: Sequence[Callable[..., object]],
    emit: Emit,
    result: types.Type | None = None,
    after_sum: type | tuple[()] = (),
) -> None:
    """Define operators on vectors and numbers, and on a sum followed by one kind of value."""

    def typed(x: types.Type, y: types.Type) -> types.Type | None:
        if getattr(y, "is_sum", False):
            return None
        if getattr(x, "is_sum", False):
            return x if isinstance(y, after_sum) else None
        return result or _common(x, y) if {x, y} & {SINGLE, DOUBLE} else None

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        way = _on_sum if getattr(signature.args[0], "is_sum", False) else _lowered
        return way(emit)(context, builder, signature, values)

    for each in operators:
        type_callable(each)(lambda context: typed)
        for pair in ((VectorType,) * 2, (VectorType, types.Number), (types.Number, VectorType)):
            lower_builtin(each, *pair)(lower)


_binary((operator.add, operator.iadd), _add, after_sum=VectorType)
_binary((operator.sub, operator.isub), _fused("fsub"))
_binary((operator.mul, operator.imul), _times, after_sum=types.Number)
_binary((operator.truediv, operator.itruediv), _fused("fdiv"))
_binary((operator.lt,), lambda builder, x, y: builder.fcmp_ordered("<", x, y), MASK)
_binary((operator.gt,), lambda builder, x, y: builder.fcmp_ordered(">", x, y), MASK)
type_callable(operator.neg)(lambda context: lambda x: x if x in (SINGLE, DOUBLE) else None)
lower_builtin(operator.neg, VectorType)(_lowered(lambda builder, x: builder.fneg(x)))


def _unary(result: types.Type | None = None) -> Callable[[Emit], Callable[[Vector], Vector]]:
    """Make a function of one vector. Its result is by default a vector of the same precision."""
    within = DOUBLE if result == DOUBLE else None
    return lambda emit: intrinsic(lambda _, x: ((result or _common(x))(x), _lowered(emit, within)))


def _is_single(x: ir.Value) -> bool:
    return isinstance(x.type.element, ir.FloatType)


def _of_llvm(builder: ir.IRBuilder, name: str, x: ir.Value) -> ir.Value:
    return call_llvm(builder, f"{name}.v{LANES}f{32 if _is_single(x) else 64}", x.type, x)


@_unary(DOUBLE)
def full(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return a vector in double precision: from a number, with it in every lane."""
    return x


@_unary(types.boolean)
def is_single(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Tell whether a vector is in single precision."""
    return ir.IntType(1)(_is_single(x))


@_unary()
def absolute(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return |x|."""
    return _of_llvm(builder, "fabs", x)


@_unary()
def sqrt(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return √x."""
    return _of_llvm(builder, "sqrt", x)


@_unary()
def counting_from(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return x, x + 1, x + 2 and so on."""
    return builder.fadd(x, x.type([float(lane) for lane in range(LANES)]))


@_unary()
def bits_to_exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return the number whose exponent field is the lowest bits of x."""
    width, mantissa = (32, 23) if _is_single(x) else (64, 52)
    integers = ir.VectorType(ir.IntType(width), LANES)
    shifted = builder.shl(builder.bitcast(x, integers), integers([mantissa] * LANES))
    return builder.bitcast(shifted, x.type)


@_unary(DOUBLE)
def exponent_to_bits(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return 2⁵² plus the exponent field of a positive x."""
    integers = ir.VectorType(ir.IntType(64), LANES)
    field = builder.lshr(builder.bitcast(x, integers), integers([52] * LANES))
    return builder.bitcast(builder.or_(field, integers([0x433 << 52] * LANES)), x.type)


def _fold(builder: ir.IRBuilder, x: ir.Value, combine: Emit) -> ir.Value:
    while (half := x.type.count // 2) >= 1:
        x = combine(builder, *_split(builder, x, half))
    number = builder.extract_element(x, _INT32(0))
    return builder.fpext(number, ir.DoubleType())


def _greater(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", x, y), y, x)


@_unary(types.float64)
def total(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return the sum of the lanes, of a vector or of a sum."""
    return _fold(builder, x, ir.IRBuilder.fadd)


@_unary(types.float64)
def largest(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Return the largest lane."""
    return _fold(builder, x, _greater)


@_unary(types.boolean)
def anywhere(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    """Tell whether a comparison holds in some lane."""
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


@intrinsic
def maximum(typing: Context, x: types.Type, y: types.Type) -> tuple[Signature, Emit]:
    """Return the greater in each lane; NaN in x stays."""
    return _common(x, y)(x, y), _lowered(_greater)


@intrinsic
def where(
    typing: Context, mask: types.Type, x: types.Type, y: types.Type
) -> tuple[Signature, Emit]:
    """Return x in the lanes where a comparison holds, and y in the others."""
    return _common(x, y)(mask, x, y), _lowered(ir.IRBuilder.select)


@intrinsic
def polynomial(typing: Context, x: types.Type, coefficients: types.Type) -> tuple[Signature, Emit]:
    """Return Σ c_i x^i. The even and odd powers are summed apart, so that neither waits."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        numbers = cgutils.unpack_tuple(builder, values[1])
        terms = [context.cast(builder, number, types.float64, x) for number in numbers]
        square, halves = builder.fmul(values[0], values[0]), []
        for *rest, half in (terms[::2], terms[1::2]):
            for term in reversed(rest):
                half = _add(builder, _times(builder, half, square), term)
            halves.append(half)
        return _add(builder, _times(builder, halves[1], values[0]), halves[0])

    return x(x, coefficients), lower
