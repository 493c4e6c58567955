"""Newton's method for a concave log likelihood, which notices a maximum at infinity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from riskset.data.arrays import Bools, Floats

_MOST_STEPS = 60
_MOST_HALVINGS = 50


class Point(Protocol):
    """A log likelihood and its derivatives at one value of β."""

    beta: Floats
    log_likelihood: float

    def score(self) -> Floats:
        """The gradient."""

    def information(self) -> Floats:
        """Minus the Hessian."""


@dataclass
class Evaluated:
    """A `Point` whose derivatives have been computed already."""

    beta: Floats
    log_likelihood: float
    gradient: Floats
    curvature: Floats

    def score(self) -> Floats:
        """The gradient."""
        return self.gradient

    def information(self) -> Floats:
        """Minus the Hessian."""
        return self.curvature


P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class Maximum(Generic[P]):
    """Where the search ended; ``diverged`` marks the coefficients that were still moving."""

    point: P
    information: Floats
    diverged: Bools


def maximise(evaluate: Callable[[Floats], P], point: P, information: Floats) -> Maximum[P]:
    """Climb from a point with a positive definite information, halving steps that overshoot.

    The coefficients should be on a common scale. Near a finite maximum, each step squares the gain
    still to be had. When the maximum is at infinity the gain only shrinks by a constant factor
    while the steps stay long, and that is how the two are told apart.
    """
    previous_gain = np.inf
    for _ in range(_MOST_STEPS):
        score = point.score()
        step = _solve(information, score)
        gain = float(step @ score)
        stalled = 0.1 * previous_gain < gain < 1e-8
        if (gain < 1e-16 or stalled) and _size(step) < 1e-5:
            return Maximum(point, information, np.zeros(len(step), dtype=bool))
        higher = None if stalled else _climb(evaluate, point, step)
        if higher is None or not _positive_definite(curvature := higher.information()):
            break
        point, information, previous_gain = higher, curvature, gain
    return Maximum(point, information, np.abs(step) >= 0.01 * np.abs(step).max())


def _climb(evaluate: Callable[[Floats], P], point: P, step: Floats) -> P | None:
    floor = point.log_likelihood - 1e-11 * (1 + abs(point.log_likelihood))  # allows for rounding
    length, longest = _size(step), 5 + _size(point.beta)
    if length > longest:
        step = step * (longest / length)
    for _ in range(_MOST_HALVINGS):
        trial = evaluate(point.beta + step)
        if trial.log_likelihood >= floor:
            return trial
        step = step / 2
    return None


def _size(vector: Floats) -> float:
    return float(max(map(abs, vector.tolist())))


def _solve(matrix: Floats, vector: Floats) -> Floats:
    """LAPACK is called directly: for a few coefficients, NumPy's checks cost more than it does."""
    *_, solution, singular = lapack.dgesv(matrix, vector)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solution)


def _positive_definite(matrix: Floats) -> bool:
    if not np.isfinite(matrix).all():
        return False
    eigenvalues = lapack.dsyevd(matrix, compute_v=False, lower=True)[0]
    return bool(eigenvalues[0] > 0)
