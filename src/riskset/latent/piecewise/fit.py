"""The piecewise-exponential Cox model, as a Poisson model of events and time at risk."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, check_column_name, listing
from riskset.data.histories import Histories, refuse_if_split
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.formula.covariates import Predictors
from riskset.formula.parsing import SurvivalFormula, parse_survival
from riskset.formula.quantile_weights import learn_despite_blanks
from riskset.formula.rows import read_rows
from riskset.latent.coefficients import Combinations
from riskset.latent.engines import Engine, ModelPriors, Priors, read_priors
from riskset.latent.model import LatentModel, check_size, crude_rate
from riskset.latent.model_matrix import Block
from riskset.latent.piecewise.intervals import (
    BASELINE,
    cap,
    cut_points,
    refuse_if_coarse,
    split_follow_up,
)
from riskset.latent.piecewise.predictive import CovariatePatterns, FollowUpRows
from riskset.latent.piecewise.result import PiecewiseCoxResult
from riskset.latent.results import unpenalised
from riskset.latent.terms import Covariates, patterns, read_right_side, relative_risks


def piecewise_cox(
    formula: str,
    data: Any,
    *,
    intervals: int | Sequence[float] = 70,
    spacing: str = "equal",
    until: float | None = None,
    id: str | None = None,
    engine: str = "inla",
    priors: Priors = None,
    integration: str = "auto",
    approximation: str = "simplified-laplace",
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = False,
) -> PiecewiseCoxResult:
    """Fit a Bayesian Cox model whose baseline hazard is constant within intervals.

    The log baseline hazard is a first-order random walk, which takes one step from each
    interval to the next, whatever their widths.

    Parameters
    ----------
    formula
        As for `cox`, with three more kinds of term. ``rw2(age)`` is a smooth effect pulled towards
        a line, ``rw1(age)`` one pulled towards a constant, and ``iid(centre)`` an effect for each
        level, pulled towards zero. A walk has a knot at each distinct value, or if there are over
        120, at the means of 60 groups of them. ``strata(...)`` gives each stratum its own baseline.
    data
        A pandas or Polars frame. Rows with a missing value are dropped with a `DataWarning`, or
        refused if the blanks depend on the outcome. The model is of a whole cohort, with no design.
    intervals
        How many intervals, or the times at which to cut. Cuts outside follow-up are ignored.
    spacing
        ``"equal"`` widths, or ``"quantile"`` for about equal numbers of events. If times are
        in whole units, and an equal interval would span under ten, the cuts move to whole units.
        That, and tied quantiles, can leave fewer intervals than were asked for.
    until
        A time at which to censor everyone who is still followed.
    id
        A column that identifies people. If anyone has more than one row, it is needed by
        ``standardised_survival``, and by terms such as ``scale(x)`` that count people.
    engine
        ``"inla"`` or ``"pymc"``.
    priors
        One of `riskset.priors`, or a mapping. The sds are named ``"baseline"`` and by the smooth
        terms' covariates, and have ``pc(1, 0.01)`` by default. Normal priors go under ``"fixed"``,
        a term's name, or ``"intercept"``, which is the mean of the log baseline hazard over the
        intervals. By default they have variance 1,000, for standardised covariates.
    integration, approximation, draws, chains, seed, progress
        As for `apc`.

    Returns
    -------
    PiecewiseCoxResult

    Raises
    ------
    DataError
        If the data cannot be analysed as given. That includes times rounded so coarsely that a
        hazard would be out by over 5%.

    Warns
    -----
    ConvergenceWarning
        If the engine's checks fail, or there are too few events to bound a term. A level with no
        events has no estimate, and whatever depends on it is NaN.

    Examples
    --------
    >>> import riskset as rs
    >>> fit = rs.piecewise_cox("Surv(futime, death) ~ sex + rw2(age)", rs.datasets.load("mgus2"))
    >>> round(float(fit.summary().loc["sex[T.M]", "ratio"]), 1)
    1.4
    """
    runner = Engine.of(
        engine, integration, approximation, draws=draws, chains=chains, seed=seed, progress=progress
    )
    parsed = parse_survival(formula, smooths=True)
    if id is not None:
        check_column_name("id", id)
    table, outcome, person = _read(parsed, data, id, until)
    learn_despite_blanks(parsed, table, lambda alone: _read(alone, data, id, until)[0])
    cuts = cut_points(outcome, intervals, spacing)
    time = outcome.exit - (0 if outcome.entry is None else outcome.entry)
    covariates, predictors = read_right_side(parsed.right, table, time)
    if BASELINE in covariates.smooths:
        raise DataError(f"A smooth term cannot be named {BASELINE!r}. Rename that column.")
    chosen = read_priors(priors, {BASELINE: 1} | covariates.orders, covariates.terms)
    if chosen.has_intercept:
        covariates, predictors = covariates.uncentred(predictors)
    model, pooling = _describe(outcome, cuts, covariates, predictors, chosen)
    runner.require_room(model)
    x = predictors.x
    offset = 0.0 if predictors.offset is None else predictors.offset @ outcome.event

    first = model.fixed_span.stop - x.shape[1]
    rows = np.eye(x.shape[1], model.width, first) / covariates.scale[:, None]
    events = int(outcome.event.sum())
    return PiecewiseCoxResult(
        formula=formula,
        cuts=tuple(cuts.tolist()),
        rows=len(table),
        events=events,
        engine=engine,
        _covariates=covariates,
        _follow_up=FollowUpRows(
            model, covariates, outcome, cuts, pooling, table.positions.to_numpy()
        ),
        _person=person,
        _posterior=runner.fit(model, unpenalised(model, covariates, rows)),
        _terms=Combinations(pd.Index(covariates.names, name="term"), rows),
        _constant=events * model.crude + float(offset),
    )


def _read(
    formula: SurvivalFormula, data: Any, id: str | None, until: float | None
) -> tuple[Table, Outcome, Ints | None]:
    """The usable rows, their follow-up, and whose they are."""
    table = Table.of(data, [*formula.columns, id])
    table, outcome = cap(*read_rows(formula, table, [id], takes_design=False), until)
    outcome = deepcopy(outcome)  # not a view of the user's table
    if id is None:
        if any(expression.counts_people for expression in formula.right.expressions):
            refuse_if_split(outcome, "id", table, data)
        return table.standing_for(np.ones(len(table)), outcome.event), outcome, None
    histories = Histories.read(table, outcome, id, recurrent=True)
    table = table.standing_for(np.ones(len(table)), outcome.event, histories.person)
    return table, outcome, histories.person


def _describe(
    outcome: Outcome, cuts: Floats, covariates: Covariates, rows: Predictors, priors: ModelPriors
) -> tuple[LatentModel, CovariatePatterns]:
    """Pool the people who share every covariate. A cell is one such pattern in one interval."""
    stratum, x = rows.stratum, rows.x
    offset = np.zeros(len(x)) if rows.offset is None else rows.offset
    strata, count = covariates.strata or [None], len(cuts) - 1
    if empty := [strata[s] for s in np.flatnonzero(np.bincount(stratum, outcome.event) == 0)]:
        raise DataError(f"The stratum {listing(empty)} has no events. Merge it with another.")
    linear, linear_rows = patterns([stratum, *x.T])
    pattern, example = patterns([linear, offset, *(s.index for s in covariates.smooths.values())])
    knots = sum(len(s.knots) for s in covariates.smooths.values())
    check_size(len(example) * count, len(strata) * count + x.shape[1] + knots)

    events, time = split_follow_up(outcome, pattern, cuts)
    refuse_if_coarse(outcome, cuts, events.sum(axis=0), time.sum(axis=0))
    kind, interval = np.nonzero((time > 0) | (events > 0))
    row = example[kind]
    effects = [priors.effect(name, s.knots, s.index[row]) for name, s in covariates.smooths.items()]
    if count > 1:
        index, steps = stratum[row] * count + interval, np.arange(count, dtype=float)
        effects.insert(0, replace(priors.effect(BASELINE, steps, index), groups=len(strata)))
    basis = np.hstack([np.eye(len(strata))[stratum[linear_rows]], x[linear_rows]])
    fixed = Block(linear[row], basis)
    cases, exposure = events[kind, interval], time[kind, interval] * relative_risks(rows)[row]
    normals = priors.of_fixed(len(strata), crude_rate(cases, exposure), covariates.scale)
    pooling = CovariatePatterns(
        pattern, example, stratum[example], linear[example], offset[example]
    )
    return LatentModel(cases, exposure, fixed, effects, None, normals), pooling
