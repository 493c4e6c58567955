"""Products with Z. Each has a pass over the cells, and otherwise works on the blocks' levels."""

import numpy as np

from riskset.core.compiled import compiled, compiled_part, compiled_products
from riskset.core.vectors import add, dot
from riskset.data.arrays import Floats, Ints
from riskset.latent.design import NOT_TABULATED, SPARE, Packed
from riskset.latent.kernels.matrices import multiply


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
def _add_rotated(to: Floats, rotation: Floats, matrix: Floats) -> None:
    """Add to each group's rows a combination of every group's rows in another matrix."""
    groups = len(rotation)
    to_groups, from_groups = to.reshape((groups, -1)), matrix.reshape((groups, -1))
    for g in range(groups):
        for k in range(groups):
            add(to_groups[g], rotation[g, k], from_groups[k])


@compiled_part
def _to_columns(z: Packed, block: int, by_level: Floats, out: Floats) -> None:
    """``out = by_level' @ basis``."""
    basis, groups = _basis(z, block), z.groups[block]
    levels, columns = basis.shape[0] // groups, basis.shape[1] // groups
    rotated = by_level
    if groups > 1:
        rotated = np.zeros(by_level.shape)
        _add_rotated(rotated, z.rotations[block, :groups, :groups].T, by_level)
    for g in range(groups):
        rows, own = rotated[g * levels : (g + 1) * levels], out[:, g * columns : (g + 1) * columns]
        multiply(rows.T, basis[:levels, :columns], own, 1.0, 0.0)


@compiled_part
def _to_levels(z: Packed, block: int, factor: float, by_column: Floats, out: Floats) -> None:
    """``out = factor * basis @ by_column``. It must hold zeros at first."""
    basis, groups = _basis(z, block), z.groups[block]
    levels, columns = basis.shape[0] // groups, basis.shape[1] // groups
    unrotated = np.empty(out.shape) if groups > 1 else out
    for g in range(groups):
        rows = by_column[g * columns : (g + 1) * columns]
        own = unrotated[g * levels : (g + 1) * levels]
        multiply(basis[:levels, :columns], rows, own, factor, 0.0)
    if groups > 1:
        _add_rotated(out, z.rotations[block, :groups, :groups], unrotated)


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
            for level in range(len(basis)):
                values[level] = dot(basis[level], own)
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
            for level in range(len(basis)):
                add(own, by_level[level], basis[level])
    return product


@compiled
def gram(z: Packed, weight: Floats, product: Floats) -> None:
    """Write the upper triangle of Z' diag(weight) Z.

    For each block, ``half`` has the weighted rows of Z, as far as the block's own last column,
    added up by the block's levels.
    """
    totals = _add_up(z.levels, weight, z.first_level[-1])
    tables = _add_up(z.crossings, weight, z.size_of_tables)
    for b in range(len(z.reflected)):
        basis, first = _basis(z, b), z.first_level[b]
        start, stop = z.first_column[b], z.first_column[b + 1]
        half = np.zeros((len(basis), stop))
        for level in range(len(basis)):
            add(half[level, start:], totals[first + level], basis[level])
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
            _reflect(z.mirror[first : first + len(basis)], half)
            for k in range(start, stop):
                row = half[k - start]
                for j in range(start):
                    product[j, k] = row[j]
                for j in range(k, stop):  # the block's own square is symmetric
                    product[k, j] = row[j]
        else:
            _to_columns(z, b, half, product[:stop, start:stop])


@compiled
def variances(z: Packed, covariance: Floats) -> Floats:
    """The diagonal of Z covariance Z', by the steps of `gram` in reverse."""
    by_level, tables = np.zeros(z.first_level[-1] + SPARE), np.zeros(z.size_of_tables + SPARE)
    by_cell = np.zeros(len(z.levels))
    for b in range(len(z.reflected)):
        basis, first = _basis(z, b), z.first_level[b]
        start, stop = z.first_column[b], z.first_column[b + 1]
        half = np.zeros((len(basis), stop))
        if z.reflected[b]:
            for k in range(start, stop):
                add(half[k - start], 1.0, covariance[k, :stop])
            _reflect(z.mirror[first : first + len(basis)], half)
        else:
            _to_levels(z, b, 1.0, covariance[start:stop, :stop], half)
        for level in range(len(basis)):
            by_level[first + level] = dot(half[level, start:], basis[level])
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
