"""Weibull and exponential proportional hazards, by maximum likelihood or under a design.

The log hazard is x'β + a + (κ − 1) log t. It is linear in (β, a, κ), so the log likelihood is
concave in them, even with delayed entry.
"""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from riskset.core.fitting import check_identified, check_start, standardise, warn_if_diverged
from riskset.core.newton_raphson import Evaluated, Maximum, maximise
from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.design.base import Design
from riskset.design.influence import Influence, Part
from riskset.design.measure import Measured, measure
from riskset.formula.covariates import Coding, read_predictors
from riskset.formula.new_people import People
from riskset.formula.parsing import parse_survival
from riskset.inference.regression import WaldResult
from riskset.inference.results import NOT_CONVERGED
from riskset.prediction.delta_method import NO_RISKS, Hazards
from riskset.prediction.standardisation import FollowUp
from riskset.prediction.survival_curves import HazardModel, Window
from riskset.survival.cox import follow_up_of


def log_moments(log_entry: Floats, log_exit: Floats, shape: float) -> tuple[Floats, Floats, Floats]:
    """∫ t^(κ − 1) (log t)^k dt over (entry, exit], for k = 0, 1 and 2, by parts."""
    top, bottom = np.exp(shape * log_exit) / shape, np.exp(shape * log_entry) / shape
    first = top - bottom
    second = top * log_exit - bottom * log_entry - first / shape
    return first, second, top * log_exit**2 - bottom * log_entry**2 - 2 * second / shape


def _log(times: Floats | float, unit: float) -> Floats:
    """Time 0 gets a log that is finite, and so low that every power of it is 0."""
    positive = np.greater(times, 0)
    return np.where(positive, np.log(np.where(positive, times, unit) / unit), -1e100)


@dataclass(frozen=True)
class WeibullLikelihood:
    """The log likelihood of weighted rows, in (β, a), and then κ unless the ``shape`` is fixed.

    ``z`` has the covariates and then a column of ones.
    """

    z: Floats
    offset: Floats
    log_entry: Floats
    log_exit: Floats
    event: Floats
    weight: Floats
    shape: float | None

    def start(self) -> Evaluated:
        """No effects, a constant hazard unless the shape is fixed, and the events expected."""
        with np.errstate(all="ignore"):
            time = log_moments(self.log_entry, self.log_exit, self.shape or 1)[0]
            exposure = np.exp(self.offset) * time
            level = np.log((self.weight @ self.event) / (self.weight @ exposure))
        last = np.array([level] if self.shape else [level, 1.0])
        return self.at(np.append(np.zeros(self.z.shape[1] - 1), last))

    def at(self, theta: Floats) -> Evaluated:
        """With its derivatives."""
        z, weight = self.z, self.weight
        with np.errstate(all="ignore"):
            log_hazard, (expected, first, second) = self._terms(theta)
            height = weight @ (self.event * log_hazard - expected)
            gradient = weight * (self.event - expected) @ z
            curvature = z.T * (weight * expected) @ z
            if not self.shape:
                gradient = np.append(gradient, weight @ (self.event * self.log_exit - first))
                cross = weight * first @ z
                curvature = np.block([[curvature, cross[:, None]], [cross, weight @ second]])
        return Evaluated(theta, float(height), gradient, curvature)

    def scores(self, theta: Floats) -> Floats:
        """Each row's weighted share of the gradient."""
        expected, first, _ = self._terms(theta)[1]
        of_shape = [] if self.shape else [self.event * self.log_exit - first]
        scores = np.column_stack([(self.event - expected)[:, None] * self.z, *of_shape])
        return np.asarray(self.weight[:, None] * scores)

    def _terms(self, theta: Floats) -> tuple[Floats, list[Floats]]:
        """Each row's log hazard at its exit, and its hazard's `log_moments`."""
        shape, eta = self.shape or theta[-1], self.z @ theta[: self.z.shape[1]] + self.offset
        ratio, moments = np.exp(eta), log_moments(self.log_entry, self.log_exit, shape)
        return eta + (shape - 1) * self.log_exit, [ratio * moment for moment in moments]


