"""Absolute risks from Cox fits: survival, and cumulative incidence under competing risks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.core.risks import log_log_limits
from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome, read_query_times
from riskset.data.table import Table


@dataclass(frozen=True)
class Influence:
    """How each independent person moves some estimates, whose variance is the sum of squares.

    Attributes
    ----------
    by_row
        Row of the user's table × estimate. A person with several rows is at the first.
    absent
        The sum of squares of the cohort's members who have no row, if there are any.
    """

    by_row: Floats
    absent: Floats | None = None


@dataclass(frozen=True)
class Hazard:
    """One person's hazard: its event times and jumps, and how long anyone like them was seen."""

    times: Floats
    jumps: Floats
    last: float


@dataclass(frozen=True)
class FollowUp:
    """The index of a fit's whole table, and the place in it and the outcome of each row used."""

    labels: pd.Index
    rows: pd.Index
    outcome: Outcome

    @classmethod
    def of(cls, table: Table, outcome: Outcome) -> Self:
        """From the rows that remain of a table."""
        return cls(table.labels, table.frame.index, outcome)


class HazardModel(ABC):
    """A fit that can give one person's hazard, and the uncertainty of sums of its jumps."""

    @abstractmethod
    def _hazard(self, at: Mapping[str, Any]) -> Hazard:
        """The hazard of someone with these covariates."""

    @abstractmethod
    def _influence(self, at: Mapping[str, Any], g: Floats) -> Influence:
        """The influence on Σ_k g_k × jump k, for g as event time × sum."""

    @property
    @abstractmethod
    def _follow_up(self) -> FollowUp:
        """The rows that were fitted."""

    def survival(self, at: Mapping[str, Any], times: Any, level: float = 0.95) -> pd.DataFrame:
        """The chance of being free of the event at some times, if nothing competes with it.

        Under competing risks, use `cumulative_incidence`.

        Parameters
        ----------
        at
            A value for each covariate and stratum, such as ``{"age": 60, "sex": "F"}``.
        times
            Times within follow-up.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``survival``, ``se``, and log-log limits ``lower`` and ``upper``. The error is
            a robust one, which includes that of any sampling design.
        """
        risk = cumulative_incidence([self], at, times, level)
        flipped = {"survival": 1 - risk["risk"], "se": risk["se"]}
        return risk[["time"]].assign(**flipped, lower=1 - risk["upper"], upper=1 - risk["lower"])


def cumulative_incidence(
    fits: Sequence[Any], at: Mapping[str, Any], times: Any, level: float = 0.95
) -> pd.DataFrame:
    """The chance of an event by some times, when other events may come first.

    Parameters
    ----------
    fits
        A `cox` or `case_cohort` fit for each cause, with the cause of interest first. Their
        covariates may differ. Several fits must all have been given the same whole cohort, in the
        same order, so that their errors can be matched person by person.
    at
        A value for each covariate and stratum of every fit.
    times
        Times within follow-up.
    level
        The level of the intervals.

    Returns
    -------
    pandas.DataFrame
        ``time``, ``risk``, ``se``, and limits ``lower`` and ``upper`` that are symmetric for
        log(−log(1 − risk)). The error is a robust one, which includes that of any sampling design.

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
    if not listed or not all(isinstance(fit, HazardModel) for fit in fits):
        raise DataError("fits must be a list of cox or case_cohort fits, one for each cause.")
    hazards = [fit._hazard(at) for fit in fits]
    wanted = read_query_times(times, last=min(hazard.last for hazard in hazards))
    grid = np.unique(np.concatenate([hazard.times for hazard in hazards]))
    places = [np.searchsorted(grid, hazard.times) for hazard in hazards]
    jumps = np.array(
        [np.bincount(p, h.jumps, len(grid)) for p, h in zip(places, hazards, strict=True)]
    )
    total = np.maximum(jumps.sum(axis=0), 1e-300)
    free = np.exp(-np.cumsum(total))
    incidence = np.cumsum(-np.diff(free, prepend=1) * jumps[0] / total)
    risk = np.append(0, incidence)[np.searchsorted(grid, wanted, side="right")]

    # A jump of any cause lowers all later risk. One of the cause itself also adds to it.
    counted, later = grid[:, None] <= wanted, risk - incidence[:, None]
    influences = [
        fit._influence(at, (counted * ((k == 0) * free[:, None] - later))[places[k]])
        for k, fit in enumerate(fits)
    ]
    same = all(fit._follow_up.labels.equals(fits[0]._follow_up.labels) for fit in fits)
    if len(fits) > 1 and not (same and all(part.absent is None for part in influences)):
        raise DataError(
            "Give every fit the same table, with the whole cohort in it, so that their errors can "
            "be matched. For a case-cohort fit, covariates may be blank outside the sample."
        )
    for a, b in combinations((fit._follow_up for fit in fits), 2):
        _check_rivals(a, b)
    squares = (np.sum([part.by_row for part in influences], axis=0) ** 2).sum(axis=0)
    se = np.sqrt(squares + (0 if influences[0].absent is None else influences[0].absent))
    most, least = (1 - limit for limit in log_log_limits(1 - risk, se, level))
    return pd.DataFrame({"time": wanted, "risk": risk, "se": se, "lower": least, "upper": most})


def _check_rivals(a: FollowUp, b: FollowUp) -> None:
    _, i, j = np.intersect1d(a.rows, b.rows, assume_unique=True, return_indices=True)
    remedy = "Give every fit the time to the first event, as in Surv(time, cause == k)."
    if not np.allclose(a.outcome.exit[i], b.outcome.exit[j], rtol=1e-8, atol=0):
        raise DataError(f"The fits follow the same people to different times. {remedy}")
    if both := int((a.outcome.event[i] & b.outcome.event[j]).sum()):
        raise DataError(f"{both:,} people have the event in two of the fits. {remedy}")
