"""The critical value of Hall and Wellner's confidence band for a survival curve."""

import numpy as np
from scipy import special

from riskset.data.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_IMAGES = np.arange(-12, 13)[:, None]


def bridge_quantile(level: float, start: float, end: float) -> float:
    """The k for which a Brownian bridge stays within ±k over [start, end] with this probability."""
    from scipy import optimize

    def excess(k: float) -> float:
        return _stays_within(k, start, end) - level

    return float(optimize.brentq(excess, 0.2 * np.sqrt(end - start) + 1e-9, 8, xtol=1e-8))


def _stays_within(k: float, start: float, end: float) -> float:
    """Follow Brownian motion freely to ``start``, between barriers to ``end``, and freely to 0.

    Between the barriers its density is an alternating sum of reflected normal densities. The
    integral over the position at ``end`` has a closed form, and that at ``start`` is by quadrature.
    """
    start, within, after = max(start, 1e-14), max(end - start, 1e-14), max(1 - end, 1e-14)
    reach = min(k, 7 * np.sqrt(start))
    x, sign = reach * _NODES, (-1.0) ** _IMAGES
    image = 2 * k * _IMAGES + sign * x
    mean, sd = image * after / (within + after), np.sqrt(within * after / (within + after))
    inside = special.ndtr((k - mean) / sd) - special.ndtr((-k - mean) / sd)
    onward = (sign * _normal(image, within + after) * inside).sum(axis=0)
    return float(reach * _WEIGHTS @ (_normal(x, start) * onward) * np.sqrt(2 * np.pi))


def _normal(x: Floats, variance: float) -> Floats:
    return np.asarray(np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance))
