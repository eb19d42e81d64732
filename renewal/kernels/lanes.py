"""Sixteen doubles as one value, for kernels that must run in SIMD lanes.

The count kernels' inner loops are 16 to 64 elements long, too short for LLVM's loop vectoriser to pay,
and Numba has no vector `exp`. An LLVM vector type is lowered to whatever the processor has.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from renewal.kernels.jit import helper

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _widen(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INDICES, None))


def _add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fadd(a, b, flags=["contract"])


def _larger(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), b, a)


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Extend a binary function to lanes, with a double on either side taken for every lane."""
    pairs = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]
    type_callable(function)(lambda context: lambda a, b: _lanes if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(
            lambda context, builder, signature, args: emit(builder, *(_widen(builder, a) for a in args))
        )


def larger(a: Any, b: Any) -> Any:
    """Take the larger of each pair of lanes; NaN in `a` stays."""


_define(operator.add, _add)
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(larger, _larger)


def _address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    if config.BOUNDSCHECK:
        for index in (args[1], builder.add(args[1], args[1].type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [args[1]]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Context, array: types.Type, index: types.Type) -> Any:
    """Read lanes from a C-contiguous array, starting at a flat index."""
    return _lanes(array, types.intp), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(typing: Context, array: types.Type, index: types.Type, value: Any) -> Any:
    """Write lanes into a C-contiguous array, starting at a flat index."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def splat(typing: Context, value: Any) -> Any:
    """Copy a number into every lane."""
    return _lanes(types.float64), lambda context, builder, signature, args: _widen(builder, args[0])


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        value, half = args[0], LANES // 2
        while half:
            swapped = ir.Constant(_INDICES, [lane ^ half for lane in range(LANES)])
            value, half = combine(builder, value, builder.shuffle_vector(value, value, swapped)), half // 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return emit


@intrinsic
def total(typing: Context, value: Any) -> Any:
    """Add up the lanes."""
    return types.float64(_lanes), _reduction(_add)


@intrinsic
def largest(typing: Context, value: Any) -> Any:
    """Return the largest lane."""
    return types.float64(_lanes), _reduction(_larger)


@intrinsic
def _low_bits_as_exponent(typing: Context, value: Any) -> Any:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        bits = builder.bitcast(args[0], _INTEGERS)
        return builder.bitcast(builder.shl(bits, ir.Constant(_INTEGERS, [52] * LANES)), _VECTOR)

    return _lanes(_lanes), emit


@intrinsic
def _mantissa(typing: Context, value: Any) -> Any:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        bits = builder.and_(builder.bitcast(args[0], _INTEGERS), ir.Constant(_INTEGERS, [2**52 - 1] * LANES))
        return builder.bitcast(builder.or_(bits, ir.Constant(_INTEGERS, [1023 << 52] * LANES)), _VECTOR)

    return _lanes(_lanes), emit


@intrinsic
def _exponent(typing: Context, value: Any) -> Any:
    """Return 2⁵² plus the biased exponent of positive numbers, which needs no conversion of integers."""

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]) -> ir.Value:
        bits = builder.lshr(builder.bitcast(args[0], _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES))
        return builder.bitcast(builder.or_(bits, ir.Constant(_INTEGERS, [(1023 + 52) << 52] * LANES)), _VECTOR)

    return _lanes(_lanes), emit


# Adding this rounds to an integer and leaves it, with the exponent's bias, in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, 0, -1))
_ATANH_SERIES = tuple(2 / (2 * power + 1) for power in range(16, -1, -1))


@helper
def _exp_parts(x: Any) -> Any:
    """Return a power of 2, and the small relative excess of eˣ over it."""
    x = larger(x, -700.0)
    rounded = x * 1.4426950408889634 + _ROUNDER
    power = rounded - _ROUNDER
    rest = x - power * 0.6931471803691238 - power * 1.9082149292705877e-10
    series = splat(0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return _low_bits_as_exponent(rounded), series * rest


@helper
def exp(x: Any) -> Any:
    """Return eˣ to rounding for x ≤ 709; arguments below −700 are raised to it, clear of denormals."""
    power, excess = _exp_parts(x)
    return power * excess + power


@helper
def expm1(x: Any) -> Any:
    """Return eˣ − 1 for the same arguments, with all its digits near 0."""
    power, excess = _exp_parts(x)
    return power * excess + (power - 1.0)


@helper
def log1p(x: Any) -> Any:
    """Return log(1 + x) to rounding for 0 ≤ x ≤ 1."""
    ratio = x / (x + 2.0)
    square = larger(ratio, 1e-100) * larger(ratio, 1e-100)
    series = splat(0.0)
    for coefficient in _ATANH_SERIES:
        series = series * square + coefficient
    return series * ratio


@helper
def log(x: Any) -> Any:
    """Return log x for finite x from 1e-307 on. From 1 on the error is relative, and otherwise absolute."""
    return (_exponent(x) - (2.0**52 + 1023)) * math.log(2) + log1p(_mantissa(x) - 1.0)


# Adding this rounds to an even integer.
_EVEN_ROUNDER = 1.5 * 2.0**53
_SINE_SERIES = tuple((-1) ** i * math.pi ** (2 * i + 1) / math.factorial(2 * i + 1) for i in range(10, -1, -1))


@helper
def within_a_turn(x: Any) -> Any:
    """Return x less the nearest even integer, exactly."""
    return x - ((x + _EVEN_ROUNDER) - _EVEN_ROUNDER)


@helper
def cospi(x: Any) -> Any:
    """Return cos(πx) to rounding."""
    x = within_a_turn(x)
    x = 0.5 - larger(x, 0.0 - x)
    series = splat(0.0)
    for coefficient in _SINE_SERIES:
        series = series * (x * x) + coefficient
    return series * x
