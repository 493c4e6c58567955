"""Arithmetic for compiled loops, written so that the processor works on several numbers at once.

A loop that calls the C library's exponential or logarithm takes one number at a time.
``benchmarks/bench_kernels.py`` times each routine here against its plain twin.

exp
    exp(x) = 2^k exp(r), where k is the whole number nearest to x / log 2. The series for exp(r) is
    exact to rounding, and 2^k is made by writing k into the exponent's bits.
log
    x = 2^k m, where m is within a factor of √2 of 1, and both are read from x's bits. Then
    log m = 2 atanh((m − 1) / (m + 1)), whose series is exact to rounding.
dot, add and the like
    Plain loops, since Numba takes several times as long to compile NumPy's expressions.
add_four, four_cubics
    Numba works on several people at once only if each reads the next place in memory. A table is
    read wherever a person falls, so here the four numbers are one person's. An array must be
    contiguous and of doubles, and a ``place`` counts numbers from its start. Neither is checked.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from riskset.core.compiled import compiled_products, compiled_sums
from riskset.data.arrays import Floats

LEAST, MOST = -708.0, 709.0  # beyond which the answer is 0, or infinite

_PER_LOG_2 = 1 / math.log(2)
_LOG_2_HEAD, _LOG_2_TAIL = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves k, with the exponent's bias, in the lowest bits
_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))

SINGLE_MOST = np.float32(87)
_SINGLE_HEAD, _SINGLE_TAIL = np.float32(355 / 512), np.float32(math.log(2) - 355 / 512)
_SINGLE_ROUNDER = np.float32(1.5 * 2.0**23 + 127)
_SINGLE_SERIES = tuple(np.float32(coefficient) for coefficient in _SERIES[-8:])


@compiled_products  # reordering would undo the rounding
def exp(x: float) -> float:
    """The exponential, to rounding."""
    rounded = x * _PER_LOG_2 + _ROUNDER
    k = rounded - _ROUNDER
    r, total = x - k * _LOG_2_HEAD - k * _LOG_2_TAIL, 0.0
    for coefficient in _SERIES:
        total = total * r + coefficient
    power_of_2 = np.uint64(np.float64(rounded).view(np.uint64) << np.uint64(52)).view(np.float64)
    value: float = total * power_of_2
    value = 0.0 if x < LEAST else value
    return np.inf if x > MOST else value


@compiled_products
def single_exp(x: np.float32) -> np.float32:
    """The same in single precision, for twice as many at once. Beyond ±87 it is 0 or infinite."""
    rounded = x * np.float32(_PER_LOG_2) + _SINGLE_ROUNDER
    k = rounded - _SINGLE_ROUNDER
    r, total = x - k * _SINGLE_HEAD - k * _SINGLE_TAIL, np.float32(0)
    for coefficient in _SINGLE_SERIES:
        total = total * r + coefficient
    value = total * np.uint32(np.float32(rounded).view(np.uint32) << 23).view(np.float32)
    value = np.float32(0) if x < -SINGLE_MOST else value
    return np.float32(np.inf) if x > SINGLE_MOST else value


TINIEST = 2.0**-1022  # below which a number is taken for 0

_LOG_2 = math.log(2)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_CARRY = np.float64(1.0).view(np.uint64) - _ROOT_HALF  # raises the exponent if m is above √2
_FRACTION = np.uint64(2**52 - 1)
_WHOLE = np.float64(2.0**52).view(np.uint64)  # a number whose lowest bits count ones
_LOG_SERIES = tuple(2 / power for power in range(21, 0, -2))


@compiled_products  # reordering would lose k
def log(x: float) -> float:
    """The natural logarithm, to rounding."""
    bits = np.float64(x).view(np.uint64) + _CARRY
    k = np.uint64((bits >> np.uint64(52)) | _WHOLE).view(np.float64) - (2.0**52 + 1023)
    m = np.uint64((bits & _FRACTION) + _ROOT_HALF).view(np.float64)
    ratio, total = (m - 1) / (m + 1), 0.0
    for coefficient in _LOG_SERIES:
        total = total * (ratio * ratio) + coefficient
    value: float = k * _LOG_2 + ratio * total
    value = value if x < np.inf else x
    value = -np.inf if x < TINIEST else value
    return np.nan if x < 0 else value


@compiled_sums
def multiply_by_exp(risk: Floats, step: Floats) -> None:
    """``risk *= exp(step)``."""
    for i in range(len(risk)):
        risk[i] *= exp(step[i])


@compiled_sums
def dot(a: Floats, b: Floats) -> float:
    """``a @ b``, as far as the end of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled_sums
