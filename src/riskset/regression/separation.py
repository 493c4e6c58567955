"""Separation: covariates that predict some outcomes perfectly, so that an estimate is infinite.

Give each row of the model matrix the sign of the way in which its likelihood rises for ever: + for
a binary 1, and − for a binary 0 or a count of 0. A count above 0 has a best value, so its row comes
twice, with both signs. The estimates are finite unless some direction b has Z b ≥ 0, and not all 0.

That is a linear programme. It is solved for a few rows, and again with those that the answer
breaks, so a million rows cost little more than a thousand.
"""

import numpy as np

from riskset.data.arrays import Bools, Floats

_ROWS = 100  # that join the programme at a time, besides two for each column
_ROUNDING = 1e-7  # for standardised columns


def separating_columns(signed: Floats) -> Bools:
    """Mark some columns that separate the rows, with none to spare. The first is the intercept."""
    free = np.ones(signed.shape[1], dtype=bool)
    if (direction := _direction(signed, free)) is None:
        return ~free
    free[1:] = np.abs(direction[1:]) > _ROUNDING
    for j in np.flatnonzero(free)[:0:-1]:
        free[j] = False
        free[j] = _direction(signed, free) is None
    return free


def _direction(signed: Floats, free: Bools) -> Floats | None:
    """One in which the likelihood never falls, using only the ``free`` columns."""
    from scipy.optimize import linprog

    batch, total = _ROWS + 2 * len(free), signed.sum(axis=0)
    rows = np.arange(0, len(signed), 1 + len(signed) // batch)
    bounds = np.outer(free, [-1.0, 1.0])
    while True:
        best = linprog(-total / len(signed), -signed[rows], np.zeros(len(rows)), bounds=bounds)
        if not best.success or np.abs(best.x).max() < 0.5:  # any direction would reach a bound
            return None
        margin = signed @ best.x
        broken = np.setdiff1d(np.flatnonzero(margin < -_ROUNDING), rows, assume_unique=True)
        if not len(broken):
            return np.asarray(best.x) if margin.max() > 100 * _ROUNDING else None
        rows = np.append(rows, broken[np.argsort(margin[broken])[:batch]])
