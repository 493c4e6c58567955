"""The matrix Z that turns coefficients into each cell's log rate, kept as small tables.

Z is made of blocks. In each, a cell's row is one row of a small ``basis``, chosen by ``index``. So
Z'WZ needs only cross-tabulations of the weights, however many cells there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations, pairwise

import numpy as np

from riskset.data.arrays import Floats, Ints


@dataclass(frozen=True)
class Block:
    """Some columns of Z, which are ``basis[index]``."""

    index: Ints
    basis: Floats


class Design:
    """Products with Z."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        ends = list(accumulate((block.basis.shape[1] for block in blocks), initial=0))
        self.width = ends[-1]
        self._parts = [
            (block, slice(*span)) for block, span in zip(blocks, pairwise(ends), strict=True)
        ]
        self._pairs = [
            (a.basis, i, b.basis, j, a.index * len(b.basis) + b.index)
            for (a, i), (b, j) in combinations(self._parts, 2)
        ]

    def times(self, x: Floats) -> Floats:
        """Z x, for a vector or a matrix."""
        first, *others = ((block.basis @ x[j])[block.index] for block, j in self._parts)
        for part in others:
            first += part
        return np.asarray(first)

    def transposed_times(self, values: Floats) -> Floats:
        """Z' values."""
        return np.concatenate([_totals(b, values) @ b.basis for b, _ in self._parts])

    def rows(self, cells: Ints | slice) -> Floats:
        """Some rows of Z."""
        return np.hstack([block.basis[block.index[cells]] for block, _ in self._parts])

    def gram(self, weight: Floats) -> Floats:
        """Z' diag(weight) Z."""
        product = np.empty((self.width, self.width))
        for block, j in self._parts:
            weighted = block.basis * np.sqrt(_totals(block, weight))[:, None]
            product[j, j] = weighted.T @ weighted
        for a, i, b, j, key in self._pairs:
            table = np.bincount(key, weight, len(a) * len(b)).reshape(len(a), len(b))
            product[i, j] = a.T @ table @ b
            product[j, i] = product[i, j].T
        return product

    def variances(self, covariance: Floats) -> Floats:
        """The diagonal of Z covariance Z'."""
        total = sum(
            np.einsum("ij,ij->i", block.basis @ covariance[j, j], block.basis)[block.index]
            for block, j in self._parts
        )
        for a, i, b, j, key in self._pairs:
            total += (a @ (2 * covariance[i, j] @ b.T)).ravel()[key]
        return np.asarray(np.maximum(total, 0))


def _totals(block: Block, values: Floats) -> Floats:
    return np.asarray(np.bincount(block.index, values, len(block.basis)), dtype=float)
