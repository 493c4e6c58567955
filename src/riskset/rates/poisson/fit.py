"""Poisson regression with smooth and random effects: the function that users call."""

from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats
from riskset.data.complete_cases import BlankCheck, refuse_selective_times
from riskset.data.errors import DataError, check_column_name, check_flag, listing
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.formula.covariates import Predictors
from riskset.formula.expressions import Expression
from riskset.formula.parsing import Terms, parse_response
from riskset.formula.rows import find_blanks
from riskset.latent.censoring import Counts
from riskset.latent.coefficients import Combinations
from riskset.latent.engines import Engine, ModelPriors, Priors, read_priors
from riskset.latent.model import LatentModel, check_size, crude_rate
from riskset.latent.model_matrix import Block
from riskset.latent.results import unpenalised
from riskset.latent.terms import Covariates, patterns, read_right_side, relative_risks
from riskset.rates.counts import CountRows, bound_columns, no_cases, read_counts
from riskset.rates.double_counting import refuse_double_counting
from riskset.rates.poisson.result import PoissonResult

_EXAMPLE = '"cases ~ sex + rw2(age) + iid(centre)"'


def poisson(
    formula: str,
    data: Any,
    *,
    exposure: str | None = None,
    overdispersion: bool = False,
    priors: Priors = None,
    engine: str = "inla",
    integration: str = "auto",
    approximation: str = "simplified-laplace",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = False,
) -> PoissonResult:
    """Fit a Bayesian Poisson regression of rates, with smooth and random effects.

    A row's expected count is its exposure times its rate. The log rate is an intercept plus the
    terms of the formula.

    Parameters
    ----------
    formula
        Such as ``"cases ~ sex * period + rw2(age) + iid(centre)"``. Linear terms, interactions and
        offsets are as for `cox`, and smooth terms as for `piecewise_cox`.
    data
        A pandas or Polars frame. Rows with a missing value are dropped with a `DataWarning`, or
        refused if the blanks depend on the counts. A suppressed count is blank, with its bounds in
        columns such as ``cases_lower`` and ``cases_upper``, as for `apc`.
    exposure
        The column of time at risk; by default 1 for every row. If it holds the counts expected at
        some reference rates, each rate of the result is a standardised ratio.
    overdispersion
        Whether each row has a normal term of its own. This is far quicker than ``iid`` of a column
        that numbers the rows.
    priors
        One of `riskset.priors`, or a mapping. The sds are named by the smooth terms' covariates and
        ``"overdispersion"``, and have ``pc(1, 0.01)`` by default. Normal priors go under
        ``"fixed"``, ``"intercept"`` or a term's name. By default they have variance 1,000, for
        standardised covariates.
    engine
        ``"inla"`` or ``"pymc"``.
    integration, approximation, draws, chains, seed, progress
        As for `apc`.

    Returns
    -------
    PoissonResult

    Raises
    ------
    DataError
        If the table cannot be analysed as given, or the model is too large. Time grows as the cube
        of the number of coefficients, so a few thousand levels are the most that suit it.

    Warns
    -----
    ConvergenceWarning
        If the engine's checks fail, or there are too few cases to bound a term. A level with no
        cases has no estimate, and whatever depends on it is NaN.
    DataWarning
        If the counts vary much more than the model allows, so that its intervals are too narrow.

    Examples
    --------
    >>> import riskset as rs
    >>> people = rs.datasets.load("mgus2")
    >>> fit = rs.poisson("death ~ sex + rw2(age)", people, exposure="futime")
    >>> round(float(fit.summary().loc["sex[T.M]", "ratio"]), 1)
    1.4
    """
    runner = Engine.of(
        engine, integration, approximation, draws=draws, chains=chains, seed=seed, progress=progress
    )
    check_flag("overdispersion", overdispersion)
    count, terms = _parse(formula)
    rows = _read_rows(count, terms, data, exposure)
    table, time, counts = rows.table, rows.time, rows.pooled(np.arange(len(rows.time)))
    _check_levels(terms, table)
    covariates, predictors = read_right_side(terms, table, time)
    chosen = read_priors(priors, covariates.orders, covariates.terms, noise=bool(overdispersion))
    if chosen.has_intercept:
        covariates, predictors = covariates.uncentred(predictors)
    model = _describe(counts, time, covariates, predictors, chosen)
    runner.require_room(model)
    linear = _linear_terms(model, covariates)
    result = PoissonResult(
        formula=formula,
        exposure=exposure,
        rows=len(table),
        cases=int(counts.cases.sum()),
        engine=engine,
        _covariates=covariates,
        _index=table.index,
        _places=table.positions.to_numpy(),
        _time=time,
        _posterior=runner.fit(model, unpenalised(model, covariates, linear.rows[1:])),
        _terms=linear,
        _constant=counts.constant(model.exposure),
    )
    result._warn_if_overdispersed()
    return result


