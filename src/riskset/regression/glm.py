"""Generalised linear models: logistic, linear and Poisson regression, in a cohort or a sample.

statsmodels finds the estimates, from standardised covariates. Every link is canonical, so with
weights w and the family's variance function v, a row's score is w (y − μ) x and the information is
A = Σ w v(μ) x x'. A robust variance is the sandwich A⁻¹ B A⁻¹, where `Measured.covariance` gives B.

Under a design that is the variance of R's ``svyglm``. With no design a unit's score is first
divided by one less its leverage, since each unit draws the fit towards itself. That is HC3.
It is still a little too small for a few very skewed counts: with 40 geometric ones, 95% intervals
covered 89% of the time, where Poisson's own covered 60%.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.fitting import check_identified
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Floats, Ints, float_table
from riskset.data.complete_cases import lopsided
from riskset.data.errors import DataError, check_choice, counted, listing
from riskset.data.outcome import as_flags
from riskset.data.table import Table, column_list
from riskset.design.base import Design
from riskset.design.measure import Measured, measure
from riskset.formula.covariates import Predictors, read_predictors
from riskset.formula.expressions import Expression
from riskset.formula.parsing import ResponseFormula, Terms, parse_regression
from riskset.formula.rows import find_blanks
from riskset.inference.coefficients import Coefficients
from riskset.inference.linear_predictor import LinearPredictor
from riskset.inference.regression import Regression
from riskset.inference.student_t import StudentCoefficients
from riskset.regression.separation import separating_columns

_TITLES = {"binomial": "Logistic", "gaussian": "Linear", "poisson": "Poisson"}
_RATIOS = {"binomial": "odds ratio", "gaussian": None, "poisson": "rate ratio"}
_INTERCEPT = "intercept"
_MOST_OFFERED = 4  # values of an outcome, in an error
_MOST_LEVERAGE = 0.99
_MOST_COMPLETE, _NEARLY_ALL, _FEW_OTHERS = 0.7, 0.85, 0.1  # shares of rows, in a forgotten design


@dataclass(frozen=True, kw_only=True)
class _Predictor(LinearPredictor):
    """A dose-response table counts this outcome's events, and not those that drove the sampling."""

    events: Floats

    def weights_and_events(self, table: Table) -> tuple[Floats, Floats]:
        return table.weight, self.events


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GLMResult(Regression):
    """A fitted generalised linear model, as `glm` returns it.

    Its ratios are odds ratios or rate ratios. A linear model has differences in the mean, and no
    columns of ratios. The ``intercept`` is the linear predictor where every term is 0.

    Attributes
    ----------
    formula, family : str
        The model.
    variance : str
        ``"model"``, ``"robust"``, ``"clustered"`` or ``"design-robust"``.
    rows : int
        The number of rows used.
    """

    formula: str
    family: str
    variance: str
    rows: int
    _RATIO: str | None
    _linear: LinearPredictor
    _description: tuple[str, ...]

    def mean(self, people: Any, level: float = 0.95) -> pd.DataFrame:
        """Each person's expected outcome: a probability, a mean, or a count for their offset.

        Parameters
        ----------
        people
            One person's covariates, such as ``{"age": 60, "sex": "F"}``, or a table of several.
        level
            The level of the intervals, which are found for the linear predictor and transformed.
            They are for the mean of such people, and not for one person's outcome.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed as the table.
        """
        coded = self._linear.coding.people(people, strata=False)
        linear = self._distribution.intervals(self._linear.rows(coded), level)
        (mean, slope), (lower, _), (upper, _) = (
            _mean_and_variance(self.family, linear[name] + coded.offset)
            for name in ("estimate", "lower", "upper")
        )
        columns = {"estimate": mean, "se": slope * linear["se"], "lower": lower, "upper": upper}
        return float_table(columns, coded.table.labels)

    @property
    def _distribution(self) -> Coefficients:
        return self._linear.coefficients

    @property
    def _predictor(self) -> LinearPredictor:
        return self._linear

    def _effects(self, level: float) -> pd.DataFrame:
        return self.summary(level).iloc[1:]

    def _heading(self) -> list[str]:
        title = f"{_TITLES[self.family]} regression"
        return [title, self.formula, *self._description, f"{self.variance.capitalize()} variance"]

    def _printed(self) -> pd.DataFrame:
        shown = super()._printed()
        if self._RATIO:
            shown.loc[_INTERCEPT, [self._RATIO, "95% interval"]] = ""
        return shown