def products(matrix: Floats, values: Floats) -> Floats:
    """``matrix @ values``, with no call to BLAS, whose threads would compete with ours."""
    found = np.empty(len(matrix))
    for j in range(len(matrix)):
        found[j] = dot(matrix[j], values)
    return found


@compiled_sums
def add(to: Floats, factor: float, values: Floats) -> None:
    """``to += factor * values``, as far as the end of the shorter."""
    for i in range(min(len(to), len(values))):
        to[i] += factor * values[i]


@compiled_sums
def multiply(to: Floats, a: Floats, b: Floats) -> Floats:
    """``to = a * b``, which is also returned."""
    for i in range(len(to)):
        to[i] = a[i] * b[i]
    return to


@compiled_sums
def largest(values: Floats) -> float:
    """The greatest absolute value."""
    size = 0.0
    for i in range(len(values)):
        size = max(size, abs(values[i]))
    return size


@compiled_sums
def combine(beta: Floats, x: Floats, out: Floats) -> None:
    """``out = beta @ x``."""
    out.fill(0.0)
    for j in range(len(beta)):
        add(out, beta[j], x[j])


_QUAD = ir.VectorType(ir.DoubleType(), 4)
_FUSED = ["contract"]


def _lane(number: int) -> Any:
    return ir.Constant(ir.IntType(32), number)


def _pack(builder: Any, numbers: Any) -> Any:
    quad = ir.Constant(_QUAD, ir.Undefined)
    for lane, number in enumerate(numbers):
        quad = builder.insert_element(quad, number, _lane(lane))
    return quad


def _quads_at(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    start = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [place]), _QUAD.as_pointer())


def _add_four(_: Any, array: Any, place: Any, numbers: Any) -> Any:
    """``add_four(array, place, numbers)`` adds four numbers to those from that place on."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _quads_at(context, builder, array, *arguments[:2])
        added = _pack(builder, [builder.extract_value(arguments[2], lane) for lane in range(4)])
        builder.store(builder.fadd(builder.load(target, align=8), added), target, align=8)

    return types.void(array, types.intp, types.UniTuple(types.float64, 4)), write


def _four_cubics(_: Any, array: Any, place: Any, x: Any) -> Any:
    """``four_cubics(array, place, x)`` gives the values of four cubics at x, and then their slopes.

    Their coefficients are power × cubic, from that place on.
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _quads_at(context, builder, array, *arguments[:2])
        c0, c1, c2, c3 = (builder.load(builder.gep(rows, [_lane(k)]), align=8) for k in range(4))
        at = _pack(builder, [arguments[2]] * 4)

        def horner(low: Any, high: Any) -> Any:
            return builder.fadd(low, builder.fmul(at, high, flags=_FUSED), flags=_FUSED)

        inner = horner(c2, c3)
        outer = horner(c1, inner)
        quads = horner(c0, outer), horner(outer, horner(inner, c3))
        numbers = [builder.extract_element(quad, _lane(k)) for quad in quads for k in range(4)]
        return context.make_tuple(builder, signature.return_type, numbers)

    return types.UniTuple(types.float64, 8)(array, types.intp, types.float64), write


add_four: Any = intrinsic(_add_four)
four_cubics: Any = intrinsic(_four_cubics)
