"""Eight complex numbers that a kernel holds in vector registers.

Numba vectorises only plain loops, and so cannot keep a matrix product's sums in registers. With this type it can. LLVM
fits the vector to the machine: two registers with AVX2, one with AVX-512 and four with NEON.
"""

import operator
from typing import Any

import numpy as np
import pyfftw
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from fastrbs.arrays import Array
from fastrbs.kernels.runtime.jit import lean_helper

LANES = 8
MANY_REGISTERS = "+avx512f" in get_host_cpu_features()  # AVX-512 holds 32 such vectors, but AVX2 and NEON only 8

_FLOATS = 2 * LANES  # real and imaginary parts alternate, as in memory
_VECTOR = ir.VectorType(ir.FloatType(), _FLOATS)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def aligned(*shape: int) -> Array:
    """Complex zeros in single precision, whose vectors do not straddle cache lines."""
    return pyfftw.zeros_aligned(shape, np.complex64, n=64)


def uncleared(*shape: int) -> Array:
    """The same with any values, for a large work array of which a kernel may touch only a corner."""
    return pyfftw.empty_aligned(shape, np.complex64, n=64)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the element that the first two arguments, an array and an index, name."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


@intrinsic
def no_lanes(typing: Any) -> Any:
    """Zeros."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [0.0] * _FLOATS)


@intrinsic
def load(typing: Any, array: Any, first: Any) -> Any:
    """array.flat[first : first + LANES], of a contiguous array in single precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, first: Any, lanes: Any) -> Any:
    """array.flat[first : first + LANES] = lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def element(typing: Any, array: Any, index: Any) -> Any:
    """array.flat[index], without Numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]]))

    return array.dtype(array, types.intp), generate


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """A real number in every real and every imaginary part."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], _INDEX(0))
        return _shuffled(builder, first, [0] * _FLOATS)

    return _LANES(types.float32), generate


@intrinsic
def repeated(typing: Any, number: Any) -> Any:
    """A complex number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = ir.Constant(_VECTOR, None)
        for part in (0, 1):
            pair = builder.insert_element(pair, builder.extract_value(arguments[0], part), _INDEX(part))
        return _shuffled(builder, pair, [0, 1] * LANES)

    return _LANES(types.complex64), generate


@intrinsic
def repeated_at(typing: Any, array: Any, index: Any) -> Any:
    """``repeated(array.flat[index])``, as the one instruction that copies eight bytes from memory to every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), ir.DoubleType().as_pointer())
        doubles = ir.Constant(ir.VectorType(ir.DoubleType(), LANES), None)
        first = builder.insert_element(doubles, builder.load(address, align=4), _INDEX(0))
        return builder.bitcast(_shuffled(builder, first, [0] * LANES), _VECTOR)

    return _LANES(array, types.intp), generate


@intrinsic
def real_parts(typing: Any, lanes: Any) -> Any:
    """Each number's real part, in both of its parts."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffled(builder, arguments[0], [index & ~1 for index in range(_FLOATS)])

    return _LANES(_LANES), generate


@intrinsic
def times_i(typing: Any, lanes: Any) -> Any:
    """Each number times i."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _shuffled(builder, arguments[0], [index ^ 1 for index in range(_FLOATS)])
        return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * LANES), flags=["contract"])

    return _LANES(_LANES), generate


@intrinsic
def swapped(typing: Any, lanes: Any) -> Any:
    """Each number with its real and imaginary parts exchanged."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffled(builder, arguments[0], [index ^ 1 for index in range(_FLOATS)])

    return _LANES(_LANES), generate


@intrinsic
def root(typing: Any, lanes: Any) -> Any:
    """The square root of each real and each imaginary part."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{_FLOATS}f32"), arguments)

    return _LANES(_LANES), generate


@intrinsic
def clamped(typing: Any, lanes: Any, low: Any, high: Any) -> Any:
    """Each part, moved into the range from ``low`` to ``high``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, least, most = arguments
        value = builder.select(builder.fcmp_ordered(">", value, least), value, least)
        return builder.select(builder.fcmp_ordered("<", value, most), value, most)

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def binary_exponent(typing: Any, lanes: Any) -> Any:
    """For each positive part, the largest whole n for which 2ⁿ does not exceed it; and 2ⁿ. They are in its bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(_INDEX, _FLOATS)
        fraction_bits, bias = (ir.Constant(integers, [number] * _FLOATS) for number in (23, 127))
        biased = builder.lshr(builder.bitcast(arguments[0], integers), fraction_bits)
        exponent = builder.sitofp(builder.sub(biased, bias), _VECTOR)
        power = builder.bitcast(builder.shl(biased, fraction_bits), _VECTOR)
        return context.make_tuple(builder, signature.return_type, [exponent, power])

    return types.UniTuple(_LANES, 2)(_LANES), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while (half := vector.type.count // 2) > 1:
            low, high = (_shuffled(builder, vector, list(range(first, first + half))) for first in (0, half))
            vector = builder.fadd(low, high)
        number = context.make_complex(builder, types.complex64)
        number.real, number.imag = (builder.extract_element(vector, _INDEX(part)) for part in (0, 1))
        return number._getvalue()

    return types.complex64(_LANES), generate


@lean_helper
def times(one: Any, other: Any) -> Any:
    """The complex product."""
    return one * real_parts(other) + times_i(one) * real_parts(swapped(other))


@lean_helper
def sum_of(lanes: Any) -> float:
    """The sum of all the real and imaginary parts."""
    both = total(lanes)
    return float(both.real + both.imag)


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _LANES(_LANES, _LANES), generate

    overload(symbol)(lambda left, right: (lambda left, right: apply(left, right)) if left == right == _LANES else None)


# These act on real and imaginary parts apart, so a product with ``spread`` scales the numbers.
_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