@dataclass(frozen=True)
class WeibullHazards(Hazards):
    """The fitted hazard, for standardised covariates, offset − ``shift`` and time / ``unit``."""

    coding: Coding
    follow_up: FollowUp
    robust: bool
    sample: Measured
    likelihood: WeibullLikelihood
    top: Maximum[Evaluated]
    centre: Floats
    scale: Floats
    shift: float
    unit: float

    @cached_property
    def estimate(self) -> Floats:
        """β in the covariates' own units, a and κ. One with no finite estimate is NaN."""
        fixed = [self.likelihood.shape] if self.likelihood.shape else []
        theta = np.append(np.where(self.top.diverged, np.nan, self.top.point.beta), fixed)
        return np.asarray(theta / np.append(self.scale, [1, 1]))

    def of_estimate(self, robust: bool) -> Influence:
        """The influence on those: by the rows' scores, or else by the model."""
        top, count = self.top, len(self.estimate)
        if robust:
            score = self.sample.influence(self.likelihood.scores(top.point.beta))
        else:
            root = np.asarray(np.linalg.cholesky(top.information).T, dtype=float)
            score = Influence((Part(root, ("score", id(self))),))
        bread = np.linalg.inv(top.information) / np.append(self.scale, [1, 1])[: len(top.diverged)]
        bread[:, top.diverged] = np.nan
        return (score @ bread).widened(count)

    def cumulative_baseline(
        self, stratum: int, window: Window, robust: bool
    ) -> tuple[Floats, Influence]:
        """The integral of the hazard over the window."""
        (*_, level, shape), p = self.estimate, len(self.scale)
        begin, end = _log(window.start, self.unit), _log(window.times, self.unit)
        value, by_shape, _ = np.exp(level) * np.array(log_moments(begin, end, shape))
        slopes = np.vstack([np.zeros((p, len(window))), value, by_shape])
        return value, self.of_estimate(robust) @ np.hstack([slopes, np.eye(p + 2, p)])

    def relative(self, x: Floats) -> tuple[Floats, Floats]:
        """The covariates from their centre, and their log ratio."""
        return x - self.centre, (x - self.centre) @ self.estimate[:-2] - self.shift

    @property
    def weight(self) -> Floats:
        """Each row's."""
        return self.sample.weight

    def influence_of_rows(self, by_row: Floats) -> Influence:
        """By the design or the clusters. With the model's variance, weights count like people."""
        return self.sample.influence(by_row / (1 if self.robust else np.sqrt(self.weight)[:, None]))

    def first_time(self, people: People) -> float:
        """The formula holds from 0, whenever people entered."""
        return 0.0

    def last_time(self, people: People) -> float:
        """And it never ends."""
        if self.top.diverged.any():
            raise DataError(NO_RISKS)
        return np.inf


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class WeibullResult(WaldResult, HazardModel):
    """A fitted Weibull or exponential model, as `weibull` returns it.

    Its curves start at time 0 unless ``start`` is given, and reach any time. Before the first entry
    and after the last exit they rest on the formula alone, which their intervals take to be true.

    Attributes
    ----------
    formula : str
        The model.
    shape : float
        κ. The hazard falls with time if it is below 1, and rises if it is above.
    shape_se : float
        Its standard error, which is 0 if it was fixed.
    log_likelihood : float
        At the estimate, with any weights.
    variance : str
        ``"model"``, ``"robust"``, ``"clustered"`` or ``"design-robust"``.
    rows, events : int
        The number of rows used, and of events among them.
    """

    formula: str
    shape: float
    shape_se: float
    log_likelihood: float
    variance: str
    rows: int
    events: int
    _hazards: WeibullHazards

    @property
    def converged(self) -> bool:
        """Whether every parameter has a finite estimate. One that has none is NaN."""
        return not self._hazards.top.diverged.any()

    @property
    def rate(self) -> float:
        """λ, where every number is 0 and every factor is at its reference level."""
        hazards = self._hazards
        level = hazards.estimate[-2] + hazards.relative(0 * hazards.centre)[1] - np.log(self.shape)
        with np.errstate(over="ignore"):
            return float(np.exp(level / self.shape) / hazards.unit)

    @property
    def _survival_curves(self) -> WeibullHazards:
        return self._hazards

    def _heading(self) -> list[str]:
        lines = [
            "Weibull proportional hazards",
            self.formula,
            *self._hazards.sample.description[:1],
            f"{self.rows:,} rows, {self.events:,} events, {self.variance} variance",
            f"Rate {self.rate:.3g}, shape {self.shape:.3g} (se {self.shape_se:.2g})",
        ]
        return lines if self.converged else [*lines, NOT_CONVERGED]


