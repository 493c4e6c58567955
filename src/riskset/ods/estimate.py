"""What each of the three methods works out, and the search that two of them share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from riskset.data.arrays import Bools, Floats
from riskset.data.errors import DataError
from riskset.ods.sample import Sample

_FLAT = 1e-7  # the least curvature of a finite maximum


class Estimate(ABC):
    """A fit, with each person's influence on it: an error is the sum of the rows' influences.

    Attributes
    ----------
    coefficients, influence
        The log hazard ratios in the covariates' own units, and person × coefficient.
    log_probability, probability_influence
        The same for the log of each interval's share of the cohort.
    """

    sample: Sample
    coefficients: Floats
    influence: Floats
    log_probability: Floats
    probability_influence: Floats

    @abstractmethod
    def cumulative_hazard(self, x: Floats, times: Floats) -> tuple[Floats, Floats]:
        """One person's cumulative hazard at some times, and its influence as person × time."""


class Objective(Protocol):
    """A function to be maximised, at one point."""

    parameters: Floats
    value: float

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""


O = TypeVar("O", bound=Objective)  # noqa: E741


def climb(evaluate: Callable[[Floats], O], start: Floats) -> tuple[O, Floats]:
    """Newton's method for a function that need not be concave: the top, and its information.

    A direction of negative curvature is climbed as if its curvature were positive.
    """
    point = evaluate(start)
    for _ in range(60):
        gradient, information = point.derivatives()
        step, is_curved = _step(gradient, information)
        if step @ gradient < 1e-14 and is_curved:
            return point, information
        step /= max(1.0, np.abs(step).max() / 2)
        floor = point.value - 1e-10 * (1 + abs(point.value))
        trials = (evaluate(point.parameters + step / 2**n) for n in range(30))
        if (higher := next((trial for trial in trials if trial.value >= floor), None)) is None:
            break
        point = higher
    raise DataError(
        "The likelihood has no finite maximum. A covariate may separate the supplemental cases "
        'from the rest. Merge its levels, or use method="weighted".'
    )


def _step(gradient: Floats, information: Floats) -> tuple[Floats, bool]:
    """Newton's step, and whether the function curves down in every direction."""
    _, is_flat = lapack.dpotrf(information - _FLAT * np.identity(len(gradient)))
    if not is_flat:
        return lapack.dposv(information, gradient)[1], True
    sizes, vectors = np.linalg.eigh(information)
    return vectors @ (gradient @ vectors / np.maximum(np.abs(sizes), 1e-12)), False


def require_finite(diverged: Bools, sample: Sample, where: str, remedy: str) -> None:
    """Refuse a Cox fit that has run off to infinity."""
    if diverged.any():
        name = sample.names[int(np.argmax(diverged))]
        raise DataError(
            f"{name!r} has no finite estimate {where}: it separates the cases from the others at "
            f"risk. {remedy}"
        )
