"""Weibull and exponential proportional hazards, by maximum likelihood."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from riskset.core.fitting import check_identified, check_start, standardise, warn_if_diverged
from riskset.core.newton_raphson import Evaluated, maximise
from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.outcome import read_query_times
from riskset.data.table import Table
from riskset.formula.covariates import Coding, read_predictors
from riskset.formula.parsing import parse_survival
from riskset.formula.rows import read_rows
from riskset.inference.coefficients import wald_summary
from riskset.inference.results import NOT_CONVERGED, Result
from riskset.prediction.delta_method import NO_RISKS


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class WeibullResult(Result):
    """A fitted Weibull or exponential model, as `weibull` returns it.

    Attributes
    ----------
    formula : str
        The model.
    shape : float
        κ. The hazard falls with time if it is below 1, and rises if it is above.
    shape_se : float
        Its standard error, which is 0 if it was fixed.
    log_likelihood : float
        At the estimate.
    converged : bool
        Whether every parameter has a finite estimate. One that has none is NaN.
    """

    formula: str
    shape: float
    shape_se: float
    log_likelihood: float
    converged: bool
    _coding: Coding
    _coefficients: Floats
    _covariance: Floats
    _level: float

    @property
    def rate(self) -> float:
        """λ, where every number is 0 and every factor is at its reference level."""
        with np.errstate(over="ignore"):
            return float(np.exp(self._level / self.shape))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The log hazard ratios, with the columns of a Cox fit's summary."""
        return wald_summary(self._coding.names, self._coefficients, self._covariance, level)

    def survival(self, at: Any, times: Any) -> pd.Series:
        """The fitted survival at some times.

        ``at`` is one person's covariates, ``{}`` if there are none, or a table of several people.
        The result is indexed by time, or by person and time.
        """
        if not self.converged:
            raise DataError(NO_RISKS)
        wanted, people = read_query_times(times), self._coding.people(at)
        people.check_size(wanted)
        log_ratio = people.x @ self._coefficients + people.offset
        with np.errstate(divide="ignore", over="ignore"):
            cumulative = np.exp(self._level + log_ratio[:, None] + self.shape * np.log(wanted))
        return people.series(wanted, np.exp(-cumulative), "survival")

    def _notes(self) -> list[str]:
        return self._coding.notes()

    def _heading(self) -> list[str]:
        baseline = f"Rate {self.rate:.3g}, shape {self.shape:.3g} (se {self.shape_se:.2g})"
        lines = ["Weibull proportional hazards", self.formula, baseline]
        return lines if self.converged else [*lines, NOT_CONVERGED]


def weibull(formula: str, data: Any, *, shape: float | None = None) -> WeibullResult:
    """Fit proportional hazards with the baseline hazard λκ(λt)^(κ − 1).

    Parameters
    ----------
    formula
        As for `cox`, but with no delayed entry and no strata. ``~ 1`` fits no covariates. An
        offset is a log hazard ratio, and not a log time ratio as in R's ``survreg``.
    data
        A pandas or Polars frame.
    shape
        κ, if it is to be fixed. ``shape=1`` is the exponential model, with a constant hazard.

    Returns
    -------
    WeibullResult
    """
    if shape is not None and not (isinstance(shape, Real) and 0 < shape < np.inf):
        raise DataError(f"shape must be a positive number, not {shape!r}.")
    parsed = parse_survival(formula)
    if parsed.entry is not None or parsed.right.strata:
        raise DataError("weibull takes no delayed entry or strata. Use piecewise_cox or cox.")
    table, outcome = read_rows(parsed, Table.of(data, parsed.columns), takes_design=False)
    table.refuse(
        outcome.exit == 0,
        f"The time {parsed.exit.text!r} is 0, which a Weibull time cannot be,",
        "Add a fraction of a time unit to those times.",
    )
    predictors = read_predictors(parsed.right, table, optional=True)
    coding, names = predictors.coding, list(predictors.coding.names)
    x, centre, scale = standardise(predictors.x.copy(), np.ones(len(table), dtype=bool), names)
    offset = np.zeros(len(table)) if predictors.offset is None else predictors.offset
    if names:
        check_identified(x.T @ x / len(x), names)

    unit = np.log(outcome.exit.max())
    log_time, event = np.log(outcome.exit) - unit, outcome.event.astype(float)
    likelihood = _Likelihood(x, offset - offset.max(), log_time, event, shape)
    start = likelihood.start()
    check_start(start)
    top = maximise(likelihood.at, start, start.information())
    p, beta = len(names), top.point.beta
    warn_if_diverged(top, [*names, "the level", "the shape"])
    inverse = np.linalg.inv(top.information)
    inverse[top.diverged] = inverse[:, top.diverged] = np.nan
    beta = np.where(top.diverged, np.nan, beta)
    kappa = float(shape or beta[-1])
    return WeibullResult(
        formula=formula,
        shape=kappa,
        shape_se=0.0 if shape else float(np.sqrt(inverse[-1, -1])),
        log_likelihood=top.point.log_likelihood - unit * outcome.event.sum(),
        converged=not top.diverged.any(),
        _coding=coding,
        _coefficients=beta[:p] / scale,
        _covariance=inverse[:p, :p] / np.outer(scale, scale),
        _level=beta[p] - centre @ (beta[:p] / scale) - kappa * unit - offset.max(),
    )


class _Likelihood:
    """With log H(t) = x'β + a + κ log t, the log likelihood is concave in (β, a, κ)."""

    def __init__(
        self, x: Floats, offset: Floats, log_time: Floats, event: Floats, shape: float | None
    ) -> None:
        self.offset, self.log_time, self.event, self.shape = offset, log_time, event, shape
        self.z = np.column_stack([x, np.ones(len(x)), *([] if shape else [log_time])])

    def start(self) -> Evaluated:
        exposure = np.exp(self.offset + (self.shape or 1) * self.log_time)
        level = np.log(self.event.sum() / exposure.sum())
        last = [level] if self.shape else [level, 1.0]
        return self.at(np.append(np.zeros(self.z.shape[1] - len(last)), last))

    def at(self, beta: Floats) -> Evaluated:
        kappa, events = self.shape or beta[-1], self.event.sum()
        eta = self.z @ beta + self.offset + (self.shape or 0) * self.log_time
        with np.errstate(all="ignore"):
            cumulative = np.exp(eta)
            height = self.event @ (eta - self.log_time) + events * np.log(kappa) - cumulative.sum()
            gradient, curvature = (self.event - cumulative) @ self.z, self.z.T * cumulative @ self.z
        if not self.shape:
            gradient[-1] += events / kappa
            curvature[-1, -1] += events / kappa**2
        return Evaluated(beta, float(height), gradient, curvature)
