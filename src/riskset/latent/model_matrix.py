"""The matrix Z that turns coefficients into each cell's log rate, kept as small tables.

Z is made of blocks. In each, a cell's row is one row of a small ``basis``, chosen by ``index``. So
Z'WZ needs only cross-tabulations of the weights, however many cells there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations, pairwise
from typing import Self

import numpy as np
from scipy import linalg

from riskset.data.arrays import Floats, Ints, for_loops
from riskset.latent.kernels.packed import NOT_TABULATED, SPARE, Packed

SPARSE_FROM = 10  # places in a cross-tabulation for each cell

_NOTHING = 1e-9  # of a column's variance, once the earlier columns have explained it


@dataclass(frozen=True)
class Block:
    """Some columns of Z, which are ``basis[index]``."""

    index: Ints
    basis: Floats

    def expand(self, x: Floats) -> Floats:
        """``basis @ x``."""
        return self.basis @ x


@dataclass(frozen=True)
class Levels(Block):
    """Independent effects. The basis is the identity less ``u v'``, so its products are quick.

    To make the effects sum to zero, it is the reflection that takes the last level to the mean of
    all, without that last column.
    """

    u: Floats
    v: Floats

    @classmethod
    def of(cls, index: Ints, count: int, sum_to_zero: bool) -> Self:
        """For ``count`` levels."""
        u, width = np.zeros(count), count - sum_to_zero
        if sum_to_zero:
            u = np.full(count, count**-0.5) - np.eye(1, count, count - 1)[0]
            u *= np.sqrt(2) / np.linalg.norm(u)
        return cls(index, np.eye(count, width) - np.outer(u, u[:width]), u, u[:width])

    def expand(self, x: Floats) -> Floats:
        """``basis @ x``."""
        values = np.multiply.outer(-self.u, self.v @ x)
        values[: len(x)] += x
        return np.asarray(values)


@dataclass(frozen=True)
class Grouped(Block):
    """An effect in each of several groups, whose products can be taken a group at a time.

    The basis is the Kronecker product of the ``rotation`` and the basis's own first corner.
    """

    rotation: Floats

    @classmethod
    def of(cls, index: Ints, rotation: Floats, own: Floats) -> Self:
        """From a square matrix over the groups, whose first entry is not 0, and one's basis."""
        basis = np.asarray(np.kron(rotation, own), dtype=float)
        return cls(index, basis, rotation / rotation[0, 0])


def _pack(blocks: Sequence[Block]) -> Packed:
    """Pack some blocks, none of which is empty."""
    cells = len(blocks[0].index)
    shapes = np.array([(0, 0), *(block.basis.shape for block in blocks)])
    first_level = np.cumsum(shapes[:, 0])
    table_at, keys, size = np.full((len(blocks), len(blocks)), NOT_TABULATED), [], 0
    for (j, earlier), (k, later) in combinations(enumerate(blocks), 2):
        places = len(earlier.basis) * len(later.basis)
        if places <= SPARSE_FROM * cells:
            keys.append(size + earlier.index.astype(np.intp) * len(later.basis) + later.index)
            table_at[k, j] = size
            size += places
    levels = [first_level[k] + block.index for k, block in enumerate(blocks)]
    mirrors = [b.u if isinstance(b, Levels) else np.zeros(len(b.basis)) for b in blocks]
    groups, rotations = _rotations(blocks)
    return Packed(
        levels=_in_fours(levels, cells, first_level[-1]),
        crossings=_in_fours(keys, cells, size),
        bases=np.concatenate([block.basis.ravel() for block in blocks], dtype=float),
        mirror=np.concatenate(mirrors),
        reflected=np.array([isinstance(block, Levels) for block in blocks]),
        groups=groups,
        rotations=rotations,
        first_level=first_level,
        first_column=np.cumsum(shapes[:, 1]),
        first_number=np.cumsum(shapes.prod(axis=1)),
        table_at=table_at,
        size_of_tables=size,
    )


def _rotations(blocks: Sequence[Block]) -> tuple[Ints, Floats]:
    """Each block's number of groups, and its rotation, padded to the size of the largest."""
    each = [block.rotation if isinstance(block, Grouped) else np.eye(1) for block in blocks]
    groups = np.array([len(rotation) for rotation in each], dtype=np.intp)
    rotations = np.zeros((len(blocks), groups.max(), groups.max()))
    for padded, rotation in zip(rotations, each, strict=True):
        padded[: len(rotation), : len(rotation)] = rotation
    return groups, rotations


def _in_fours(columns: list[Ints], cells: int, size: int) -> Ints:
    """Unsigned, so that a compiled loop need not allow for places counted from the end."""
    spares = size + np.arange(-len(columns) % 4)
    table: Ints = np.empty((cells, len(columns) + len(spares)), np.uint32)
    for k, column in enumerate([*columns, *spares]):
        table[:, k] = column
    return table


class ModelMatrix:
    """Products with Z."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        ends = list(accumulate((block.basis.shape[1] for block in blocks), initial=0))
        self.width = ends[-1]
        self._parts = [
            (block, slice(*span)) for block, span in zip(blocks, pairwise(ends), strict=True)
        ]

    @cached_property
    def packed(self) -> Packed:
        """Z, as the compiled loops read it."""
        return _pack([block for block, _ in self._parts if block.basis.size])

    def __len__(self) -> int:
        return len(self._parts[0][0].index)

    def times(self, x: Floats) -> Floats:
        """Z x, for a vector or a matrix."""
        first, *others = (block.expand(x[j])[block.index] for block, j in self._parts)
        for part in others:
            first += part
        return np.asarray(first)

    def transposed_times(self, values: Floats) -> Floats:
        """Z' values."""
        from riskset.latent.kernels import products

        return products.transposed_times(self.packed, for_loops(values))

    def __getitem__(self, cells: Ints | slice) -> Floats:
        """Some rows of Z."""
        return np.hstack([block.basis[block.index[cells]] for block, _ in self._parts])

    def gram(self, weight: Floats) -> Floats:
        """Z' diag(weight) Z."""
        from riskset.latent.kernels import products

        upper = np.zeros((self.width, self.width))
        products.gram(self.packed, for_loops(weight), upper)
        return np.where(np.tri(self.width, dtype=bool), upper.T, upper)

    def null_space(self) -> tuple[Floats, Floats]:
        """A scale for each column, and an orthonormal basis for the scaled x that change no row.

        It comes from a pivoted Cholesky factorisation, which stops when nothing is left.
        """
        gram = self.gram(np.ones(len(self)))
        scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram / scale / scale[:, None], tol=_NOTHING)
        explained = linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
        directions = np.empty((self.width, self.width - rank))
        directions[pivots - 1] = np.vstack([-explained, np.eye(self.width - rank)])
        return scale, np.linalg.qr(directions)[0]

    def variances(self, covariance: Floats) -> Floats:
        """The diagonal of Z covariance Z'."""
        from riskset.latent.kernels import products

        return products.variances(self.packed, for_loops(covariance))

    def cubes(self, weight: Floats, x: Floats) -> Floats:
        """``weight @ (Z x)³``, for a matrix x."""
        from riskset.latent.kernels import products

        by_level = [block.expand(x[j]) for block, j in self._parts if block.basis.size]
        by_level.append(np.zeros((SPARE, x.shape[1])))
        return products.cubes(self.packed.levels, for_loops(weight), for_loops(np.vstack(by_level)))
