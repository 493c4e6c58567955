"""A smooth mean as a broken line in each predictor, whose bends are penalised.

A hinge max(0, v − k) changes the slope at the knot k. Knots reach far into both tails, where the
people at highest risk are, and the line runs straight beyond the last. The changes of slope in one
predictor share a normal prior, so a mean that is straight stays nearly so.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from riskset.data.arrays import Floats, Ints

_KNOTS = np.array([0.02, 0.08, 0.25, 0.5, 0.75, 0.92, 0.98])  # as quantiles
_FEWEST_VALUES = 6  # of a predictor that may bend

INTERCEPT, LINEAR = -2, -1


@dataclass(frozen=True)
class Basis:
    """An intercept, the standardised predictors that vary, and then the hinges.

    Attributes
    ----------
    used
        The predictors that vary, by their position among those given.
    bent, knots
        For each hinge, its predictor's position among those used, and its standardised knot.
    """

    used: Ints
    centre: Floats
    scale: Floats
    bent: Ints
    knots: Floats

    @classmethod
    def of(cls, v: Floats, *, smooth: bool = True) -> Self:
        """Place the knots among the rows that a model will be fitted to."""
        v = np.asfortranarray(v)
        used = np.flatnonzero(np.ptp(v, axis=0) > 1e-12 * np.abs(v).max(axis=0))
        centre, scale = v[:, used].mean(axis=0), v[:, used].std(axis=0)
        standard = (v[:, used] - centre) / scale
        own = [_knots(column) if smooth else np.zeros(0) for column in standard.T]
        bent = np.repeat(np.arange(len(used)), [len(knots) for knots in own])
        return cls(used, centre, scale, bent, np.concatenate([np.zeros(0), *own]))

    @property
    def block(self) -> Ints:
        """Each column's prior: `INTERCEPT`, `LINEAR`, or a number from 0 that hinges share."""
        shared = np.unique(self.bent, return_inverse=True)[1]
        return np.concatenate([[INTERCEPT], np.full(len(self.used), LINEAR), shared])

    def expand(self, v: Floats) -> Floats:
        """The columns, for any people. A hinge opens towards its nearer tail."""
        straight = 1 + len(self.used)
        columns = np.empty((straight + len(self.bent), len(v)))  # long rows are quicker to fill
        columns[0] = 1
        standard = columns[1:straight]
        standard[:] = (v.T[self.used] - self.centre[:, None]) / self.scale[:, None]
        for hinge, j, knot in zip(columns[straight:], self.bent, self.knots, strict=True):
            np.maximum(knot - standard[j] if knot < 0 else standard[j] - knot, 0, out=hinge)
        return columns.T


def _knots(column: Floats) -> Floats:
    ordered = np.sort(column)
    if np.count_nonzero(ordered[1:] != ordered[:-1]) + 1 < _FEWEST_VALUES:
        return np.zeros(0)
    knots = np.unique(ordered[np.ceil(len(column) * _KNOTS - 1).astype(np.intp)])
    return np.asarray(knots[(knots > ordered[0]) & (knots < ordered[-1])])