def weibull(
    formula: str,
    data: Any,
    *,
    shape: float | None = None,
    design: Design | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    id: str | None = None,
) -> WeibullResult:
    """Fit proportional hazards with the baseline hazard λκ(λt)^(κ − 1).

    Parameters
    ----------
    formula
        As for `cox`, but with no strata. ``~ 1`` fits no covariates. An offset is a log hazard
        ratio, and not a log time ratio as in R's ``survreg``.
    data
        A pandas or Polars frame.
    shape
        κ, if it is to be fixed. ``shape=1`` is the exponential model, with a constant hazard.
    design, weights, robust, cluster, id
        As for `cox`.

    Returns
    -------
    WeibullResult

    Examples
    --------
    >>> import riskset as rs
    >>> fit = rs.weibull("Surv(age, age + futime / 12, death) ~ sex", rs.datasets.load("mgus2"))
    >>> fit.survival({"sex": "F"}, 80, start=70)["survival"].round(2).item()
    0.5
    """
    if shape is not None and not (isinstance(shape, Real) and 0 < shape < np.inf):
        raise DataError(f"shape must be a positive number, not {shape!r}.")
    parsed = parse_survival(formula)
    if parsed.right.strata:
        raise DataError("weibull takes no strata. Use piecewise_cox or cox.")
    sample = measure(
        parsed, data, design, weights=weights, id=id, cluster=cluster, robust=robust, recurrent=True
    )
    sample.require_coverage()  # every moment at risk counts here, and not only the event times
    table, outcome = sample.table, sample.outcome
    table.refuse(
        outcome.exit == 0,
        f"The time {parsed.exit.text!r} is 0, which a Weibull time cannot be,",
        "Add a fraction of a time unit to those times.",
    )
    predictors = read_predictors(parsed.right, table, optional=True)
    coding, names = predictors.coding, list(predictors.coding.names)
    sample.check_clusters(len(names))
    x, centre, scale = standardise(predictors.x.copy(), np.ones(len(table), dtype=bool), names)
    offset = np.zeros(len(table)) if predictors.offset is None else predictors.offset
    if names:
        check_identified(x.T @ x / len(x), names)

    unit, shift = float(np.exp(np.log(outcome.exit[outcome.event]).mean())), float(offset.max())
    likelihood = WeibullLikelihood(
        z=np.column_stack([x, np.ones(len(x))]),
        offset=offset - shift,
        log_entry=_log(0.0 if outcome.entry is None else outcome.entry, unit),
        log_exit=_log(outcome.exit, unit),
        event=outcome.event.astype(float),
        weight=sample.weight,
        shape=shape,
    )
    check_start(start := likelihood.start())
    top = maximise(likelihood.at, start, start.information())
    if not shape and top.point.beta[-1] <= 0:  # which is possible only if everyone enters late
        raise DataError(
            "The hazard falls with time faster than any Weibull hazard can. Use piecewise_cox or "
            "cox, or measure time from entry."
        )
    warn_if_diverged(top, [*names, "the level", "the shape"])
    followed, robust = follow_up_of(sample), sample.is_robust
    hazards = WeibullHazards(
        coding, followed, robust, sample, likelihood, top, centre, scale, shift, unit
    )
    covariance = hazards.of_estimate(robust).covariance()
    return WeibullResult(
        formula=formula,
        shape=float(hazards.estimate[-1]),
        shape_se=float(np.sqrt(covariance[-1, -1])),
        log_likelihood=top.point.log_likelihood - np.log(unit) * (sample.weight @ outcome.event),
        variance=sample.variance,
        rows=len(table),
        events=int(outcome.event.sum()),
        _coding=coding,
        _coefficients=hazards.estimate[:-2],
        _covariance=covariance[:-2, :-2],
        _hazards=hazards,
    )
