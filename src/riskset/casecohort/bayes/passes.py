"""The compiled passes over people that every marginal posterior is built from.

A matrix has a column for each person. Both products take four rows at a time, which then share each
load and store.
"""

import numpy as np

from riskset.core.compiled import Function, compiled
from riskset.data.arrays import Floats

_MOST_CACHED = 60_000  # numbers


def as_rows(matrix: Floats) -> Floats:
    """A matrix for `combine` and `project`. One too large for the cache is kept to seven digits."""
    kind: type = np.float32 if matrix.size > _MOST_CACHED else np.float64
    return np.ascontiguousarray(matrix, dtype=kind)


def compiled_in_place(function: Function) -> Function:
    """As `compiled_sums`, for a function that makes no array.

    It then counts no references, which threads would contend for, and is quicker to compile.
    """
    return compiled(function, fastmath={"reassoc", "contract"}, _nrt=False)


def compiled_step(function: Function) -> Function:
    """As `compiled_in_place`, and quicker still, for a step that only compiled code calls.

    It has no entrance from Python, and a call from there would crash.
    """
    entrances = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return compiled(function, fastmath={"reassoc", "contract"}, _nrt=False, **entrances)


@compiled_in_place
def combine(coefficients: Floats, rows: Floats, out: Floats) -> None:
    """Add ``coefficients @ rows`` to ``out``."""
    fours = len(rows) - len(rows) % 4
    for j in range(0, fours, 4):
        a, b = coefficients[j], coefficients[j + 1]
        c, d = coefficients[j + 2], coefficients[j + 3]
        w, x, y, z = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        for n in range(len(w)):
            out[n] += a * w[n] + b * x[n] + c * y[n] + d * z[n]
    for j in range(fours, len(rows)):
        a, w = coefficients[j], rows[j]
        for n in range(len(w)):
            out[n] += a * w[n]


@compiled_in_place
def project(rows: Floats, values: Floats, out: Floats) -> None:
    """Add ``rows @ values`` to ``out``. This is the reverse of `combine`."""
    fours = len(rows) - len(rows) % 4
    for j in range(0, fours, 4):
        a, b, c, d = 0.0, 0.0, 0.0, 0.0
        w, x, y, z = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        for n in range(len(w)):
            a += w[n] * values[n]
            b += x[n] * values[n]
            c += y[n] * values[n]
            d += z[n] * values[n]
        out[j] += a
        out[j + 1] += b
        out[j + 2] += c
        out[j + 3] += d
    for j in range(fours, len(rows)):
        a, w = 0.0, rows[j]
        for n in range(len(w)):
            a += w[n] * values[n]
        out[j] += a
