"""Cox regression for a full cohort, or for a sample weighted by its design."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.fitting import Fit, Standardised, warn_if_diverged
from riskset.core.partial_likelihood import TIES
from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import Score, ScoreVariance, add_up, robust_variance
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, check_choice, warn
from riskset.data.histories import Histories, people_in_clusters, refuse_if_split
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.design.base import Design, Measured, measure, person_column, read_weights
from riskset.design.influence import Influence, Part
from riskset.formula.covariates import read_predictors
from riskset.formula.parsing import SurvivalFormula, parse_survival
from riskset.formula.quantile_weights import learn_despite_blanks
from riskset.formula.rows import read_rows
from riskset.inference.hypothesis_tests import proportional_hazards_tests
from riskset.inference.results import NOT_CONVERGED, WaldResult
from riskset.prediction.absolute_risk import HazardModel
from riskset.prediction.baseline_hazard import CoxHazards, FollowUp, longest


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PartialLikelihoodResult(WaldResult, HazardModel):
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
_FEW_CLUSTERS = 10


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
    _table: Table
    _predictions: CoxHazards
    _description: tuple[str, ...]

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
        if kind in ("martingale", "deviance"):
            event, expected = model.risk_sets.event, point.expected() / model.risk_weight
            values = event - expected
            if kind == "deviance":
                deviance = -2 * (values + special.xlogy(event, expected))
                values = np.sign(values) * np.sqrt(np.maximum(deviance, 0))
            return pd.Series(fit.unsorted(values), index=self._table.index, name=kind)
        index = self._table.index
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
        rows = self._predictions.baseline[1]
        if isinstance(rows, _Sample):
            rows.measured.require_coverage()
        return self._predictions

    def _heading(self) -> list[str]:
        size = f"{self.rows:,} rows, {self.events:,} events"
        return ["Cox regression", self.formula, *self._description[:1], size, *self._method_lines()]


@dataclass(frozen=True)
class _Cohort:
    """A cohort's rows, with any weights, clusters and people that the user gave."""

    table: Table
    outcome: Outcome
    weight: Floats
    clusters: Ints | None
    person: Ints | None
    recurrent: bool

    def influence(self, fit: Fit, whole: Floats, at_risk: Floats, robust: bool) -> Influence:
        """Each independent unit is put at its first row of the user's table."""
        if not robust:
            return Influence()
        row = self.table.positions.to_numpy()
        if self.clusters is not None:
            row = row[np.unique(self.clusters, return_index=True)[1]][self.clusters]
        return Influence((Part(add_up(whole, row[fit.order], len(self.table.labels)), "people"),))

    def score_variance(self, score: Score) -> Floats:
        return robust_variance(score, self.clusters)

    def follow_up(self) -> FollowUp:
        return FollowUp(self.table, self.outcome, unit=self.person)