def _parse(formula: str) -> tuple[Expression, Terms]:
    count, terms = parse_response(formula, _EXAMPLE, smooths=True)
    if terms.strata:
        raise DataError("poisson has no baseline hazard to stratify. Write C(...) for strata(...).")
    if not terms.intercept:
        raise DataError(
            "The model always has an intercept. Remove the 0 or -1 from the formula, and use "
            "predict for each level's own rate."
        )
    return count, terms


def _read_rows(count: Expression, terms: Terms, data: Any, exposure: str | None) -> CountRows:
    """The rows that have every value and some exposure, with their counts and exposures."""
    if exposure is not None:
        check_column_name("exposure", exposure)
    if any(exposure in offset.columns for offset in terms.offsets):
        raise DataError(
            f"{exposure!r} is both the exposure and in an offset(), and would count twice. Remove "
            "the offset."
        )
    if exposure in count.columns:
        raise DataError(f"{exposure!r} cannot be both the count and the exposure.")
    table = Table.of(data, [*count.columns, *terms.columns, exposure])
    blank = table.any_of(find_blanks(table, [count]))
    blanks = find_blanks(table, terms.expressions, [exposure])
    for name in [] if count.is_column else count.columns:
        if bound_columns(data, name):
            table.refuse(
                table.blank([name]),
                f"{count.text!r} is computed from {name!r}, which is suppressed",
                "Put the result in a column, such as n, and its bounds in n_lower and n_upper.",
            )
    name = count.columns[0] if count.is_column else count.text
    rows, lost = read_counts(
        data,
        table,
        name,
        count.evaluate,
        blank,
        exposure=exposure,
        blanks=blanks,
        keys=terms.columns,
    )
    if blanks:
        left = {column: marks[~blank] for column, marks in blanks.items()}
        _refuse_selective_blanks(table.where(~blank), count, terms, exposure, left)
    table.without(lost)
    time = None if exposure is None else rows.time
    keys = {name: rows.table.frame[name] for name in terms.columns}
    refuse_double_counting(data, rows.table, rows.cases, time, keys)
    if not rows.lower.any():
        raise no_cases(count.text, "", bool(rows.upper.any()))
    return rows.where(rows.time > 0)


def _refuse_selective_blanks(
    table: Table, count: Expression, terms: Terms, exposure: str | None, blanks: dict[str, Bools]
) -> None:
    """Judge rows of people by their events, and larger counts by whether their rates are high."""
    if not len(table):
        return
    cases, time = table.numbers(count.evaluate(table), count.text), np.ones(len(table))
    if exposure is not None:
        time = table.numbers(table.column(exposure), exposure)
        refuse_selective_times(exposure, np.isnan(time), cases > 0)
    timed = np.isfinite(time) & (time > 0)
    blanks = {name: marks[timed] for name, marks in blanks.items() if marks[timed].any()}
    if not blanks:
        return
    table, cases, time = table.where(timed), cases[timed], time[timed]
    outcome = Outcome(None, time, cases > 0)
    if cases.max() > 1:
        outcome = Outcome(None, np.ones(len(time)), cases > time * cases.sum() / time.sum())
    if (bias := BlankCheck(table, outcome, terms.columns).bias(table.any_of(blanks))) != 1:
        raise DataError(
            f"The blanks in {listing(blanks)} depend on the outcome {count.text!r}, so dropping "
            f"their rows would make the rates too {'high' if bias > 1 else 'low'}. poisson needs "
            "the whole cohort. If only a sample was measured, use rs.cox with design=. To fit the "
            f"complete rows as they are, pass data.dropna(subset={list(blanks)[:5]})."
        )


def _check_levels(terms: Terms, table: Table) -> None:
    """Refuse too many random effects before anything of their size is made."""
    levels = [e.evaluate(table).nunique() for kind, e in terms.smooths if kind == "iid"]
    remedy = " For a term of each row's own, use overdispersion=True." * (len(table) in levels)
    check_size(len(table), sum(levels), remedy=remedy)


def _describe(
    counts: Counts, time: Floats, covariates: Covariates, rows: Predictors, priors: ModelPriors
) -> LatentModel:
    exposure = time * relative_risks(rows)
    pattern, example = patterns([rows.stratum, *rows.x.T])
    fixed = Block(pattern, np.column_stack([np.ones(len(example)), rows.x[example]]))
    effects = [priors.effect(name, s.knots, s.index) for name, s in covariates.smooths.items()]
    normals = priors.of_fixed(1, crude_rate(counts.rough, exposure), covariates.scale)
    return LatentModel(
        counts.cases, exposure, fixed, effects, priors.noise, normals, counts.censored
    )


def _linear_terms(model: LatentModel, covariates: Covariates) -> Combinations:
    """The intercept and the linear terms, in the covariates' own units."""
    count = 1 + len(covariates.names)
    rows = np.eye(count, model.width) / np.append(1, covariates.scale)[:, None]
    rows[0] -= covariates.centre @ rows[1:]
    index = pd.Index(["intercept", *covariates.names], name="term")
    return Combinations(index, rows, model.crude * np.eye(1, count)[0])
