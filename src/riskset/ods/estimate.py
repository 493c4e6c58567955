"""What each of the three methods works out, the search that two share, and the bootstrap."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from riskset.data.arrays import Bools, Floats
from riskset.data.errors import DataError, warn
from riskset.ods.sample import ODSSample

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

    sample: ODSSample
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


def require_finite(diverged: Bools, sample: ODSSample, where: str, remedy: str) -> None:
    """Refuse a Cox fit that has run off to infinity."""
    if diverged.any():
        name = sample.names[int(np.argmax(diverged))]
        raise DataError(
            f"{name!r} has no finite estimate {where}: it separates the cases from the others at "
            f"risk. {remedy}"
        )


_MOST_FAILED = 0.05  # they are the most extreme samples, so the rest understate the variance


@dataclass(frozen=True)
class Resampling:
    """Bootstrap samples, which the seed lets us draw again when a prediction needs them."""

    estimator: Callable[[ODSSample], Estimate]
    sample: ODSSample
    replicates: int
    seed: np.random.SeedSequence

    def covariance(self) -> Floats:
        """The covariance of the coefficients."""
        estimates = [estimate.coefficients for estimate in self._fit_each()]
        if failed := self.replicates - len(estimates):
            problem = (
                f"{failed:,} of {self.replicates:,} bootstrap samples could not be fitted, because "
                "an interval or a level has too few events in the random sample"
            )
            if failed > _MOST_FAILED * self.replicates:
                raise DataError(f'{problem}. Use variance="full".')
            warn(f'{problem}. The variance is from the rest, so compare it with variance="full".')
        return np.atleast_2d(np.cov(estimates, rowvar=False))

    @cached_property
    def refits(self) -> list[Estimate]:
        """The fits themselves, which are kept only once they have been asked for."""
        return list(self._fit_each())

    def _fit_each(self) -> Iterator[Estimate]:
        rng, sample = np.random.default_rng(self.seed), self.sample
        order = np.lexsort([*sample.x.T, sample.event, sample.time])  # whatever the rows' order was
        groups = [order[sample.source[order] == k] for k in range(len(sample.edges) + 1)]
        size, lost = len(order), np.sort(sample.lost)
        groups[0] = np.append(groups[0], size + np.arange(len(lost)))
        for _ in range(self.replicates):
            drawn = np.concatenate([rng.choice(rows, len(rows)) for rows in groups])
            again = sample.take(drawn[drawn < size], lost[drawn[drawn >= size] - size])
            try:
                if again.cases(extra=False).all() and again.event.any():
                    yield self.estimator(again)
            except DataError:
                continue
