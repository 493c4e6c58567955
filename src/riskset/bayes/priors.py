"""Priors on the log hazard ratios, and the weighted fit from which the samplers start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Real
from typing import Self

import numpy as np

from riskset.bayes.cohort import SortedCohort
from riskset.core.fitting import fit_partial_likelihood
from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import Score, robust_variance
from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_choice, listing
from riskset.data.outcome import Outcome
from riskset.design.phases import post_stratification

PriorScale = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Prior:
    """Student's t on the standardised β. Infinite ``df`` is the normal, and precision 0 is flat."""

    precision: Floats
    df: float = np.inf

    @classmethod
    def of(cls, cohort: SortedCohort, kind: str, scale: PriorScale = None, df: float = 3.0) -> Self:
        """The prior that has these scales in the covariates' own units."""
        check_choice("prior", kind, ("flat", "normal", "student-t"))
        if kind == "flat":
            if scale is not None:
                raise DataError('prior_scale needs prior="normal" or prior="student-t".')
            return cls(np.zeros(len(cohort.names)))
        if not isinstance(scale, Mapping):
            scale = dict.fromkeys(cohort.names, 1.0 if scale is None else scale)
        if set(scale) != set(cohort.names):
            raise DataError(
                f"prior_scale must have exactly these terms: {listing(cohort.names, 50)}."
            )
        if not all(isinstance(v, Real) and 0 < float(v) < np.inf for v in [*scale.values(), df]):
            raise DataError("prior_scale and prior_df must be positive, finite numbers.")
        sd = np.array([scale[name] for name in cohort.names]) * cohort.scale
        return cls(sd**-2.0, np.inf if kind == "normal" else float(df))

    @property
    def flat(self) -> bool:
        """Whether the prior is the improper uniform one."""
        return not self.precision.any()

    def log_density(self, beta: Floats) -> float:
        """The log density, up to a constant."""
        squares = self.precision * beta**2
        if self.df == np.inf:
            return -float(squares.sum()) / 2
        return -(self.df + 1) / 2 * float(np.log1p(squares / self.df).sum())

    def gradient(self, beta: Floats) -> Floats:
        """The gradient of the log density."""
        pull = self.precision * beta
        return -pull * (1 + 1 / self.df) / (1 + pull * beta / self.df)


@dataclass(frozen=True)
class Start:
    """A first guess at β, and two covariances that bracket the posterior's.

    Attributes
    ----------
    complete
        The covariance had everyone been measured.
    weighted
        The robust covariance of the weighted fit.
    """

    beta: Floats
    complete: Floats
    weighted: Floats


def weighted_start(cohort: SortedCohort, prior: Prior) -> Start:
    """Weight the measured cases and non-cases up to their numbers in the cohort, and fit."""
    event = cohort.event[: cohort.measured]
    group = 2 * cohort.cell + cohort.event
    measured = np.arange(len(group)) < cohort.measured
    weight = post_stratification(group, measured)[group[measured]]
    windows = cohort.windows.take(cohort.window[: cohort.measured])
    risk_sets = RiskSets.of(Outcome(windows.first.astype(float), windows.stop.astype(float), event))
    fit = fit_partial_likelihood(
        risk_sets, cohort.x, cohort.names, event_weight=weight, risk_weight=weight, ties="breslow"
    )
    if fit.diverged.any():
        if prior.flat:
            raise DataError(
                f"{listing(compress(cohort.names, fit.diverged))} separates the measured cases "
                "from the others at risk, so under a flat prior the posterior may not exist. Merge "
                'levels, or use prior="student-t" or prior="normal".'
            )
        origin = fit.point.model.at(np.zeros(len(cohort.names)))
        fit = replace(
            fit,
            point=origin,
            information=origin.information(),
            diverged=np.zeros_like(fit.diverged),
        )
    complete = fit.covariance(fit.information)
    robust = fit.covariance(robust_variance(Score(fit)))
    if np.linalg.eigvalsh(robust - complete / 4)[0] <= 0:  # too few people for a sandwich
        robust = robust + complete

    def with_prior(covariance: Floats) -> Floats:
        return np.asarray(np.linalg.inv(np.linalg.inv(covariance) + np.diag(prior.precision)))

    shrunk = with_prior(robust) @ np.linalg.solve(robust, fit.coefficients)
    return Start(shrunk, with_prior(complete), with_prior(robust))
