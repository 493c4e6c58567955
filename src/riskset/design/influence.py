"""Influence functions: the variance of estimates, in a form that can be added to another fit's.

Rows are kept by their place in the user's table. Fits for different causes can therefore be added
person by person, even when their samples differ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from riskset.data.arrays import Floats
from riskset.design.cohort_index import Loadings


@dataclass(frozen=True)
class Part:
    """One share of a covariance matrix: ``sign`` times the sum of squares of some rows.

    Attributes
    ----------
    values
        A column for each estimate. They are the rows, unless ``loadings`` expands them.
    source
        What it is that varies. Parts with the same source are added row by row before they are
        squared, and a part with none is independent of all others.
    """

    values: Floats
    source: Any = None
    loadings: Loadings | None = None
    sign: int = 1

    def expanded(self) -> Floats:
        """The rows themselves."""
        return self.values if self.loadings is None else self.loadings.expand(self.values)


@dataclass(frozen=True)
class Influence:
    """How chance moves some estimates. ``+`` adds estimates, and ``@`` combines them linearly."""

    parts: tuple[Part, ...] = ()

    def __add__(self, other: "Influence") -> "Influence":
        return Influence(self.parts + other.parts)

    def __matmul__(self, matrix: Any) -> "Influence":
        return self._with([part.values @ matrix for part in self.parts])

    def widened(self, estimates: int) -> "Influence":
        """The same, followed by estimates that do not vary, up to this many in all."""
        wider = [np.zeros((len(part.values), estimates)) for part in self.parts]
        for part, values in zip(self.parts, wider, strict=True):
            values[:, : part.values.shape[1]] = part.values
        return self._with(wider)

    def _with(self, values: list[Floats]) -> "Influence":
        pairs = zip(values, self.parts, strict=True)
        return Influence(tuple(Part(own, p.source, p.loadings, p.sign) for own, p in pairs))

    def covariance(self) -> Floats:
        """The estimates' covariance matrix."""
        total = reduce(np.add, (left.T @ right for left, right in self._factors()))
        return np.asarray((total + total.T) / 2)

    def se(self) -> Floats:
        """Their standard errors."""
        squares = [np.einsum("ij,ij->j", left, right) for left, right in self._factors()]
        return np.asarray(np.sqrt(np.maximum(np.sum(squares, axis=0), 0)))

    def _factors(self) -> Iterator[tuple[Floats, Floats]]:
        """For each source, two matrices whose cross product is its share."""
        by_source: dict[Any, list[Part]] = {}
        for i, part in enumerate(self.parts):
            by_source.setdefault(i if part.source is None else part.source, []).append(part)
        for first, *others in by_source.values():
            if first.loadings is not None and all(p.loadings is first.loadings for p in others):
                left = sum((part.values for part in others), first.values)
                right = first.loadings.gram_times(left)
            else:
                left = right = sum((part.expanded() for part in others), first.expanded())
            yield left, right if first.sign == 1 else -right
