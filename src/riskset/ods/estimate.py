"""What the three estimators have in common: their influences, their refusals and the bootstrap."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from riskset.core.newton_raphson import Maximum, P, maximise
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, warn
from riskset.ods.sample import ODSSample
from riskset.prediction.baseline_hazard import Hazard
from riskset.prediction.survival_curves import Window

_MOST_FAILED = 0.05  # of the resamples. They are the most extreme, so the rest vary too little


@dataclass(frozen=True)
class FittedHazard:
    """A baseline hazard, which covariates x multiply by exp((x − origin)'β − shift)."""

    baseline: Hazard
    coefficients: Floats
    origin: Floats
    shift: float

    def log_ratios(self, x: Floats) -> Floats:
        """One for each row of x."""
        return np.asarray((x - self.origin) @ self.coefficients - self.shift)

    def survival(self, x: Floats, window: Window) -> Floats:
        """Person × time, with no errors."""
        totals = np.append(0, self.baseline.jumps.cumsum())
        ends = self.baseline.times.searchsorted([window.start, *window.times], side="right")
        ratios = np.exp(np.minimum(self.log_ratios(x), 300))
        return np.asarray(np.exp(-np.outer(ratios, totals[ends[1:]] - totals[ends[0]])))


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
    hazard: FittedHazard

    @abstractmethod
    def hazard_influence(self, g: Floats) -> Floats:
        """Person × sum: on Σ_j g_j × the baseline's jump j, for g as time × sum."""


def maximum(evaluate: Callable[[Floats], P], start: Floats) -> Maximum[P]:
    """The top of a likelihood that allows for the selection, and so need not be concave."""
    point = evaluate(start)
    top = maximise(evaluate, point, point.information(), concave=False)
    if top.diverged.any():
        raise DataError(
            "The likelihood has no finite maximum. A covariate may separate the supplemental cases "
            'from the rest. Merge its levels, or use method="weighted".'
        )
    return top


def require_finite(diverged: Bools, sample: ODSSample, where: str, remedy: str) -> None:
    """Refuse a Cox fit that has run off to infinity."""
    if diverged.any():
        name = sample.names[int(np.argmax(diverged))]
        raise DataError(
            f"{name!r} has no finite estimate {where}: it separates the cases from the others at "
            f"risk. {remedy}"
        )


@dataclass(frozen=True)
class Bootstrap:
    """Bootstrap samples, which the seed lets us draw again when a prediction needs them."""

    estimator: Callable[[ODSSample], Estimate]
    sample: ODSSample
    replicates: int
    seed: np.random.SeedSequence

    def covariance(self) -> Floats:
        """The covariance of the coefficients."""
        estimates = [estimate.coefficients for _, estimate in self.refits()]
        if failed := self.replicates - len(estimates):
            problem = (
                f"{failed:,} of {self.replicates:,} bootstrap samples could not be fitted, because "
                "an interval or a level has too few events in the random sample"
            )
            if failed > _MOST_FAILED * self.replicates:
                raise DataError(f'{problem}. Use variance="full".')
            warn(f'{problem}. The variance is from the rest, so compare it with variance="full".')
        return np.atleast_2d(np.cov(estimates, rowvar=False))

    def refits(self) -> Iterator[tuple[Ints, Estimate]]:
        """The rows of each sample that can be fitted, and its fit."""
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
                    yield drawn[drawn < size], self.estimator(again)
            except DataError:
                continue
