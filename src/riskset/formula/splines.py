"""Cubic splines that are straight beyond their outer knots, in R's basis and in Harrell's.

As in R, the knots come from all the sample's values, before rows are dropped for other columns'
blanks, and whatever their weights. That puts them where the information is.
"""

from numbers import Integral
from typing import Any

import numpy as np
from formulaic.materializers.types import FactorValues

from riskset.data.arrays import Floats
from riskset.data.errors import warn

_PILE = 0.05  # the share of tied values at one end that moves Harrell's outer knot off them
_FEW = 100  # with fewer values, his outer knots are the fifth from each end


def ns(
    x: Floats, df: Any = None, knots: Any = None, boundary_knots: Any = None, _state: Any = None
) -> Any:
    """The natural spline of R's ``splines::ns``, column for column."""
    if "knots" not in _state:
        _state["knots"] = _natural_knots(x, df, knots, boundary_knots)
    return _as_term(_natural_basis(x, _state["knots"]))


def rcs(x: Floats, knots: Any = 5, _state: Any = None) -> Any:
    """Harrell's restricted cubic spline, with so many knots or with a list of them.

    The first column is x, and the rest are truncated cubics in the units of x.
    """
    if "knots" not in _state:
        _state["knots"] = _listed(knots) if np.ndim(knots) else _harrells_knots(x, knots)
    if len(places := _state["knots"]) < 3:
        raise ValueError("it needs at least 3 different knots. Use the column as it is, or C().")
    span = places[-1] - places[0]
    cubes = np.maximum((x[:, None] - places) / span, 0) ** 3
    reach = (places[-1] - places[:-2]) / (places[-1] - places[-2])
    bends = cubes[:, :-2] - reach * cubes[:, [-2]] + (reach - 1) * cubes[:, [-1]]
    return _as_term(np.column_stack([x, span * bends]))


def _natural_knots(x: Floats, df: Any, inner: Any, boundary: Any) -> Floats:
    """All the knots in order, with the two boundaries."""
    if np.ptp(x) == 0:
        raise ValueError("the column is constant. Remove it from the formula.")
    ends = _listed([x.min(), x.max()] if boundary is None else boundary)
    within = x[(x >= ends[0]) & (x <= ends[-1])]
    if len(ends) != 2 or not len(within):
        raise ValueError("boundary_knots must be two numbers, with some values between them.")
    if inner is not None:
        inner = _listed(inner)
        if ((inner <= ends[0]) | (inner >= ends[1])).any():
            raise ValueError(f"the knots must lie between {ends[0]:g} and {ends[1]:g}.")
        return np.concatenate([ends[:1], inner, ends[1:]])
    df = 1 if df is None else df
    if not isinstance(df, Integral) or int(df) < 1:
        raise ValueError("df must be a whole number from 1. To place the knots, write knots=[...].")
    inner = np.quantile(within, np.linspace(0, 1, int(df) + 1)[1:-1])
    places = np.concatenate([ends[:1], inner, ends[1:]])
    if len(tied := places[1:][np.diff(places) == 0]):
        raise ValueError(
            f"{np.mean(x == tied[0]):.0%} of the values are {tied[0]:g}, so two knots fall there. "
            "Lower df, or place the knots with knots=[...]."
        )
    return places


def _natural_basis(x: Floats, knots: Floats) -> Floats:
    """B-splines without the first, combined so as to have no curvature at the boundaries."""
    from scipy.interpolate import BSpline

    padded = np.pad(knots, 3, mode="edge")
    splines = BSpline(padded, np.eye(len(knots) + 2)[:, 1:], 3)
    straight = np.linalg.qr(splines(knots[[0, -1]], nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, knots[0], knots[-1])
    return np.asarray((splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)) @ straight)


def _harrells_knots(x: Floats, count: Any) -> Floats:
    """Evenly spaced quantiles. A pile at either end, as at a detection limit, is set aside."""
    if not isinstance(count, Integral) or int(count) < 3:
        raise ValueError("give a whole number of knots from 3, or a list of them.")
    count = int(count)
    values, repeats = np.unique(x, return_counts=True)
    if len(values) <= count + 2:
        return _reported(count, values[1:-1])
    piled = repeats / len(x) >= _PILE
    first = values[1:2] if piled[0] and not piled[1:-1].any() else values[:0]
    last = values[-2:-1] if piled[-1] and not piled[1:-1].any() else values[:0]
    rest = np.sort(x[(x > first.max(initial=-np.inf)) & (x < last.min(initial=np.inf))])
    left = count - len(first) - len(last)
    tail = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05}.get(count, 0.025)
    places = np.quantile(rest, np.linspace(tail if left > 2 else 0.5, 1 - tail, left))
    if len(_distinct(places)) < min(left, 3):
        places = _among_heavy_ties(rest, np.linspace(tail, 1 - tail, 2 * left), first, last)
    if 5 <= len(rest) < _FEW and left > 1:
        if not len(first):
            places[0] = rest[4]
        if not len(last):
            places = np.concatenate([places[: left - 1], rest[-5:-4], places[left:]])
    return _reported(count, _distinct(np.concatenate([first, places, last])))


def _among_heavy_ties(rest: Floats, shares: Floats, first: Floats, last: Floats) -> Floats:
    """Hmisc's second try: twice the quantiles, or else three knots from the one above a pile."""
    places = np.quantile(rest, shares)
    if not len(first) or len(_distinct(places)) >= 3:
        return np.asarray(places)
    if len(last):
        return np.linspace(first[0], last[0], 3)
    return np.array([first[0], np.median(rest), places[-1]])


def _distinct(places: Floats) -> Floats:
    """In order, without those that only rounding tells apart."""
    places = np.sort(places)
    return places[np.diff(places, prepend=-np.inf) > 1e-12 * np.ptp(places)]


def _reported(count: int, places: Floats) -> Floats:
    if len(places) >= 3 and len(places) != count:
        warn(
            f"Tied values leave rcs() {len(places)} different knots for the {count} asked for: "
            f"{', '.join(f'{place:g}' for place in places)}. To choose them, give a list."
        )
    return places


def _listed(knots: Any) -> Floats:
    places = np.sort(np.ravel(np.asarray(knots, dtype=float)))
    if not np.isfinite(places).all() or (np.diff(places) == 0).any():
        raise ValueError("the knots must be finite numbers, and all different.")
    return places


def _as_term(basis: Floats) -> Any:
    columns = dict(enumerate(basis.T, start=1))
    return FactorValues(columns, kind="numerical", spans_intercept=False, encoded=False)
