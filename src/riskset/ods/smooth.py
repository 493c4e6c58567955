"""Evaluating smooth functions of the linear predictor for many people at once.

Each person's chance of falling in an interval sums over that interval's event times, which would
cost people × times. It is a smooth function of one number, so we compute it at a few Chebyshev
points and interpolate. Seven points for each unit of range keep the error near 10⁻¹⁰.
"""

import math
from functools import lru_cache

import numpy as np

from riskset.data.arrays import Floats

_NEGLIGIBLE = 1e-12  # a term of the series, for functions that are at most 1


class Interpolation:
    """Between values at `nodes` and a series of polynomials, which holds from low to high."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self._middle, self._half = (high + low) / 2, max((high - low) / 2, 1e-3)
        places, self._to_series = _chebyshev_points(12 + 2 * math.ceil(7 * self._half))
        self.nodes = self._middle + self._half * places

    def series(self, at_nodes: Floats) -> Floats:
        """From the nodes, along the last axis, to the pairs of degrees that are not negligible."""
        series = at_nodes @ self._to_series.T
        needed = (np.abs(series) > _NEGLIGIBLE).reshape(-1, len(self.nodes)).any(axis=0)
        last = int(np.flatnonzero(needed).max(initial=0))
        return series[..., : last // 2 * 2 + 2].copy()

    def spread(self, series: Floats, predictor: Floats) -> Floats:
        """From 3 × interval × degree to 3 × interval × person."""
        from riskset.ods import kernel

        values = np.zeros((*series.shape[:2], len(predictor)))
        kernel.sum_series(series, self._place(predictor), values)
        return values

    def gather(self, by_person: Floats, predictor: Floats) -> Floats:
        """Weights on the nodes that give any smooth function the sum that it has over people."""
        from riskset.ods import kernel

        moments = np.empty((len(self.nodes), len(by_person)))
        kernel.moments(by_person, self._place(predictor), moments)
        return moments.T @ self._to_series

    def _place(self, predictor: Floats) -> Floats:
        """From −1 to 1. Beyond the range, a function is flat."""
        place = (predictor - self._middle) / self._half
        return np.minimum(np.maximum(place, -1.0), 1.0)


@lru_cache(maxsize=32)
def _chebyshev_points(count: int) -> tuple[Floats, Floats]:
    """The points from 1 to −1, and the degree × point matrix that turns values into a series."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    to_series = np.cos(np.arange(count)[:, None] * angles) * (2 / count)
    to_series[0] /= 2
    return np.cos(angles), to_series