def glm(
    formula: str,
    data: Any,
    *,
    family: str,
    design: Design | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    id: str | None = None,
) -> GLMResult:
    """Fit a logistic, linear or Poisson regression, to a cohort or under a sampling design.

    Parameters
    ----------
    formula
        ``"outcome ~ terms"``, with the terms of `cox` but ``strata``. There is always an intercept.
        For a rate, add ``offset(log(years))``.
    data
        A pandas or Polars frame. It is not changed. Rows with a missing value are dropped with a
        `DataWarning`, or refused if that would bias the fit.
    family
        ``"binomial"``
            Logistic regression. The outcome is 0/1, true/false, or a comparison such as
            ``stage > 2``.
        ``"gaussian"``
            Linear regression, with t intervals.
        ``"poisson"``
            Log-linear regression of a count. For a 0/1 outcome it gives risk ratios.
    design
        How the people were sampled, from `riskset.design`. The formula does not say who the cases
        were, so give a case-cohort or nested design its ``outcome``. The fit estimates what the
        whole cohort's would, and its standard errors allow for both the cohort and the sampling.
    weights
        A column of sampling weights. Rows with weight 0 are left out. For weights that count
        identical people, add ``robust=False``.
    robust
        Whether to use the sandwich variance. By default it is used with weights, clusters, or
        people who have several rows; for counts, which are usually overdispersed; and for a linear
        model of a 0/1 outcome. With no design it is corrected for leverage, and has t intervals.
        ``False`` gives the errors of R's ``glm``.
    cluster
        A column whose equal values mark rows that are not independent, such as those of one family.
        A design samples people, so with one it can only name people, as ``id`` does. For larger
        groups, pass the design's `~riskset.design.Design.weights` as ``weights`` in its place.
    id
        A column that identifies people. It is needed if anyone has several rows. Under a design, a
        table that shows such rows is refused without it.

    Returns
    -------
    GLMResult

    Raises
    ------
    DataError
        If the data cannot be analysed as given, as when a covariate separates the outcomes.

    Examples
    --------
    >>> import riskset as rs
    >>> children = rs.datasets.load("nwtco")
    >>> design = rs.design.case_cohort("in.subcohort", outcome="Surv(edrel, rel)")
    >>> fit = rs.glm("histol == 2 ~ I(stage > 2)", children, family="binomial", design=design)
    >>> fit.mean({"stage": [1, 4]})["estimate"].round(2).tolist()
    [0.09, 0.18]
    """
    check_choice("family", family, _TITLES)
    parsed = parse_regression(formula, '"outcome ~ age + C(stage)"')
    _check_terms(parsed.right)
    if design is None and weights is None:
        _refuse_a_forgotten_design(parsed, data)
    sample = measure(parsed, data, design, weights=weights, id=id, cluster=cluster, robust=robust)
    sample.require_coverage()
    y = _read_response(parsed.response, sample.table, family)
    predictors = read_predictors(parsed.right, sample.table, optional=True)
    coding, is_binary = predictors.coding, bool(np.isin(y, [0, 1]).all())
    sample.check_clusters(len(coding.names) + 1)
    doubts_variance = family == "poisson" or (family == "gaussian" and is_binary)
    if robust is None and doubts_variance and not sample.is_robust:
        sample = replace(sample, variance="robust")
    coefficients = _fit(family, y, predictors, sample, parsed.response.text)
    events = np.zeros(len(y)) if family == "gaussian" else y
    size = counted(len(y), "row") + (f", {counted(int(y.sum()), 'event')}" if is_binary else "")
    return GLMResult(
        formula=formula,
        family=family,
        variance=sample.variance,
        rows=len(y),
        _RATIO=_RATIOS[family],
        _linear=_Predictor(coding, coefficients, [coding.fitted], intercept=True, events=events),
        _description=(*sample.description[:1], size),
    )


def _check_terms(terms: Terms) -> None:
    if not terms.intercept:
        raise DataError(
            "The model always has an intercept. Remove the 0 or -1 from the formula, and use the "
            "fit's mean(people) for each group's own mean."
        )
    if terms.strata:
        name = terms.strata[0].text
        raise DataError(
            f"glm takes no strata(). Write C({name}) to give each stratum an intercept. For "
            "matched sets, use conditional_logistic."
        )


