"""Dense linear algebra, and products with the model matrix Z, for compiled loops.

SciPy's BLAS and LAPACK are called by name, which lets Numba cache the callers. They store a matrix
by columns, so they see each of ours transposed.

Numba's own ``@`` would copy each part of a matrix, and its Cholesky factor and inverse copy the
whole. ``benchmarks/bench_kernels.py`` times each of these beside the plain call.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from riskset.core.compiled import compiled, compiled_part, compiled_products
from riskset.core.simd import add, dot
from riskset.data.arrays import Floats, Ints
from riskset.latent.kernels.packed import NOT_TABULATED, SPARE, Packed

_PANEL = 24  # rows of an inverse that are found together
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
            for i in range(np.uintp(start), np.uintp(min(j, stop))):  # unsigned is quicker
                matrix[np.uintp(j), i] = matrix[i, np.uintp(j)]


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


@compiled_part
def _add_up(places: Ints, values: Floats, size: int) -> Floats:
    """Add each cell's value to each of its places."""
    totals = np.zeros(size + SPARE)
    for k in range(0, places.shape[1], 4):
        for i in range(len(places)):
            value = values[i]
            for j in range(4):
                totals[places[i, np.uintp(k + j)]] += value
    return totals


@compiled_part
def _look_up(places: Ints, values: Floats, totals: Floats) -> None:
    """Add to each cell's total the values at its places. Those at the spare places are 0."""
    for k in range(0, places.shape[1], 4):
        for i in range(len(places)):
            total = totals[i]
            for j in range(4):
                total += values[places[i, np.uintp(k + j)]]
            totals[i] = total


@compiled_part
def _matrix_at(numbers: Floats, start: int, rows: int, columns: int) -> Floats:
    return numbers[start : start + rows * columns].reshape((rows, columns))


@compiled_part
def _basis(z: Packed, block: int) -> Floats:
    levels = z.first_level[block + 1] - z.first_level[block]
    columns = z.first_column[block + 1] - z.first_column[block]
    return _matrix_at(z.bases, z.first_number[block], levels, columns)


@compiled_part
def _rotate(to: Floats, rotation: Floats, matrix: Floats) -> None:
    """Make each group's rows a combination of every group's rows in another matrix."""
    groups = len(rotation)
    to_groups, from_groups = to.reshape((groups, -1)), matrix.reshape((groups, -1))
    for g in range(groups):
        own, first, second = to_groups[g], from_groups[0], from_groups[1]
        a, b = rotation[g, 0], rotation[g, 1]  # two at once, which most often is all
        for i in range(len(own)):
            own[i] = a * first[i] + b * second[i]
        for k in range(2, groups):
            add(own, rotation[g, k], from_groups[k])


@compiled_part
def _to_columns(z: Packed, block: int, by_level: Floats, out: Floats) -> None:
    """``out = by_level' @ basis``."""
    basis, groups = _basis(z, block), z.groups[block]
    levels, columns = basis.shape[0] // groups, basis.shape[1] // groups
    rotated = by_level
    if groups > 1:
        rotated = np.empty(by_level.shape)
        _rotate(rotated, z.rotations[block, :groups, :groups].T, by_level)
    for g in range(groups):
        rows, own = rotated[g * levels : (g + 1) * levels], out[:, g * columns : (g + 1) * columns]
        multiply(rows.T, basis[:levels, :columns], own, 1.0, 0.0)


@compiled_part
def _to_levels(z: Packed, block: int, factor: float, by_column: Floats, out: Floats) -> None:
    """``out = factor * basis @ by_column``."""
    basis, groups = _basis(z, block), z.groups[block]
    levels, columns = basis.shape[0] // groups, basis.shape[1] // groups
    unrotated = np.empty(out.shape) if groups > 1 else out
    for g in range(groups):
        rows = by_column[g * columns : (g + 1) * columns]
        own = unrotated[g * levels : (g + 1) * levels]
        multiply(basis[:levels, :columns], rows, own, factor, 0.0)
    if groups > 1:
        _rotate(out, z.rotations[block, :groups, :groups], unrotated)


