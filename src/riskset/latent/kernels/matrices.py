"""Dense linear algebra for compiled loops, in place and without the interpreter's lock.

SciPy's BLAS and LAPACK are called by name, which lets Numba cache the callers. They store a matrix
by columns, so they see each of ours transposed.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from riskset.core.compiled import compiled, compiled_part
from riskset.core.vectors import add, dot
from riskset.data.arrays import Floats

_PANEL = 32  # rows of an inverse that are found together
_BYTES = 8  # in a number
_AS_IT_IS, _TRANSPOSED, _LOWER = map(ord, "NTL")


def _routine(library: str, name: str, arguments: int) -> Any:
    """A Fortran routine, whose arguments are all pointers."""
    symbol = f"riskset_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    numba_types: Any = types
    return numba_types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dpotrf = _routine("lapack", "dpotrf", 5)


def _multiply(a: Floats, b: Floats, out: Floats, times: float, kept: float) -> None:
    """``out = times * a @ b + kept * out``. Each is part of a matrix; a and b may be transposed."""
    forms, sizes, scales = np.empty(2, np.uint8), np.empty(6, np.int32), np.empty(2)
    sizes[0], sizes[1], sizes[2] = b.shape[1], a.shape[0], a.shape[1]
    for k, factor in enumerate((b, a)):
        down, across = factor.strides
        by_rows = across == _BYTES and down >= _BYTES * factor.shape[1]
        forms[k] = _AS_IT_IS if by_rows else _TRANSPOSED
        sizes[3 + k] = (down if by_rows else across) // _BYTES
    sizes[5] = out.strides[0] // _BYTES
    scales[0], scales[1] = times, kept
    _dgemm(
        forms.ctypes,
        forms[1:].ctypes,
        sizes.ctypes,
        sizes[1:].ctypes,
        sizes[2:].ctypes,
        scales.ctypes,
        b.ctypes,
        sizes[3:].ctypes,
        a.ctypes,
        sizes[4:].ctypes,
        scales[1:].ctypes,
        out.ctypes,
        sizes[5:].ctypes,
    )


# With a signature, one compilation serves every layout.
multiply = compiled(_multiply, signature_or_function="void(f8[:, :], f8[:, :], f8[:, :], f8, f8)")


@compiled
def factorise(matrix: Floats) -> bool:
    """Replace the upper triangle by R, where R'R is the matrix. False if there is no such R."""
    form, size, failure = np.empty(1, np.uint8), np.empty(1, np.int32), np.empty(1, np.int32)
    form[0], size[0] = _LOWER, len(matrix)
    if len(matrix) == 0:
        return True
    _dpotrf(form.ctypes, size.ctypes, matrix.ctypes, size.ctypes, failure.ctypes)
    return bool(failure[0] == 0)


@compiled
def solve(factor: Floats, values: Floats) -> None:
    """Replace the values by (R'R)⁻¹ times them."""
    for i in range(len(values)):
        values[i] /= factor[i, i]
        add(values[i + 1 :], -values[i], factor[i, i + 1 :])
    for i in range(len(values) - 1, -1, -1):
        values[i] = (values[i] - dot(factor[i, i + 1 :], values[i + 1 :])) / factor[i, i]


@compiled
def invert(matrix: Floats) -> None:
    """Replace R by the whole of Σ = (R'R)⁻¹, a panel of rows at a time from the last.

    With Y = R₁₁⁻¹ R₁₂, the panel is Σ₁₂ = −Y Σ₂₂ and Σ₁₁ = R₁₁⁻¹ R₁₁⁻ᵀ − Σ₁₂ Y'. Nearly all of
    that is products of matrices, which at these sizes run twice as fast as LAPACK's inverse.
    """
    size = len(matrix)
    for stop in range(size, 0, -_PANEL):
        start = max(stop - _PANEL, 0)
        corner, side = matrix[start:stop, start:stop], matrix[start:stop, stop:]
        root = _triangle_inverse(matrix, start, stop)
        multiply(root, root.T, corner, 1.0, 0.0)
        if stop < size:
            y = np.empty(side.shape)
            multiply(root, side, y, 1.0, 0.0)
            multiply(y, matrix[stop:, stop:], side, -1.0, 0.0)
            multiply(side, y.T, corner, -1.0, 1.0)
        for j in range(start, size):
            for i in range(start, min(j, stop)):
                matrix[j, i] = matrix[i, j]


@compiled_part
def _triangle_inverse(factor: Floats, start: int, stop: int) -> Floats:
    """The inverse of one block on the diagonal of R."""
    size = stop - start
    inverse = np.zeros((size, size))
    for i in range(size - 1, -1, -1):
        row = factor[start + i, start:stop]
        inverse[i, i] = 1 / row[i]
        for k in range(i + 1, size):
            share = row[k] * inverse[i, i]
            for j in range(size):
                inverse[i, j] -= share * inverse[k, j]
    return inverse
