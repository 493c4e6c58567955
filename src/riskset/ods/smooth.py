"""Evaluating smooth functions of the linear predictor for many people at once.

Each person's chance of falling in an interval sums over that interval's event times, which would
cost people × times. It is a smooth function of one number, so we compute it at a few Chebyshev
points and interpolate. Seven points for each unit of range keep the error near 10⁻¹⁰.
"""

import numpy as np
from numpy.polynomial import chebyshev

from riskset.data.arrays import Floats


class Interpolation:
    """From values at `nodes` to values at each person's predictor, and the transpose of that."""

    def __init__(self, predictor: Floats) -> None:
        middle, half = (predictor.max() + predictor.min()) / 2, max(np.ptp(predictor) / 2, 1e-3)
        count = 12 + int(14 * half)
        angles = np.pi * (np.arange(count) + 0.5) / count
        self.nodes = middle + half * np.cos(angles)
        self._to_series = np.cos(np.arange(count)[:, None] * angles) * (2 / count)
        self._to_series[0] /= 2
        self._series = chebyshev.chebvander((predictor - middle) / half, count - 1)

    def spread(self, at_nodes: Floats) -> Floats:
        """Node × column to person × column."""
        return np.asarray(self._series @ (self._to_series @ at_nodes))

    def gather(self, by_person: Floats) -> Floats:
        """Weights on the nodes that give any smooth function the sum that it has over people."""
        return np.asarray(self._to_series.T @ (self._series.T @ by_person))