@compiled_part
def _own_square(z: Packed, block: int, weight: Floats, product: Floats) -> None:
    """Write ``basis' diag(weight) basis`` in the block's square, from each group's own product."""
    basis, groups, start = _basis(z, block), z.groups[block], z.first_column[block]
    levels, columns = basis.shape[0] // groups, basis.shape[1] // groups
    weighted, each = np.zeros((groups, levels, columns)), np.empty((groups, columns, columns))
    for g in range(groups):
        for level in range(levels):
            add(weighted[g, level], weight[g * levels + level], basis[level])
        multiply(weighted[g].T, basis[:levels, :columns], each[g], 1.0, 0.0)
    rotation = z.rotations[block]
    for j in range(groups):
        for k in range(j, groups):
            square = np.zeros(columns * columns)
            for g in range(groups):
                add(square, rotation[g, j] * rotation[g, k], each[g].ravel())
            for row in range(columns):
                to = product[start + j * columns + row, start + k * columns :]
                for column in range(columns):
                    to[column] = square[np.uintp(row * columns + column)]


@compiled_part
def _own_variances(z: Packed, block: int, covariance: Floats, out: Floats) -> None:
    """The diagonal of ``basis Σ basis'`` for the block's own square Σ, a group at a time."""
    basis, groups, start = _basis(z, block), z.groups[block], z.first_column[block]
    levels, columns = basis.shape[0] // groups, basis.shape[1] // groups
    rotation, half = z.rotations[block], np.empty((levels, columns))
    for g in range(groups):
        square = np.zeros((columns, columns))
        for j in range(groups):
            for k in range(j, groups):  # the part below the diagonal adds as much again
                share = (1 + (k > j)) * rotation[g, j] * rotation[g, k]
                for row in range(columns):
                    add(
                        square[row],
                        share,
                        covariance[start + j * columns + row, start + k * columns :],
                    )
        multiply(basis[:levels, :columns], square, half, 1.0, 0.0)
        for level in range(levels):
            out[g * levels + level] = dot(half[level], basis[level])


@compiled
def times(z: Packed, x: Floats) -> Floats:
    """Z x."""
    by_level, by_cell = np.zeros(z.first_level[-1] + SPARE), np.zeros(len(z.levels))
    for b in range(len(z.reflected)):
        basis, own = _basis(z, b), x[z.first_column[b] : z.first_column[b + 1]]
        values = by_level[z.first_level[b] : z.first_level[b + 1]]
        if z.reflected[b]:
            mirror = z.mirror[z.first_level[b] : z.first_level[b + 1]]
            add(values, 1.0, own)
            add(values, -dot(own, mirror), mirror)
        else:
            np.dot(basis, own, values)
    _look_up(z.levels, by_level, by_cell)
    return by_cell


@compiled
def transposed_times(z: Packed, values: Floats) -> Floats:
    """Z' values."""
    totals, product = _add_up(z.levels, values, z.first_level[-1]), np.zeros(z.first_column[-1])
    for b in range(len(z.reflected)):
        basis, own = _basis(z, b), product[z.first_column[b] : z.first_column[b + 1]]
        by_level = totals[z.first_level[b] : z.first_level[b + 1]]
        if z.reflected[b]:
            mirror = z.mirror[z.first_level[b] : z.first_level[b + 1]]
            add(by_level, -dot(by_level, mirror), mirror)
            add(own, 1.0, by_level[: len(own)])
        else:
            np.dot(by_level, basis, own)
    return product


