"""Conditional logistic regression for matched sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset.core.fitting import check_identified, standardise, warn_if_diverged
from riskset.core.newton_raphson import Evaluated, maximise
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, counted
from riskset.data.memory import require_memory
from riskset.data.table import Table
from riskset.formula.covariates import read_predictors
from riskset.formula.expressions import columns_of
from riskset.formula.outcome import read_event
from riskset.formula.parsing import parse_response
from riskset.formula.rows import find_blanks
from riskset.formula.strata import read_strata
from riskset.inference.regression import WaldResult
from riskset.inference.results import NOT_CONVERGED

_EXAMPLE = '"case ~ smoker + strata(matched_set)"'
_FEW_CLUSTERS = 10


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ConditionalLogisticResult(WaldResult):
    """A fitted conditional logistic model, as `conditional_logistic` returns it.

    Its ratios are odds ratios. If each case's controls were drawn from those at risk at the case's
    time, they estimate the cohort's hazard ratios.

    Attributes
    ----------
    formula : str
        The model.
    sets : int
        The matched sets that have both a case and a control. No other adds anything.
    rows : int
        The rows in those sets.
    events : int
        The cases in them.
    log_likelihood : float
        The conditional log likelihood at the estimate.
    """

    formula: str
    sets: int
    rows: int
    events: int
    log_likelihood: float
    _left_out: int

    _RATIO = "odds ratio"

    def _heading(self) -> list[str]:
        size = (
            f"{counted(self.sets, 'matched set')}, with {self.events:,} cases in {self.rows:,} rows"
        )
        if self._left_out:
            size += f"; {counted(self._left_out, 'other set')} had no case or no control"
        lines = ["Conditional logistic regression", self.formula, size]
        return lines if self.converged else [*lines, NOT_CONVERGED]


def conditional_logistic(
    formula: str, data: Any, *, cluster: str | None = None
) -> ConditionalLogisticResult:
    """Compare cases with the controls of their own matched set.

    The likelihood is exact for any number of cases in a set, as in R's ``clogit``.

    Parameters
    ----------
    formula
        ``"case ~ terms + strata(matched_set)"``. The left side is 0/1, true/false, or a comparison
        such as ``(status == 2)``. The terms are as for `cox`.
    data
        A pandas or Polars frame, with a row for each member of each set. Someone who is in several
        sets has a row in each. Rows with a missing value are dropped with a `DataWarning`.
    cluster
        A column whose equal values mark whole sets that are not independent, such as one person's
        sets in a case-crossover study. The variance is then a sandwich, as in `cox`. A control who
        is merely drawn again for another case needs none.

    Returns
    -------
    ConditionalLogisticResult

    Examples
    --------
    >>> import riskset as rs
    >>> wilms = rs.datasets.load("nwtco")
    >>> sets = rs.draw.nested_case_control("Surv(edrel, rel)", wilms, controls=2, seed=1)
    >>> rs.conditional_logistic("is_case ~ C(histol) + strata(matched_set)", sets).sets
    571
    """
    response, terms = parse_response(formula, _EXAMPLE)
    if not terms.strata:
        raise DataError(f"Name the matched sets with strata(...), as in {_EXAMPLE}.")
    expressions = [response, *terms.expressions]
    table = Table.of(data, [*columns_of(expressions), cluster])
    known = ~response.blank(table)
    control = np.zeros(len(table), dtype=bool)
    if known.any():
        control[known] = ~read_event(response, table.where(known), "({}) ~ ...")
    table = table.standing_for(control.astype(float), known & ~control)  # for the cohort
    table = table.where(table.without(find_blanks(table, expressions, [cluster])))
    case, matched_set = table.event, read_strata(terms, table)[0]
    cases, sizes = np.bincount(matched_set, case), np.bincount(matched_set)
    informative = (cases > 0) & (cases < sizes)
    if not informative.any():
        raise DataError("No matched set has both a case and a control. Check strata(...).")

    used = informative[matched_set]
    predictors = read_predictors(terms, table.where(used))
    names, order = predictors.coding.names, np.argsort(predictors.stratum, kind="stable")
    x, _, scale = standardise(predictors.x[order], np.ones(len(order), dtype=bool), names)
    offset = predictors.offsets_of(order)
    likelihood = _Likelihood(x, offset, case[used][order], predictors.stratum[order])
    start = likelihood.at(np.zeros(len(names)))
    check_identified(start.information() / case[used].sum(), names)
    top = maximise(likelihood.at, start, start.information())
    warn_if_diverged(top, names)
    covariance = np.linalg.inv(top.information)
    if cluster is not None:
        unit = _cluster_of_each_set(table.where(used), cluster, predictors.stratum, len(names))
        influence = add_up(likelihood.scores(top.point.beta), unit, unit.max() + 1) @ covariance
        covariance = influence.T @ influence
    covariance /= np.outer(scale, scale)
    covariance[top.diverged] = covariance[:, top.diverged] = np.nan
    return ConditionalLogisticResult(
        formula=formula,
        sets=int(informative.sum()),
        rows=len(x),
        events=int(case[used].sum()),
        log_likelihood=top.point.log_likelihood,
        _left_out=int((~informative).sum()),
        _coding=predictors.coding,
        _coefficients=top.point.beta / scale,
        _covariance=np.asarray(covariance, dtype=float),
    )


def _cluster_of_each_set(table: Table, name: str, matched_set: Ints, coefficients: int) -> Ints:
    codes, labels = table.codes(name)
    unit = codes[np.unique(matched_set, return_index=True)[1]]
    table.refuse(
        codes != unit[matched_set],
        f"The cluster {name!r} changes within a matched set",
        "Give a column that groups whole sets, or leave cluster out.",
    )
    if len(labels) < max(_FEW_CLUSTERS, coefficients + 1):
        raise DataError(
            f"{name!r} has only {counted(len(labels), 'cluster')}, too few for a robust variance. "
            "Leave cluster out: the matching allows for whatever a set's members share."
        )
    return unit


class _Likelihood:
    """The chance that each set's cases are the ones they are, given how many there are."""

    def __init__(self, x: Floats, offset: Floats | None, case: Bools, matched_set: Ints) -> None:
        self.x = np.ascontiguousarray(x - pd.DataFrame(x).groupby(matched_set).transform("mean"))
        self.offset, self.case = np.zeros(len(x)) if offset is None else offset, case
        self.starts = np.append(0, np.cumsum(np.bincount(matched_set)))
        self.cases = np.bincount(matched_set, case).astype(np.intp)
        numbers = float(self.cases.max()) * x.shape[1] ** 2
        require_memory(numbers, "The exact likelihood of so large a set", "Use fewer terms.")

    def at(self, beta: Floats) -> Evaluated:
        height, means, covariance = self._moments(beta)
        return Evaluated(beta, height, self.case @ self.x - means.sum(axis=0), covariance)

    def scores(self, beta: Floats) -> Floats:
        """Each set's share of the gradient."""
        observed = np.add.reduceat(self.case[:, None] * self.x, self.starts[:-1])
        return np.asarray(observed - self._moments(beta)[1])

    def _moments(self, beta: Floats) -> tuple[float, Floats, Floats]:
        from riskset.survival.exact_likelihood import over_subsets

        predictor = self.x @ beta + self.offset
        log_total, means, covariance = over_subsets(self.x, predictor, self.starts, self.cases)
        return float(predictor[self.case].sum() - log_total), means, covariance
