"""Cox regression for a full cohort, or for a sample weighted by its design."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.efron_breslow_ties import TIES
from riskset.core.fitting import Fit, Standardised, warn_if_diverged
from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import Score, ScoreVariance
from riskset.data.arrays import Floats
from riskset.data.errors import check_choice
from riskset.design.base import Design
from riskset.design.influence import Influence
from riskset.design.measure import Measured, measure
from riskset.formula.covariates import Predictors, read_predictors
from riskset.formula.parsing import parse_survival
from riskset.inference.hypothesis_tests import proportional_hazards_tests
from riskset.inference.regression import WaldResult
from riskset.inference.results import NOT_CONVERGED
from riskset.prediction.baseline_hazard import CoxHazards, longest
from riskset.prediction.cox_predictions import CoxPredictions
from riskset.prediction.standardisation import FollowUp


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PartialLikelihoodResult(WaldResult, CoxPredictions):
    """A result from a weighted or plain partial likelihood."""

    formula: str
    ties: str
    variance: str
    events: int
    _fit: Fit
    _variance_fit: Fit
    _score_variance: ScoreVariance
    _coefficients: Floats = field(init=False)
    _covariance: Floats = field(init=False)

    def __post_init__(self) -> None:
        at = self._variance_fit
        object.__setattr__(self, "_coefficients", self._fit.coefficients)
        object.__setattr__(self, "_covariance", at.covariance(self._score_variance(Score(at))))

    @property
    def converged(self) -> bool:
        """Whether every coefficient has a finite estimate and standard error."""
        return not (self._fit.diverged.any() or self._variance_fit.diverged.any())

    def ph_test(self) -> pd.DataFrame:
        """Test proportional hazards by the interaction of each term with log time.

        This is the score test of that interaction, so nothing is refitted. It uses the fit's
        weights and its kind of variance. With model-based variance it equals R's
        ``cox.zph(fit, transform="log")``.

        Returns
        -------
        pandas.DataFrame
            ``chi2``, ``df`` and ``p`` for each term, and for all terms together. A small p-value
            says that the term's hazard ratio changes with time.
        """
        return proportional_hazards_tests(
            self._variance_fit, self._score_variance, self._coding.groups
        )

    def _method_lines(self) -> list[str]:
        lines = [f"{self.ties.capitalize()} ties, {self.variance} variance"]
        return lines if self.converged else [*lines, NOT_CONVERGED]


_RESIDUALS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoxResult(PartialLikelihoodResult):
    """A fitted Cox model, as `cox` returns it.

    Attributes
    ----------
    formula : str
        The model.
    ties : str
        The rule for ties.
    variance : str
        ``"model"``, ``"robust"``, ``"clustered"`` or ``"design-robust"``.
    rows : int
        The number of rows used.
    events : int
        The number of events among them.
    """

    rows: int
    _sample: Measured
    _predictions: CoxHazards

    @property
    def log_likelihood(self) -> float:
        """The log partial likelihood at the estimate."""
        return self._fit.point.log_likelihood

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """Compute residuals that match the rule for ties, indexed as the rows used.

        Parameters
        ----------
        kind
            ``"martingale"``
                Events observed minus events expected.
            ``"deviance"``
                The martingale residual, made more symmetric.
            ``"score"``
                The row's contribution to the score, for each term.
            ``"dfbeta"``
                About how much each estimate would fall without the row. As in R, this is the
                only kind that is multiplied by the row's weight.
            ``"schoenfeld"``
                For each row with an event, its covariates minus their mean in the risk set.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A Series for the first two kinds, and a column for each term otherwise.
        """
        check_choice("kind", kind, _RESIDUALS)
        fit, point, model = self._fit, self._fit.point, self._fit.point.model
        index = self._sample.table.index
        if kind in ("martingale", "deviance"):
            event, expected = model.risk_sets.event, point.expected() / model.risk_weight
            values = event - expected
            if kind == "deviance":
                deviance = -2 * (values + special.xlogy(event, expected))
                values = np.sign(values) * np.sqrt(np.maximum(deviance, 0))
            return pd.Series(fit.unsorted(values), index=index, name=kind)
        if kind == "schoenfeld":
            rows = fit.order[model.events]
            values, index = (point.schoenfeld() * fit.scale)[np.argsort(rows)], index[np.sort(rows)]
        elif kind == "score":
            values = fit.unsorted(point.scores() / model.risk_weight[:, None] * fit.scale)
        else:
            values = fit.unsorted(point.scores() @ np.linalg.inv(fit.information) / fit.scale)
            values[:, fit.diverged] = np.nan
        return pd.DataFrame(values, index=index, columns=list(self._coding.names))

    @property
    def _hazards(self) -> CoxHazards:
        self._sample.require_coverage()
        return self._predictions

    def _heading(self) -> list[str]:
        design = self._sample.description[:1] if self._sample.has_design else ()
        size = f"{self.rows:,} rows, {self.events:,} events"
        return ["Cox regression", self.formula, *design, size, *self._method_lines()]


@dataclass(frozen=True)
class SampleVariance:
    """The variance of sums over a fit's sorted rows, as their sample gives it."""

    sample: Measured

    def __call__(self, score: Score) -> Floats:
        """That of the score."""
        if not self.sample.is_robust:
            return score.information()
        return self.sample.covariance(score.by_row(), score.fit.order)

    def influence(self, fit: Fit, whole: Floats, at_risk: Floats, robust: bool) -> Influence:
        """Without ``robust`` there is no design, and the model gives all of the variance."""
        return self.sample.influence(whole, fit.order) if robust else Influence()


