"""Random walks, written as sums of fixed shapes with independent normal coefficients.

A walk of order r says that its r-th differences are independent. It says nothing of its level, and
for r = 2 nothing of its slope. Without those, the walk is ``shapes @ z`` for a standard normal z,
and the shapes are the eigenvectors of its covariance. Each sums to zero, so no constraint is
needed later, and the prior precision of z is diagonal.

No sparse solver is needed either. The cost is cubic in the number of knots, which suits a few
thousand of them and not a spatial field.
"""

from functools import lru_cache

import numpy as np

from riskset.data.arrays import Floats

ORDERS = {"iid": 0, "rw1": 1, "rw2": 2}

_MOST_REMEMBERED = 300  # knots


def walk_shapes(knots: Floats, order: int) -> Floats:
    """The shapes, as columns, scaled so that the walk's variances have a geometric mean of 1.

    Order 0 gives independent values that sum to zero. Where knots are unevenly spaced, the variance
    of a step, or of a change of slope, is in proportion to the distance that it covers.
    """
    if len(knots) > _MOST_REMEMBERED:
        return _shapes(knots, order)
    return _remembered_shapes(tuple(knots.tolist()), order).copy()


@lru_cache(maxsize=16)
def _remembered_shapes(knots: tuple[float, ...], order: int) -> Floats:
    """The models of a comparison or a simulation meet the same knots again and again."""
    return _shapes(np.array(knots), order)


def _shapes(knots: Floats, order: int) -> Floats:
    count = len(knots) - max(order, 1)
    if count < 1:
        return np.zeros((len(knots), 0))
    vectors, sizes, _ = np.linalg.svd(_unscaled(knots, order), full_matrices=False)
    shapes = vectors[:, :count] * sizes[:count] * step_size(knots, order)
    signs = np.where(np.cos(np.arange(len(knots))) @ shapes < 0, -1, 1)  # the same for any LAPACK
    return np.asarray(shapes * signs)


def step_size(knots: Floats, order: int) -> float:
    """The sd, over a unit of distance, of the steps of a scaled walk."""
    return float(np.exp(-np.log((_unscaled(knots, order) ** 2).sum(axis=1)).mean() / 2))


def unscaled_step(knots: Floats, order: int) -> float:
    """The same for a walk whose differences between neighbouring knots have an sd of 1."""
    return float(np.median(np.diff(knots)) ** (0.5 - order)) if order else 1.0


def variance_beyond(knots: Floats, distance: Floats, order: int) -> Floats:
    """What steps of sd 1 add to a walk at some distance past its end, taken at the knots' pace."""
    gap = np.median(np.diff(knots))
    if order == 1:
        return distance
    return np.asarray(distance * (distance + gap) * (2 * distance + gap) / 6)


def continue_walk(
    knots: Floats, values: Floats, new: Floats, order: int, steps: Floats, free: bool = False
) -> Floats:
    """Carry draws of a walk on to later places. Knots and places run along the first axis."""
    if order == 0:  # unless free, the knots' own mean was taken out, and is as uncertain as any
        return steps if free else np.asarray(steps * np.sqrt(1 + 1 / len(knots)))
    gaps, shape = np.diff(np.append(knots[-2:], new)), (-1,) + (1,) * (values.ndim - 1)
    gap, last = gaps[1:].reshape(shape), gaps[:-1].reshape(shape)
    if order == 1:
        return np.asarray(values[-1] + np.cumsum(steps * np.sqrt(gap), axis=0))
    bends = np.cumsum(steps * np.sqrt((gap + last) / 2), axis=0)
    slopes = (values[-1] - values[-2]) / gaps[0] + bends
    return np.asarray(values[-1] + np.cumsum(slopes * gap, axis=0))


def interpolation(knots: Floats, places: Floats) -> Floats:
    """Place × knot: the weights of linear interpolation, which is level beyond the ends."""
    return np.column_stack([np.interp(places, knots, e) for e in np.eye(len(knots))])


def slope_weights(x: Floats) -> Floats:
    """The weights that turn values at x into their least-squares slope; 0 if x is constant."""
    centred = x - x.mean()
    return np.asarray(centred / (centred @ centred) if np.ptp(x) else np.zeros(len(x)))


def _unscaled(knots: Floats, order: int) -> Floats:
    """What each standard normal step adds at each knot, less its level and any free slope."""
    gap = np.diff(knots)
    if order == 0:
        steps = np.eye(len(knots))
    elif order == 1:
        steps = np.tri(len(knots), len(gap), -1) * np.sqrt(gap)
    else:
        hinges = np.maximum(knots[:, None] - knots[1:-1], 0)
        steps = hinges * np.sqrt((gap[:-1] + gap[1:]) / 2)
    steps -= steps.mean(axis=0)
    line = trend_shape(knots, order)
    return np.asarray(steps - line @ (line.T @ steps) / len(knots))


def trend_shape(knots: Floats, order: int) -> Floats:
    """The straight line that a second-order walk leaves free, standardised; or no column."""
    if order < 2 or len(knots) < 2:
        return np.zeros((len(knots), 0))
    return np.asarray((knots - knots.mean()) / knots.std())[:, None]
