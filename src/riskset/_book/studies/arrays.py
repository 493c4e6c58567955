"""Fits from a simulation's own arrays, which need no formula read and no table checked.

They are the library's estimators. A simulation makes so many small ones that the tables which go
in and come out would cost more than the fits.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.fitting import Standardised, warn_if_diverged
from riskset.core.sandwich_variance import Score, robust_variance
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.design.case_cohort import case_cohort_draws
from riskset.design.cohort_index import CohortIndex
from riskset.design.measure import Measured
from riskset.design.missing_assays import MissingAssays
from riskset.formula.covariates import Coding, Predictors, read_covariates
from riskset.formula.parsing import parse_terms
from riskset.survival.case_cohort import SampleFits

_NORMAL_QUANTILE = float(special.ndtri(0.975))


def sample_fits(
    outcome: Outcome, x: Floats, names: Sequence[str], subcohort: Bools, cases: Bools, ties: str
) -> SampleFits:
    """A cohort's simple random subcohort and its measured cases, as `case_cohort` reads them."""
    kept = np.flatnonzero(subcohort | cases)
    sample = measured_sample(outcome, subcohort, kept)
    predictors = Predictors(x.take(kept, axis=0), None, 0 * kept, _coding(tuple(names)))
    return SampleFits("", sample, predictors, ties)


def measured_sample(outcome: Outcome, subcohort: Bools, kept: Ints) -> Measured:
    """The ``kept`` people of a cohort. Two groups follow them: the other non-cases and cases."""
    own, n, size = outcome.where(kept), len(kept), len(subcohort)
    cases = np.count_nonzero(outcome.event) - np.count_nonzero(own.event)
    index = CohortIndex(n, np.arange(n), n, np.array([size - n - cases, cases], dtype=float))
    case, member = np.append(own.event, [False, True]), np.append(subcohort[kept], [False, False])
    stratum, sampled = np.zeros(n + 2, dtype=np.intp), np.arange(n + 2) < n
    draws = case_cohort_draws(index, stratum, case, member, sampled)
    weighting = MissingAssays().weighting(draws, sampled, case.astype(np.intp), stratum)
    table = Table({}, pd.Index(kept, copy=False), pd.RangeIndex(size))
    return Measured(table, own, index.row, weighting)


def cox_rows(
    covariates: Standardised, ties: str, weight: Floats | None = None, **labels: Any
) -> list[dict[str, Any]]:
    """The rows of `cox`, whose variance is robust if there are weights."""
    counts = np.ones(len(covariates.x)) if weight is None else weight
    fit = covariates.fit(counts, counts, ties, None)
    warn_if_diverged(fit, covariates.names)
    variance = fit.information if weight is None else robust_variance(Score(fit))
    return wald_rows(covariates.names, fit.coefficients, fit.covariance(variance), **labels)


def wald_rows(
    names: Sequence[str], estimate: Floats, covariance: Floats, **labels: Any
) -> list[dict[str, Any]]:
    """What `estimate_rows` gives for a result with normal intervals."""
    terms = zip(names, estimate.tolist(), np.sqrt(covariance.diagonal()).tolist(), strict=True)
    return [{**labels, "term": term, **wald_interval(value, se)} for term, value, se in terms]


def wald_interval(estimate: float, se: float) -> dict[str, float]:
    """An estimate and its standard error, with their 95% limits."""
    margin = _NORMAL_QUANTILE * se
    return {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}


@cache
def _coding(names: tuple[str, ...]) -> Coding:
    table = Table.of(pd.DataFrame(np.eye(len(names)), columns=list(names)), names)
    return read_covariates(parse_terms(" + ".join(names)), table)[1]
