"""Predicted and standardised survival under the Bayesian case-cohort model.

A standardised curve averages over the whole cohort, with each unmeasured person's covariates drawn
from their posterior. Weighting the measured people instead would need the design, which this fit
need not be told, and would waste the cheap covariates of everyone else. A Bayesian bootstrap over
the people allows for the cohort's mix of covariates, as the sandwich does in a Cox fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.flexible.patterns import set_in_part
from riskset.bayes.imputation_models import ImputationModel
from riskset.bayes.model_building import fit_imputer, lay_out
from riskset.bayes.priors import Prior
from riskset.bayes.reading import CaseCohortData
from riskset.bayes.starting_values import weighted_start
from riskset.core.threads import one_thread
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.memory import require_memory
from riskset.formula.expressions import columns_of
from riskset.formula.new_people import People
from riskset.mcmc.sampling import Sampling
from riskset.prediction.baseline_hazard import longest
from riskset.prediction.posterior_curves import PosteriorCurves
from riskset.prediction.standardisation import Cohorts, FollowUp
from riskset.prediction.survival_curves import Window

if TYPE_CHECKING:
    from riskset.bayes.joint_posterior import JointPosterior
    from riskset.bayes.posterior_imputation import Settings

_SPACING = 0.02  # of a lattice of log ratios; its error in a mean survival is below 2 × 10⁻⁵
_PATIENCE = 3  # seconds before a progress bar appears


@dataclass(eq=False, repr=False)
class CaseCohortCurves(PosteriorCurves):
    """What a fit needs to draw its baseline hazard, which it does when a curve is first asked for.

    Attributes
    ----------
    prior
        On the coefficients in the covariates' own units.
    length, imputations
        The iterations of each chain, and the paper's B.
    """

    study: CaseCohortData
    imputation: str | ImputationModel
    prior: Prior
    sampling: Sampling
    length: int
    imputations: int

    def __post_init__(self) -> None:
        self.coding = self.study.coding
        self.follow_up = FollowUp(self.coding.fitted, self.study.outcome)

    def __getstate__(self) -> dict[str, Any]:
        """The draws are large, and the seed gives them again."""
        return {name: value for name, value in vars(self).items() if name != "joint"}

    @cached_property
    def joint(self) -> "JointPosterior":
        """The draws. Their cohort has even the people in no risk set, whom the fit left out."""
        from riskset.bayes.joint_posterior import sample_joint

        with one_thread():
            cohort = lay_out(self.study, self.imputation, everyone=True)
            prior = replace(self.prior, precision=self.prior.precision / cohort.scale**2)
            start = weighted_start(cohort, prior)
            model = fit_imputer(self.study, cohort, self.imputation, start)
            return sample_joint(model, prior, start, self.sampling, self.length, self.imputations)

    @property
    def coefficients(self) -> Floats:
        """Draw × coefficient, in the formula's order and the covariates' own units."""
        return (self.joint.beta / self.joint.model.cohort.scale)[:, self.study.order]

    def rows(self, people: People) -> Floats:
        """The jumps are those of someone with the cases' mean covariates."""
        return people.x - self.joint.model.cohort.centre[self.study.order]

    def last_time(self, people: People) -> float:
        """The end of follow-up in the first of their strata to end."""
        study, strata = self.study, np.unique(people.stratum)
        self.warn_if_no_events(np.setdiff1d(strata, study.risk_sets.stratum).tolist())
        return float(longest(study.outcome.exit, study.stratum)[strata].min())

    def cumulative_baseline(self, window: Window) -> Floats:
        """See `PosteriorCurves.cumulative_baseline`."""
        jumps, sets = self.joint.jumps, self.study.risk_sets
        shape = int(self.study.stratum.max()) + 1, len(window), len(jumps)
        what = f"The hazards of {shape[0]:,} strata at {shape[1]:,} times"
        require_memory(np.prod(shape, dtype=float), what, "Ask for fewer times.")
        baseline = np.empty(shape)
        for stratum, own in enumerate(baseline):
            counted = np.flatnonzero((sets.stratum == stratum) & (sets.time > window.start))
            totals = np.cumsum(np.vstack([np.zeros(len(jumps)), jumps.T[counted]]), axis=0)
            own[:] = totals[sets.time[counted].searchsorted(window.times, side="right")]
        return baseline

    def standardised_draws(self, cohorts: Cohorts, window: Window) -> Floats:
        """Setting × time × draw: the mean curve of each draw's completed cohort."""
        from riskset.bayes.posterior_imputation import expensive_parts

        free = self._free_terms(cohorts)
        joint, baseline = self.joint, self.cumulative_baseline(window)
        cohort, columns = joint.model.cohort, np.argsort(self.study.order)
        m, q = cohort.measured, cohort.q
        x = np.array([self.rows(p)[np.ix_(cohort.rows, columns)] for p in cohorts.people])
        x /= cohort.scale
        x[:, m:, :q] = 0  # these were only lent to the unmeasured
        strata = [people.stratum[cohort.rows] for people in cohorts.people]
        imputing, weighting = map(np.random.default_rng, ([self.sampling.seed, k] for k in (1, 2)))
        parts = expensive_parts(joint, self._settings(cohorts, x[:, :m, :q].copy(), free), imputing)
        means = np.empty((len(x), len(window), len(joint.beta)))
        with one_thread():
            for d, part in enumerate(self._with_progress(parts)):
                weight = np.asarray(weighting.standard_exponential(len(cohort.w)))
                log_ratios = x @ joint.beta[d]
                log_ratios[:, m:] += part
                for mean, log_ratio, stratum in zip(means, log_ratios, strata, strict=True):
                    mean[:, d] = mean_survival(baseline[..., d], log_ratio, stratum, weight)
        return means

    def _free_terms(self, cohorts: Cohorts) -> Bools:
        """The expensive terms that read no column that is set."""
        study, chosen = self.study, set(cohorts.settings[0])
        terms, free = study.expensive, np.ones(study.z.shape[1], dtype=bool)
        for term in terms.terms:
            reads = set(columns_of(terms.only([term]).factors.values()))
            free[study.order[list(self.coding.groups[terms.name_of(term)])]] = not reads & chosen
            if (
                reads & chosen
                and reads - chosen
                and self.imputation not in ("flexible", "bootstrap")
            ):
                raise set_in_part(terms.name_of(term), reads)
        return free

    def _settings(self, cohorts: Cohorts, measured: Floats, free: Bools) -> "Settings":
        from riskset.bayes.posterior_imputation import Settings

        model, patterns = self.joint.model, self.study.patterns
        if not isinstance(model, FlexibleModel) or patterns is None:
            return Settings(measured, free)
        chosen = cohorts.settings[0]
        each = [patterns.once_set(self.coding, people.table, chosen) for people in cohorts.people]
        return Settings(measured, free, [model.predictor_of(one) for one in each])

    def _with_progress(self, draws: Iterator[Floats]) -> Any:
        total, hidden = len(self.joint.beta), not self.sampling.progress
        return tqdm(draws, "Standardising", total, delay=_PATIENCE, disable=hidden)


def mean_survival(baseline: Floats, log_ratio: Floats, stratum: Ints, weight: Floats) -> Floats:
    """At each time, the weighted mean of people's curves. ``baseline`` is stratum × time.

    In a large cohort each person's weight is shared between the two nearest points of a lattice, so
    that the work grows as people plus times, and not as their product.
    """
    low = log_ratio.min()
    position = (log_ratio - low) / _SPACING
    points = int(position.max()) + 2
    if (size := len(baseline) * points) < len(weight):
        below = position.astype(np.intp)
        cell, above = stratum * points + below, weight * (position - below)
        weight = np.add(np.bincount(cell, weight - above, size), np.bincount(cell + 1, above, size))
        stratum, point = np.divmod(np.arange(size), points)
        log_ratio = low + _SPACING * point
    risk = -np.expm1(-baseline[stratum] * np.exp(np.minimum(log_ratio, 300))[:, None])
    return np.asarray(1 - weight @ risk / weight.sum())
