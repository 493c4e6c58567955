"""The cohort's quantiles, estimated from its measured people, with Woodruff's intervals."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import check_level
from riskset.data.quantiles import weighted_quantiles
from riskset.design.weighting import Weighting


def cohort_quantiles(
    values: Floats, probabilities: Sequence[float], weighting: Weighting, level: float = 0.95
) -> Floats:
    """Estimate quantiles from one value for each measured person.

    People whose value is NaN are left out, which gives the quantiles of a subgroup. The share of
    the cohort at or below each quantile has a normal interval under the design, and the quantiles
    at its two ends are the limits. A limit is NaN where that interval passes 0 or 1.

    Returns
    -------
    numpy.ndarray
        For each probability: the estimate, its standard error, and the lower and upper limits. The
        error is the one that a normal interval of the same width would have.
    """
    check_level(level)
    wanted = np.asarray(probabilities, dtype=float)
    weight = np.where(np.isnan(values), 0, weighting.weight)
    if not weight.any():
        return np.full((len(wanted), 4), np.nan)
    estimate = weighted_quantiles(values, weight, wanted)

    share, below = weight / weight.sum(), values[:, None] <= estimate
    z = special.ndtri((1 + level) / 2)
    margin = z * weighting.influence(share[:, None] * (below - share @ below)).se()
    ends = np.array([wanted - margin, wanted + margin])
    limits = weighted_quantiles(values, weight, ends)
    lower, upper = np.where((ends >= 0) & (ends <= 1), limits, np.nan)
    return np.column_stack([estimate, (upper - lower) / (2 * z), lower, upper])
