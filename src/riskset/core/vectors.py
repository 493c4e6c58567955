"""Arithmetic on vectors, for the compiled fits.

These are plain loops, since Numba takes several times as long to compile NumPy's expressions.
"""

import numpy as np

from riskset.core.compiled import compiled_sums
from riskset.core.exponential import exp
from riskset.data.arrays import Floats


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