def _refuse_a_forgotten_design(formula: ResponseFormula, data: Any) -> None:
    """Look for a 0/1 column, such as the cases', whose people were all measured among a few others.

    The formula need not mention it, and the outcome may itself be the assay, so comparing the
    blanks with the outcome is not enough. Sampling by one of the covariates does no harm.
    """
    table = Table.of(data, formula.columns)
    blanks, names = find_blanks(table, formula.expressions), column_list(data)
    complete, marks = ~table.any_of(blanks), []
    for name in names if complete.mean() < _MOST_COMPLETE else ():
        column = np.asarray(data[name])
        if column.ndim > 1 or column.dtype.kind not in "biuf" or (column != (column == 1)).any():
            continue
        marked, others = complete[column == 1], complete[column == 0]
        has_others = _FEW_OTHERS * complete.sum() < others.sum() < _MOST_COMPLETE * len(others)
        if has_others and lopsided(~complete, column == 1) and marked.mean() > _NEARLY_ALL:
            marks.append(name)
    if marks and set(marks).isdisjoint(formula.right.columns):
        raise DataError(
            f"{listing(blanks)} is blank in {1 - complete.mean():.0%} of the rows, but hardly ever "
            f"in those marked by {listing(marks)}, so the complete rows do not represent the "
            "cohort. If only a sample was measured, describe it with design=, as in "
            'rs.design.case_cohort("subcohort", outcome="Surv(time, event)"). To fit the complete '
            f"rows as they are, pass data.dropna(subset={list(blanks)[:5]})."
        )


def _read_response(response: Expression, table: Table, family: str) -> Floats:
    """A binary outcome's coding is never guessed."""
    values, name = response.evaluate(table), response.text
    flags = as_flags(values)
    if flags is None and family == "binomial":
        found = sorted(values.unique().tolist(), key=str)
        code = name if name.isidentifier() or not response.is_column else f"`{name}`"
        shown = map(repr, found) if len(found) <= _MOST_OFFERED else ["..."]
        offered = " or ".join(f"{code} == {value}" for value in shown)
        raise DataError(
            f"The outcome {name!r} has the values {listing(found)}, and must be 0/1 or True/False. "
            f"Say which value is the event, as in {offered}. For a measurement or a count, choose "
            'family="gaussian" or "poisson".'
        )
    y = table.numbers(values, name) if flags is None else flags.astype(float)
    table.refuse(
        ~np.isfinite(y),
        f"The outcome {name!r} is infinite or undefined",
        "Correct those rows, or make them blank. A log of 0 is a common cause.",
    )
    if family == "poisson":
        table.refuse(y < 0, f"The count {name!r} is negative", "Make a missing value blank.")
        table.refuse(
            np.abs(y - y.round()) > 1e-9 * y,
            f"The count {name!r} is not a whole number",
            "For a rate, give the count, and add offset(log(time)) to the formula.",
        )
    if np.ptp(y) == 0:
        raise DataError(f"The outcome {name!r} is {y[0]:g} in every row used, so it has no model.")
    return y


def _fit(
    family: str, y: Floats, predictors: Predictors, sample: Measured, outcome: str
) -> StudentCoefficients:
    names, weight = predictors.coding.names, sample.weight
    x, to_own_units = _standardised(predictors.x, names)
    offset = np.zeros(len(y)) if predictors.offset is None else predictors.offset
    if family == "gaussian":
        estimate = _least_squares(y - offset, x, weight, outcome)
    else:
        _refuse_separation(family, y, x, names)
        estimate = _maximum_likelihood(family, y, x, weight, offset)
    mean, variance = _mean_and_variance(family, x @ estimate + offset)
    curvature, residual = weight * variance, y - mean
    inverse = np.asarray(np.linalg.inv((x.T * curvature) @ x), dtype=float)
    if sample.is_robust:
        covariance, df = _sandwich(sample, x, weight * residual, curvature, inverse)
    elif family == "gaussian":
        df = max(weight.sum() - len(estimate), 1)
        covariance = inverse * (weight @ residual**2) / df
    else:
        covariance, df = inverse, np.inf
    return StudentCoefficients(
        (_INTERCEPT, *names),
        to_own_units @ estimate,
        to_own_units @ covariance @ to_own_units.T,
        np.full(len(estimate), df),
        hotelling=sample.is_robust,
    )


