"""Two steps that work on four neighbouring numbers at once, for compiled loops alone.

Numba works on several people at once only if each reads the next place in memory. A table is read
wherever a person falls, so here the four numbers are one person's. An array must be contiguous and
of doubles, and a ``place`` counts numbers from its start. Neither is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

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
