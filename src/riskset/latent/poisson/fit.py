"""Poisson regression with smooth and random effects: the function that users call."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.counts import check_counts, check_exposure, count_values, refuse_rates
from riskset.data.errors import DataError, check_column_name, check_flag
from riskset.data.formulas.covariates import Predictors
from riskset.data.formulas.expressions import Expression
from riskset.data.formulas.parsing import Terms, parse_response
from riskset.data.formulas.rows import find_blanks
from riskset.data.rates.twice import refuse_double_counting
from riskset.data.table import Table
from riskset.latent.choosing import Chosen, Priors, read_priors
from riskset.latent.covariates import Covariates, patterns, read_right_side, relative_risks
from riskset.latent.design import Block
from riskset.latent.engines import Engine
from riskset.latent.model import LatentModel, check_size, crude_rate
from riskset.latent.poisson.result import PoissonResult
from riskset.latent.results import Quantities
from riskset.mcmc.sampling import Sampling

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
        A pandas or Polars frame. Rows with a missing value are dropped with a `DataWarning`.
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
        If the engine's checks fail, or there are too few cases to bound a term.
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
    sampling = Sampling.of(
        draws=draws, warmup=None, chains=chains, workers=None, seed=seed, progress=progress
    )
    runner = Engine(engine, integration, approximation, sampling)
    check_flag("overdispersion", overdispersion)
    count, terms = _parse(formula)
    table, cases, time = _read_rows(count, terms, data, exposure)
    _check_levels(terms, table)
    covariates, predictors = read_right_side(terms, table, time)
    chosen = read_priors(priors, covariates.orders, covariates.terms, noise=bool(overdispersion))
    if chosen.has_intercept:
        covariates, predictors = covariates.uncentred(predictors)
    model = _describe(cases, time, covariates, predictors, chosen)
    runner.require_room(model)
    linear = _linear_terms(model, covariates)
    constant = special.xlogy(cases, model.exposure).sum() - special.gammaln(cases + 1).sum()
    result = PoissonResult(
        formula=formula,
        exposure=exposure,
        rows=len(table),
        cases=int(cases.sum()),
        engine=engine,
        _covariates=covariates,
        _index=table.index,
        _places=table.positions.to_numpy(),
        _time=time,
        _posterior=runner.fit(model, dict(zip(covariates.names, linear.rows[1:], strict=True))),
        _terms=linear,
        _constant=float(constant),
        _fingerprint=("poisson", np.sort(cases).tobytes()),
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


def _read_rows(
    count: Expression, terms: Terms, data: Any, exposure: str | None
) -> tuple[Table, Floats, Floats]:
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
    table = table.where(table.without(find_blanks(table, [count, *terms.expressions], [exposure])))
    cases = count_values(table, count.evaluate(table), count.text)
    given = None if exposure is None else table.numbers(table.column(exposure), exposure)
    time = np.ones(len(table)) if given is None else given
    refuse_rates(data, table, cases, given, count.text)
    check_counts(table, cases, count.text)
    if exposure is not None:
        check_exposure(table, cases, time, exposure)
    keys = {name: table.frame[name] for name in terms.columns}
    refuse_double_counting(data, table, cases, given, keys)
    if not cases.any():
        raise DataError(f"There are no cases in {count.text!r}, so there is no rate to model.")
    return table.where(time > 0), cases[time > 0], time[time > 0]


def _check_levels(terms: Terms, table: Table) -> None:
    """Refuse too many random effects before anything of their size is made."""
    levels = [e.evaluate(table).nunique() for kind, e in terms.smooths if kind == "iid"]
    remedy = " For a term of each row's own, use overdispersion=True." * (len(table) in levels)
    check_size(len(table), sum(levels), remedy=remedy)


def _describe(
    cases: Floats, time: Floats, covariates: Covariates, rows: Predictors, priors: Chosen
) -> LatentModel:
    exposure = time * relative_risks(rows)
    pattern, example = patterns([rows.stratum, *rows.x.T])
    fixed = Block(pattern, np.column_stack([np.ones(len(example)), rows.x[example]]))
    effects = [priors.effect(name, s.knots, s.index) for name, s in covariates.smooths.items()]
    normals = priors.of_fixed(1, crude_rate(cases, exposure), covariates.scale)
    return LatentModel(cases, exposure, fixed, effects, priors.noise, normals)


def _linear_terms(model: LatentModel, covariates: Covariates) -> Quantities:
    """The intercept and the linear terms, in the covariates' own units."""
    count = 1 + len(covariates.names)
    rows = np.eye(count, model.width) / np.append(1, covariates.scale)[:, None]
    rows[0] -= covariates.centre @ rows[1:]
    index = pd.Index(["intercept", *covariates.names], name="term")
    return Quantities(index, rows, model.crude * np.eye(1, count)[0])
