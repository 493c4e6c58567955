"""The Newton-Raphson method with step halving, which notices a maximum at infinity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from riskset.data.arrays import Bools, Floats

_MOST_STEPS = 60
_MOST_HALVINGS = 50
_FLAT = 1e-7  # the least curvature at a finite maximum of a function that is not concave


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


def maximise(
    evaluate: Callable[[Floats], P], point: P, information: Floats, *, concave: bool = True
) -> Maximum[P]:
    """Climb from a point, halving the steps that overshoot.

    The coefficients should be on a common scale. Near a finite maximum, each step squares the gain
    still to be had. When the maximum is at infinity the gain only shrinks by a constant factor
    while the steps stay long, and that is how the two are told apart.

    If the function is ``concave``, the first information must be positive definite. If not, a
    direction that curves upwards is climbed as if it curved down.
    """
    previous_gain = np.inf
    for _ in range(_MOST_STEPS):
        score = point.score()
        step, is_curved = _newton_step(information, score, concave)
        gain = float(step @ score)
        stalled = 0.1 * previous_gain < gain < 1e-8
        if (gain < 1e-16 or stalled) and _size(step) < 1e-5 and is_curved:
            return Maximum(point, information, np.zeros(len(step), dtype=bool))
        higher = None if stalled else _halve_until_higher(evaluate, point, step)
        if higher is None or not np.isfinite(curvature := higher.information()).all():
            break
        if concave and np.linalg.eigvalsh(curvature)[0] <= 0:  # rounding, far along a ridge
            break
        point, information, previous_gain = higher, curvature, gain
    return Maximum(point, information, np.abs(step) >= 0.01 * np.abs(step).max())


def _newton_step(information: Floats, score: Floats, concave: bool) -> tuple[Floats, bool]:
    """The step, and whether the function curves down in every direction."""
    if concave:
        return np.asarray(np.linalg.solve(information, score), dtype=float), True
    sizes, directions = np.linalg.eigh(information)
    return directions @ (score @ directions / np.maximum(np.abs(sizes), 1e-12)), sizes[0] > _FLAT


def _halve_until_higher(evaluate: Callable[[Floats], P], point: P, step: Floats) -> P | None:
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
