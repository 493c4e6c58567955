"""Random walks, written as sums of fixed shapes with independent normal coefficients.

A walk of order r says that its r-th differences are independent. It says nothing of its level, and
for r = 2 nothing of its slope. Without those, the walk is ``shapes @ z`` for a standard normal z,
and the shapes are the eigenvectors of its covariance. Each sums to zero, so no constraint is
needed later, and the prior precision of z is diagonal.
"""

import numpy as np

from riskset.data.arrays import Floats

ORDERS = {"iid": 0, "rw1": 1, "rw2": 2}


def walk_shapes(knots: Floats, order: int) -> Floats:
    """The shapes, as columns, scaled so that the walk's variances have a geometric mean of 1.

    Order 0 gives independent values that sum to zero. Where knots are unevenly spaced, the variance
    of a step, or of a change of slope, is in proportion to the distance that it covers.
    """
    count = len(knots) - max(order, 1)
    if count < 1:
        return np.zeros((len(knots), 0))
    place = (knots - knots[0]) / (knots[-1] - knots[0])
    gap = np.diff(place)
    if order == 0:
        steps = np.eye(len(knots))
    elif order == 1:
        steps = np.tri(len(knots), count, -1) * np.sqrt(gap)
    else:
        steps = np.maximum(place[:, None] - place[1:-1], 0) * np.sqrt((gap[:-1] + gap[1:]) / 2)
    steps -= steps.mean(axis=0)
    line = trend_shape(knots, order)
    steps -= line @ (line.T @ steps) / len(knots)
    vectors, sizes, _ = np.linalg.svd(steps, full_matrices=False)
    shapes = vectors[:, :count] * sizes[:count]
    shapes *= np.where(np.cos(np.arange(len(knots))) @ shapes < 0, -1, 1)  # a sign for any LAPACK
    return np.asarray(shapes / np.exp(np.log((shapes**2).sum(axis=1)).mean() / 2))


def trend_shape(knots: Floats, order: int) -> Floats:
    """The straight line that a second-order walk leaves free, standardised; or no column."""
    if order < 2 or len(knots) < 2:
        return np.zeros((len(knots), 0))
    return np.asarray((knots - knots.mean()) / knots.std())[:, None]
