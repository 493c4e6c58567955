"""Quantiles of values that each stand for several people."""

import numpy as np
from numpy.typing import ArrayLike

from riskset.data.arrays import Floats

_ROUNDING = 1e-11  # in a cumulative share of the weights


def weighted_quantiles(values: Floats, weight: Floats, probabilities: ArrayLike) -> Floats:
    """The values at which the weighted distribution function reaches each probability.

    Where it equals one between two values, their midpoint is taken. With equal weights this is R's
    ``quantile(type=2)``, whose median is the usual one. Unlike R's default, it gives the same
    answer for a weight of 2 as for two rows, and whatever the scale of the weights.
    """
    order = np.argsort(values[weight > 0])
    values, weight = values[weight > 0][order], weight[weight > 0][order]
    share = np.cumsum(weight) / weight.sum()
    wanted = np.asarray(probabilities, dtype=float)
    places = np.searchsorted(share, [wanted - _ROUNDING, wanted + _ROUNDING])
    below, above = values[np.minimum(places, len(values) - 1)]
    return np.asarray((below + above) / 2)
