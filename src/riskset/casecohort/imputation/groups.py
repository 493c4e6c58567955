"""Whether groups that an imputation model ignores differ in the column that it imputes."""

import numpy as np
from scipy import special

from riskset.data.arrays import Floats, Ints

_UNLIKELY = 1e-5
_MATERIAL = 0.05  # a share of the residual variance


def differs_between(group: Ints, y: Floats, x: Floats) -> bool:
    """An analysis of variance of y's residuals on x, in which the groups must also explain much."""
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    group = np.unique(group, return_inverse=True)[1]
    total, between = (
        residuals @ residuals,
        np.sum(np.bincount(group, residuals) ** 2 / np.bincount(group)),
    )
    among, within = group.max(), len(y) - x.shape[1] - group.max()
    if min(among, within) < 1 or total < 1e-12:
        return False
    share = min(float(between / total), 1.0)
    beyond_chance = 1 - (1 - share) * (among + within) / within
    p = special.betainc(within / 2, among / 2, 1 - share)
    return bool(p < _UNLIKELY and beyond_chance > _MATERIAL)