def follow_up_of(sample: Measured) -> FollowUp:
    """What predictions need to know of the fitted rows."""
    is_whole = sample.weighting.cohort_index.is_whole
    person = sample.person if sample.knows_people else None
    return FollowUp(sample.table, sample.outcome, is_whole, sample.has_design, person)


def cox(
    formula: str,
    data: Any,
    *,
    ties: str = "efron",
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    design: Design | None = None,
    id: str | None = None,
) -> CoxResult:
    """Fit Cox's proportional hazards model, to a cohort or under a sampling design.

    Parameters
    ----------
    formula
        ``"Surv(time, event) ~ terms"``, or ``"Surv(entry, exit, event) ~ terms"`` for delayed
        entry. The event is 0/1, true/false, or a comparison such as ``status == 2``. Terms may be
        columns, ``C(column)`` for a factor, interactions, transformations, ``strata(column)``
        and ``offset(column)``. A formula is run as Python code, so do not take one from a stranger.
    data
        A pandas or Polars frame. It is not changed. Rows with a missing value are dropped with a
        `DataWarning`, or refused if the blanks depend on the outcome.
    ties
        ``"efron"`` or ``"breslow"``.
    weights
        A column of sampling weights. Rows with weight 0 are left out. For weights that count
        identical people, add ``robust=False``.
    robust
        Whether to use the sandwich variance. By default it is used with weights, clusters, or
        people who have several events.
    cluster
        A column whose equal values mark rows that are not independent, such as those of one
        family. Under a design it must identify people, and is another name for ``id``.
    design
        How the people were sampled, from `riskset.design`. The fit is weighted, and its standard
        errors, tests and predictions allow for both the cohort and the sampling.
    id
        A column that identifies people. If anyone has several rows, it is needed under a design,
        weights or a robust variance, and for anything that describes people, such as quantiles.

    Returns
    -------
    CoxResult

    Raises
    ------
    DataError
        If the data cannot be analysed as given.

    Warns
    -----
    ConvergenceWarning
        If a coefficient has no finite estimate.

    Examples
    --------
    >>> import riskset as rs
    >>> fit = rs.cox("Surv(edrel, rel) ~ C(histol) + C(stage)", rs.datasets.load("nwtco"))
    >>> fit.wald_tests()["df"].to_dict()
    {'C(histol)': 1, 'C(stage)': 3}
    """
    check_choice("ties", ties, TIES)
    parsed, can_impute = parse_survival(formula), weights is None and cluster is None
    sample = measure(
        parsed,
        data,
        design,
        weights=weights,
        id=id,
        cluster=cluster,
        robust=robust,
        recurrent=True,
        remedy="To keep the people whose covariates are blank, use imputed_cox." * can_impute,
    )
    return fit_cox(formula, sample, ties)


def fit_cox(
    formula: str, sample: Measured, ties: str, predictors: Predictors | None = None
) -> CoxResult:
    """Fit the model to rows that have been read, and perhaps coded."""
    outcome = sample.outcome
    predictors = predictors or read_predictors(parse_survival(formula).right, sample.table, outcome)
    coding, stratum, offset = predictors.coding, predictors.stratum, predictors.offset
    sample.check_clusters(len(coding.names))
    covariates = Standardised.of(RiskSets.of(outcome, stratum), predictors.x, coding.names)
    sample.require_risk_sets(covariates.risk_sets, covariates.order)
    del predictors  # the fit has its own sorted copy, and needs the room
    fit = covariates.fit(sample.weight, sample.weight, ties, offset)
    warn_if_diverged(fit, coding.names)
    variance, last = SampleVariance(sample), longest(outcome.exit, stratum)
    return CoxResult(
        formula=formula,
        ties=ties,
        variance=sample.variance,
        rows=len(sample.table),
        events=int(outcome.event.sum()),
        _coding=coding,
        _fit=fit,
        _variance_fit=fit,
        _score_variance=variance,
        _sample=sample,
        _predictions=CoxHazards(
            coding, follow_up_of(sample), sample.is_robust, (fit, variance), (fit, variance), last
        ),
    )
