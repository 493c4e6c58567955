"""The scale on which a column is imputed, and the way back to values that it really takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, Ints

MOST_LEVELS = 5  # a column of numbers with no more values than this is taken for a factor


@dataclass(frozen=True)
class NormalScores:
    """A column's distinct measured values, in order.

    A continuous column is imputed as a normal score: the normal quantile of its rank. Any
    increasing transformation then gives the same imputations, skewness does no harm, and an imputed
    value is always one that was measured, so whatever the formula does to it is defined.

    Attributes
    ----------
    scores, edges
        The normal score of each value, and those at which one value gives way to the next.
    """

    values: pd.Series
    scores: Floats
    edges: Floats

    @classmethod
    def of(cls, measured: pd.Series) -> Self:
        """Learn the scale from values with no blanks."""
        codes = pd.factorize(measured, sort=True)[0]
        _, first, counts = np.unique(codes, return_index=True, return_counts=True)
        below = np.cumsum(counts) / len(codes)
        scores = special.ndtri(below - counts / (2 * len(codes)))
        return cls(measured.iloc[first].reset_index(drop=True), scores, special.ndtri(below[:-1]))

    @property
    def is_categorical(self) -> bool:
        """Whether its values are levels, and not amounts."""
        return len(self.values) <= MOST_LEVELS or not pd.api.types.is_numeric_dtype(self.values)

    def codes(self, measured: pd.Series) -> Ints:
        """Each value's position in ``values``, or −1 for a blank."""
        return np.asarray(pd.Index(self.values).get_indexer(pd.Index(measured)))

    def codes_at(self, scores: Floats) -> Ints:
        """The positions in ``values`` for any normal scores."""
        if len(self.edges) < 2:
            return np.searchsorted(self.edges, scores)
        width, before, edges = self._cells
        cell = ((scores - self.edges[0]) / width).clip(0, len(before) - 1).astype(np.intp)
        codes = before.take(cell).astype(np.intp)
        return np.asarray(codes + (scores > edges.take(codes)))

    @cached_property
    def _cells(self) -> tuple[float, Ints, Floats]:
        """A grid so fine that a cell holds one edge at most: its width, and the edges before each.

        A binary search in its place makes `imputed_cox` a fifth slower on flchain. The last part is
        the edges themselves, closed by infinity.
        """
        width = float(np.diff(self.edges).min()) / 2
        starts = np.arange(self.edges[0], self.edges[-1] + width, width)
        before = np.searchsorted(self.edges, starts - width / 2)
        small = np.min_scalar_type(len(self.edges))  # so that the grid stays in the cache
        return width, before.astype(small), np.append(self.edges, np.inf)