@compiled
def gram(z: Packed, weight: Floats, product: Floats) -> None:
    """Write the upper triangle of Z' diag(weight) Z.

    For each block, ``half`` has the weighted rows of Z, as far as the block's own columns, added up
    by the block's levels.
    """
    totals = _add_up(z.levels, weight, z.first_level[-1])
    tables = _add_up(z.crossings, weight, z.size_of_tables)
    for b in range(len(z.reflected)):
        basis, first = _basis(z, b), z.first_level[b]
        start, stop = z.first_column[b], z.first_column[b + 1]
        half = np.zeros((len(basis), stop if z.reflected[b] else start))
        for a in range(b):
            other, left, right = _basis(z, a), z.first_column[a], z.first_column[a + 1]
            if z.table_at[b, a] == NOT_TABULATED:
                for i in range(len(weight)):
                    row = other[z.levels[i, a] - z.first_level[a]]
                    add(half[z.levels[i, b] - first, left:right], weight[i], row)
            else:
                table = _matrix_at(tables, z.table_at[b, a], len(other), len(basis))
                _to_columns(z, a, table, half[:, left:right])
        if z.reflected[b]:
            for level in range(len(basis)):
                add(half[level, start:], totals[first + level], basis[level])
            _reflect(z.mirror[first : first + len(basis)], half)
            for k in range(start, stop):
                row = half[k - start]
                for j in range(start):
                    product[j, k] = row[j]
                for j in range(k, stop):  # the block's own square is symmetric
                    product[k, j] = row[j]
        else:
            if start:
                _to_columns(z, b, half, product[:start, start:stop])
            _own_square(z, b, totals[first:], product)


@compiled
def variances(z: Packed, covariance: Floats) -> Floats:
    """The diagonal of Z covariance Z', by the steps of `gram` in reverse."""
    by_level, tables = np.zeros(z.first_level[-1] + SPARE), np.zeros(z.size_of_tables + SPARE)
    by_cell = np.zeros(len(z.levels))
    for b in range(len(z.reflected)):
        basis, first = _basis(z, b), z.first_level[b]
        start, stop = z.first_column[b], z.first_column[b + 1]
        half = np.zeros((len(basis), stop)) if z.reflected[b] else np.empty((len(basis), start))
        if z.reflected[b]:
            for k in range(start, stop):
                add(half[k - start], 1.0, covariance[k, :stop])
            _reflect(z.mirror[first : first + len(basis)], half)
            for level in range(len(basis)):
                by_level[first + level] = dot(half[level, start:], basis[level])
        else:
            if start:
                _to_levels(z, b, 1.0, covariance[start:stop, :start], half)
            _own_variances(z, b, covariance, by_level[first:])
        for a in range(b):
            other, left, right = _basis(z, a), z.first_column[a], z.first_column[a + 1]
            if z.table_at[b, a] == NOT_TABULATED:
                for i in range(len(by_cell)):
                    row = other[z.levels[i, a] - z.first_level[a]]
                    by_cell[i] += 2 * dot(half[z.levels[i, b] - first, left:right], row)
            else:
                table = _matrix_at(tables, z.table_at[b, a], len(other), len(basis))
                _to_levels(z, a, 2.0, half[:, left:right].T, table)
    _look_up(z.levels, by_level, by_cell)
    _look_up(z.crossings, tables, by_cell)
    for i in range(len(by_cell)):
        if by_cell[i] < 0:  # by rounding
            by_cell[i] = 0.0
    return by_cell


@compiled_products
def cubes(levels: Ints, weight: Floats, by_level: Floats) -> Floats:
    """``weight @ (Z X)³``, given each level's row of X's expansion, and zeros for the spares."""
    count = by_level.shape[1]
    totals, earlier, last = np.zeros(count), np.zeros(count), levels.shape[1] - 4
    for i in range(len(levels)):
        for k in range(last):
            for j in range(count):
                earlier[j] = by_level[levels[i, k], j] + (earlier[j] if k else 0.0)
        a, b, c, d = levels[i, last], levels[i, last + 1], levels[i, last + 2], levels[i, last + 3]
        share = weight[i]
        for j in range(count):
            value = earlier[j] + by_level[a, j] + by_level[b, j] + by_level[c, j] + by_level[d, j]
            totals[j] += share * value * value * value
    return totals


@compiled_part
def _reflect(mirror: Floats, matrix: Floats) -> None:
    """Multiply a matrix by I − u u', where u is the mirror."""
    along = np.zeros(matrix.shape[1])
    for level in range(len(mirror)):
        add(along, mirror[level], matrix[level])
    for level in range(len(mirror)):
        add(matrix[level], -mirror[level], along)