def _standardised(x: Floats, names: tuple[str, ...]) -> tuple[Floats, Floats]:
    """The model matrix with a column of ones, and the matrix that undoes the standardising."""
    if len(x) <= len(names) + 1:
        raise DataError(
            f"The model has {counted(len(names) + 1, 'coefficient')} and only "
            f"{counted(len(x), 'row')}, so their errors cannot be estimated. Use fewer terms."
        )
    centre, scale = x.mean(axis=0), x.std(axis=0)
    if constant := list(compress(names, np.ptp(x, axis=0) <= 1e-14 * np.abs(centre))):
        raise DataError(f"{listing(constant)} is constant. Remove it from the formula.")
    x = np.column_stack([np.ones(len(x)), (x - centre) / scale])
    check_identified(x.T @ x / len(x), (_INTERCEPT, *names))
    to_own_units = np.diag(np.append(1, 1 / scale))
    to_own_units[0, 1:] = -centre / scale
    return x, to_own_units


def _refuse_separation(family: str, y: Floats, x: Floats, names: tuple[str, ...]) -> None:
    signed = np.vstack([x[y > 0], -x[y == 0] if family == "binomial" else -x])
    if y.all() or not (columns := separating_columns(signed)).any():
        return
    example = "no events or only events" if family == "binomial" else "only counts of 0"
    raise DataError(
        f"There is no finite estimate for {listing(compress(names, columns[1:]))}, which separates "
        f"some outcomes from the rest, as a level with {example} does, even the reference level. "
        "Merge levels, or remove the term."
    )


def _least_squares(y: Floats, x: Floats, weight: Floats, outcome: str) -> Floats:
    from statsmodels.regression.linear_model import WLS

    centre = y.mean()
    fit = WLS(y - centre, x, weight, hasconst=True).fit(method="qr")
    if np.abs(fit.resid).max() <= 1e-12 * np.abs(y).max():
        raise DataError(
            f"The terms give {outcome!r} exactly, so it has no error. Remove the one that is made "
            "from it."
        )
    return np.asarray(fit.params + centre * np.eye(x.shape[1])[0])


def _maximum_likelihood(
    family: str, y: Floats, x: Floats, weight: Floats, offset: Floats
) -> Floats:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    kind = families.Binomial() if family == "binomial" else families.Poisson()
    with np.errstate(all="ignore"), suppress(ValueError):  # which it raises if a mean overflows
        model = GLM(y, x, kind, offset, var_weights=weight / weight.mean(), hasconst=True)
        fit = model.fit(tol=1e-9, tol_criterion="params")
        if fit.converged:
            return np.asarray(fit.params)
    raise DataError(
        "The fit did not converge. Look for an extreme value of a covariate, and for an offset "
        "that should be a logarithm, as in offset(log(years))."
    )


def _mean_and_variance(family: str, linear: Floats) -> tuple[Floats, Floats]:
    """μ and v(μ), which is also the slope of μ against the linear predictor."""
    if family == "gaussian":
        return linear, np.ones(len(linear))
    if family == "binomial":
        return special.expit(linear), special.expit(linear) * special.expit(-linear)
    with np.errstate(over="ignore"):
        return np.exp(linear), np.exp(linear)


def _sandwich(
    sample: Measured, x: Floats, residual: Floats, curvature: Floats, inverse: Floats
) -> tuple[Floats, float]:
    """The robust covariance and its degrees of freedom. Both vectors hold the rows' weights."""
    influence, units = x @ inverse, int(sample.unit.max()) + 1
    sample.table.refuse(
        curvature * np.einsum("ij,ij->i", influence, x) > 1 - 1e-8,
        "A coefficient rests on one row, which gives it no robust error,",
        "Merge that row's level with another, or correct its extreme value.",
    )
    influence *= residual[:, None]
    if not sample.has_design:
        influence /= 1 - _leverage(x, curvature, residual, inverse, sample.unit)[:, None]
    df = np.inf if sample.has_design else max(min(units - 1, len(x) - x.shape[1]), 1)
    return sample.covariance(influence), df


def _leverage(
    x: Floats, curvature: Floats, residual: Floats, inverse: Floats, unit: Ints
) -> Floats:
    """For each row, its unit's share of the information in the direction that the unit pulls.

    For a single row that is the usual hat value, and splitting the row leaves it as it was.
    """
    scores = add_up(x * residual[:, None], unit, int(unit.max()) + 1)
    pulls = scores @ inverse
    own = np.bincount(unit, curvature * np.einsum("ij,ij->i", x, pulls[unit]) ** 2)
    whole = np.einsum("ij,ij->i", scores, pulls)
    return np.asarray(np.minimum(own / np.where(whole > 0, whole, 1), _MOST_LEVERAGE)[unit])