@dataclass(frozen=True)
class _Sample:
    """The rows of a design's sample."""

    measured: Measured

    def influence(self, fit: Fit, whole: Floats, at_risk: Floats, robust: bool) -> Influence:
        return self.measured.influence(whole, fit.order)

    def score_variance(self, score: Score) -> Floats:
        return self.measured.influence(score.by_row(), score.fit.order).covariance()

    def follow_up(self) -> FollowUp:
        sample = self.measured
        return FollowUp(
            sample.table,
            sample.outcome,
            sample.weighting.cohort_index.is_whole,
            True,
            sample.person,
        )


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
    if robust not in (None, True, False):
        raise DataError(f"robust must be True, False or None, not {robust!r}.")
    if robust is not None and not robust and (cluster is not None or design is not None):
        raise DataError("cluster and design act through the robust variance. Remove robust=False.")
    if robust is None and any(argument is not None for argument in (weights, cluster, design)):
        robust = True
    parsed = parse_survival(formula)
    rows: _Cohort | _Sample
    if design is None:
        rows = read_cohort(parsed, data, weights, cluster, id, bool(robust))
        robust = rows.recurrent if robust is None else robust
        weight, description = rows.weight, tuple[str, ...]()
        variance = "clustered" if cluster is not None else {True: "robust", False: "model"}[robust]
    else:
        rows = _Sample(
            measure(parsed, data, design, weights=weights, id=person_column(id, cluster))
        )
        weight, description = rows.measured.weight, rows.measured.description
        robust, variance = True, "design-robust"
    followed = rows.follow_up()
    table, outcome = followed.table, followed.outcome

    predictors = read_predictors(parsed.right, table, outcome)
    coding, stratum = predictors.coding, predictors.stratum
    if variance == "clustered":
        check_clusters(table, str(cluster), len(coding.names))
    covariates = Standardised.of(RiskSets.of(outcome, stratum), predictors.x, coding.names)
    if isinstance(rows, _Sample):
        rows.measured.require_risk_sets(covariates.risk_sets, covariates.order)
    offset = predictors.offset
    del predictors  # the fit has its own sorted copy, and needs the room
    fit = covariates.fit(weight, weight, ties, offset)
    warn_if_diverged(fit, coding.names)
    last = longest(outcome.exit, stratum)
    return CoxResult(
        formula=formula,
        ties=ties,
        variance=variance,
        rows=len(table),
        events=int(outcome.event.sum()),
        _coding=coding,
        _fit=fit,
        _variance_fit=fit,
        _score_variance=rows.score_variance if robust else Score.information,
        _table=table,
        _predictions=CoxHazards(coding, followed, robust, (fit, rows), (fit, rows), last),
        _description=description,
    )


def sample_of(fit: CoxResult) -> Measured:
    """The rows and weights of a fit that was given a design."""
    return cast(_Sample, fit._predictions.baseline[1]).measured


def read_cohort(
    formula: SurvivalFormula,
    data: Any,
    weights: str | None,
    cluster: str | None,
    id: str | None,
    robust: bool,
) -> _Cohort:
    """Read the complete rows of a cohort that has no design."""
    table = Table.of(data, [*formula.columns, weights, cluster, id])
    if weights is not None:
        table = table.where(read_weights(table, weights) != 0)
    can_impute = weights is None and cluster is None
    remedy = "To keep the people whose covariates are blank, use imputed_cox." if can_impute else ""
    table, outcome = read_rows(formula, table, [cluster, id], remedy=remedy, weights=weights)
    weight = np.ones(len(table)) if weights is None else read_weights(table, weights)
    clusters = None if cluster is None else table.codes(cluster)[0]
    if id is None:
        person, recurrent = people_in_clusters(outcome, clusters), False
        counts_people = any(e.counts_people for e in formula.right.expressions)
        if (robust and clusters is None) or (counts_people and person is None):
            refuse_if_split(outcome, "id", table, data)
    else:
        people = Histories.read(table, outcome, id, recurrent=True)
        person, recurrent = people.person, bool(people.total(outcome.event).max() > 1)
        clusters = person if clusters is None else clusters
        table.refuse(
            clusters != clusters[people.first_row][person],
            f"The cluster {cluster!r} changes within a person",
            "Put all of a person's rows in one cluster.",
        )
    table = table.standing_for(weight, outcome.event, person)
    learn_despite_blanks(
        formula, table, lambda alone: read_cohort(alone, data, weights, cluster, id, robust).table
    )
    return _Cohort(table, outcome, weight, clusters, person, recurrent)


def check_clusters(table: Table, name: str, coefficients: int) -> None:
    """Refuse a single cluster, and warn of too few."""
    clusters = table.column(name).unique()
    if len(clusters) == 1:
        raise DataError(f"The cluster {name!r} has one value; the robust variance needs many.")
    if len(clusters) < max(_FEW_CLUSTERS, coefficients + 1):
        warn(
            f"{name!r} has only {len(clusters)} clusters, so the robust standard errors are likely "
            f"to be too small. Consider strata({name}) in the formula instead."
        )
