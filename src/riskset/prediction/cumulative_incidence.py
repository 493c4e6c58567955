"""Cumulative incidence under competing risks, from a Cox fit for each cause."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.design.influence import Influence
from riskset.formula.new_people import People
from riskset.inference.probability_intervals import as_risk, risk_columns
from riskset.prediction.baseline_hazard import StepHazards
from riskset.prediction.cox_predictions import CoxPredictions
from riskset.prediction.standardisation import FollowUp
from riskset.prediction.survival_curves import Window


def cumulative_incidence(
    fits: Sequence[Any], at: Any, times: Any, level: float = 0.95, *, start: float | None = None
) -> pd.DataFrame:
    """The chance of an event by some times, when other events may come first.

    Parameters
    ----------
    fits
        A `cox` or `case_cohort` fit for each cause, with the cause of interest first. Their
        covariates may differ. Several fits must all have been given the same whole cohort, in the
        same order, so that their errors can be matched person by person.
    at
        One person's covariates and strata for every fit, or a table of several people.
    times
        Times within follow-up.
    level
        The level of the intervals.
    start
        A time at which they have had no event of any cause, as in `CoxResult.survival`.

    Returns
    -------
    pandas.DataFrame
        ``time``, ``risk``, ``se``, and limits ``lower`` and ``upper`` that are symmetric for
        log(−log(1 − risk)). For several people, ``person`` comes first. The error includes that of
        any sampling design. It is a robust one if any fit's is, and otherwise the model's.

    Examples
    --------
    >>> import riskset as rs
    >>> mgus = rs.datasets.load("mgus2")
    >>> causes = ["pstat == 1", "(pstat == 0) & (death == 1)"]
    >>> fits = [rs.cox(f"Surv(ptime, {cause}) ~ age", mgus) for cause in causes]
    >>> rs.cumulative_incidence(fits, {"age": 60}, 240)["risk"].round(2).item()
    0.13
    """
    listed = isinstance(fits, list | tuple) and len(fits) > 0
    if not listed or not all(isinstance(fit, CoxPredictions) for fit in fits):
        raise DataError(
            "fits must be a list of cox or case_cohort fits, one for each cause. A fine_gray fit "
            "gives the same table through its method risk."
        )
    causes = [fit._hazards for fit in fits]
    coded = [cause.coding.people(at) for cause in causes]
    if start is None:
        causes[0].refuse_ignored_entry(fits[0].formula, at, coded[0])
    window, *_ = [c.read_window(times, start, p) for c, p in zip(causes, coded, strict=True)]
    if len(causes) == 1:
        return coded[0].by_time(window.times, as_risk(causes[0].survival(coded[0], window, level)))

    _check_rivals([cause.follow_up for cause in causes])
    described = np.column_stack([part for p in coded for part in (p.x, p.offset, p.stratum)])
    _, examples, kind = np.unique(described, axis=0, return_index=True, return_inverse=True)
    risk, se = np.zeros((2, len(examples), len(window)))
    for i, person in enumerate(examples):
        for block in causes[0].blocks(len(window)):
            risk[i, block], se[i, block] = _incidence(causes, coded, person, window[block])
    return coded[0].by_time(window.times, risk_columns(risk[kind], se[kind], level))


def _incidence(
    causes: Sequence[StepHazards], coded: Sequence[People], person: int, window: Window
) -> tuple[Floats, Floats]:
    """One person's risk of the first cause, and its standard error."""
    one = slice(person, person + 1)
    hazards = [cause.hazard(p.stratum[person]) for cause, p in zip(causes, coded, strict=True)]
    ratios = [c.ratios(p.x[one], p.offset[one]).item() for c, p in zip(causes, coded, strict=True)]
    grid = np.unique(np.concatenate([hazard.times for hazard in hazards]))
    places = [np.searchsorted(grid, hazard.times) for hazard in hazards]
    jumps = np.zeros((len(causes), len(grid)))
    for k, hazard in enumerate(hazards):
        jumps[k, places[k]] = ratios[k] * hazard.jumps * (hazard.times > window.start)
    total = np.maximum(jumps.sum(axis=0), 1e-300)
    free = np.exp(-np.cumsum(total))
    incidence = np.cumsum(-np.diff(free, prepend=1) * jumps[0] / total)
    risk = np.append(0, incidence)[np.searchsorted(grid, window.times, side="right")]

    # A jump of any cause lowers all later risk. One of the cause itself also adds to it.
    counted, later = window.counts(grid), risk - incidence[:, None]
    robust, influence = any(cause.robust for cause in causes), Influence()
    for k, (cause, people) in enumerate(zip(causes, coded, strict=True)):
        change = free[:, None] - later if k == 0 else -later
        g = ratios[k] * (counted * change)[places[k]]
        by_ratio = np.outer(cause.relative(people.x[one])[0], hazards[k].jumps @ g)
        combination = np.vstack([np.eye(len(window)), by_ratio])
        influence += cause.influence(people.stratum[person], g, robust) @ combination
    return risk, influence.se()


def _check_rivals(fits: list[FollowUp]) -> None:
    if not all(fit.whole and fit.table.labels.equals(fits[0].table.labels) for fit in fits):
        raise DataError(
            "Give every fit the same table, with the whole cohort in it, so that their errors can "
            "be matched. For a case-cohort fit, covariates may be blank outside the sample."
        )
    remedy = "Give every fit the time to the first event, as in Surv(time, cause == k)."
    for a, b in combinations(fits, 2):
        _, i, j = np.intersect1d(
            a.table.positions, b.table.positions, assume_unique=True, return_indices=True
        )
        if not np.allclose(a.outcome.exit[i], b.outcome.exit[j], rtol=1e-8, atol=0):
            raise DataError(f"The fits follow the same people to different times. {remedy}")
        if both := int((a.outcome.event[i] & b.outcome.event[j]).sum()):
            raise DataError(f"{both:,} people have the event in two of the fits. {remedy}")
