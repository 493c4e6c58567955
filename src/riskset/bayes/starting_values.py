"""Where the samplers start: a weighted Cox fit to the measured people."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from riskset.bayes.cohort import SortedCohort
from riskset.bayes.priors import Prior
from riskset.core.fitting import fit_partial_likelihood
from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import Score, robust_variance
from riskset.data.arrays import Floats
from riskset.data.errors import DataError, listing
from riskset.data.outcome import Outcome
from riskset.design.phases import post_stratification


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

    def near(self, rng: np.random.Generator) -> Floats:
        """A β from which one chain can start."""
        return self.beta + np.linalg.cholesky(self.complete) @ rng.standard_normal(len(self.beta))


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
