"""Cox regression for a full cohort."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.baseline import Baseline
from riskset.core.fitting import fit_partial_likelihood, warn_if_diverged
from riskset.core.incidence import FollowUp, Influence
from riskset.core.likelihood import TIES
from riskset.core.results import PartialLikelihoodResult
from riskset.core.risksets import RiskSets
from riskset.core.variance import Score, add_up, robust_variance
from riskset.data.arrays import Floats, Ints
from riskset.data.covariates import read_covariates, read_strata
from riskset.data.errors import DataError, check_choice, warn
from riskset.data.formula import parse_survival
from riskset.data.outcome import read_outcome, warn_if_split
from riskset.data.table import Table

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
        ``"model"``, ``"robust"`` or ``"clustered"``.
    rows : int
        The number of rows used.
    events : int
        The number of events among them.
    """

    rows: int
    _index: pd.Index
    _hazards: Baseline
    _units: Ints
    _followed: FollowUp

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
            return pd.Series(fit.unsorted(values), index=self._index, name=kind)
        index = self._index
        if kind == "schoenfeld":
            rows = fit.order[model.events]
            values, index = (point.schoenfeld() * fit.scale)[np.argsort(rows)], index[np.sort(rows)]
        elif kind == "score":
            values = fit.unsorted(point.scores() / model.risk_weight[:, None] * fit.scale)
        else:
            values = fit.unsorted(point.scores() @ np.linalg.inv(fit.information) / fit.scale)
        return pd.DataFrame(values, index=index, columns=list(self._coding.names))

    @property
    def _baseline(self) -> Baseline:
        return self._hazards

    @property
    def _follow_up(self) -> FollowUp:
        return self._followed

    def _influence(self, at: Mapping[str, Any], g: Floats) -> Influence:
        sums, fit = self._hazards.sums(at, g), self._fit
        by_score = np.linalg.solve(fit.information, sums.slope / fit.scale[:, None])
        by_row = sums.by_row + fit.point.scores() @ by_score
        return Influence(add_up(by_row, self._units[fit.order], len(self._followed.labels)))

    def _heading(self) -> list[str]:
        size = f"{self.rows:,} rows, {self.events:,} events"
        return ["Cox regression", self.formula, size, *self._method_lines()]


def cox(
    formula: str,
    data: Any,
    *,
    ties: str = "efron",
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
) -> CoxResult:
    """Fit Cox's proportional hazards model.

    Parameters
    ----------
    formula
        ``"Surv(time, event) ~ terms"``, or ``"Surv(entry, exit, event) ~ terms"`` for delayed
        entry. The event is 0/1, true/false, or a comparison such as ``status == 2``. Terms may be
        columns, ``C(column)`` for a factor, interactions, transformations and ``strata(column)``.
        A formula is run as Python code, so do not take one from a stranger.
    data
        A pandas or Polars frame. It is not changed. Rows with a missing value are dropped with a
        `DataWarning`.
    ties
        ``"efron"`` or ``"breslow"``.
    weights
        A column of sampling weights. Rows with weight 0 are left out. For weights that count
        identical people, add ``robust=False``.
    robust
        Whether to use the sandwich variance. By default it is used with weights or clusters.
    cluster
        A column whose equal values mark rows that are not independent, such as the rows of one
        person or one family.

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
    if robust is None:
        robust = weights is not None or cluster is not None
    if cluster is not None and not robust:
        raise DataError("cluster acts only through the robust variance. Remove robust=False.")
    parsed = parse_survival(formula)
    columns = [*parsed.columns, weights, cluster]
    table = Table.of(data, columns)
    if weights is not None:
        table = table.where(_read_weights(table, weights) != 0)
    table = table.where(table.complete(columns))
    weight = np.ones(len(table)) if weights is None else _read_weights(table, weights)

    outcome = read_outcome(parsed, table)
    x, coding = read_covariates(parsed.right, table)
    stratum, strata = read_strata(parsed.right, table)
    clusters = None if cluster is None else _read_clusters(table, cluster, x.shape[1])
    if robust and cluster is None:
        warn_if_split(outcome, "cluster")

    risk_sets = RiskSets.of(outcome, stratum)
    fit = fit_partial_likelihood(
        risk_sets, x, coding.names, event_weight=weight, risk_weight=weight, ties=ties
    )
    del x  # the fit has its own sorted copy, and the robust variance needs the room
    warn_if_diverged(fit, coding.names)
    rows = table.frame.index.to_numpy()
    return CoxResult(
        formula=formula,
        ties=ties,
        variance="clustered" if cluster is not None else "robust" if robust else "model",
        rows=len(table),
        events=int(outcome.event.sum()),
        _coding=coding,
        _fit=fit,
        _variance_fit=fit,
        _score_variance=partial(robust_variance, cluster=clusters) if robust else Score.information,
        _index=table.index,
        _hazards=Baseline.of(fit, coding, strata, stratum, outcome.exit),
        _units=rows
        if clusters is None
        else rows[np.unique(clusters, return_index=True)[1]][clusters],
        _followed=FollowUp.of(table, outcome),
    )


def _read_weights(table: Table, name: str) -> Floats:
    weight = table.numbers(table.column(name), name)
    table.refuse(
        (weight < 0) | np.isinf(weight),
        f"The weight {name!r} is negative or infinite",
        "A weight is the number of people that a row stands for.",
    )
    if not weight.any():
        raise DataError(f"The weight {name!r} is 0 in every row.")
    return weight


def _read_clusters(table: Table, name: str, coefficients: int) -> Ints:
    codes, clusters = table.codes(name)
    if len(clusters) == 1:
        raise DataError(f"The cluster {name!r} has one value; the robust variance needs many.")
    if len(clusters) < max(_FEW_CLUSTERS, coefficients + 1):
        warn(
            f"{name!r} has only {len(clusters)} clusters, so the robust standard errors are likely "
            f"to be too small. Consider strata({name}) in the formula instead."
        )
    return codes
