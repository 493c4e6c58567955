"""A cohort with unmeasured covariates, laid out for the samplers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError


class RiskSetIndex(NamedTuple):
    """Who is at risk when, as plain arrays for compiled code.

    Attributes
    ----------
    deaths, opens
        For each event time: its number of events, and whether it is the first of its stratum.
    first, stop, by_first, by_stop
        The windows, as in `RiskSets.runs`.
    window_cases
        The number of cases in each window.
    run_start, run_window
        People ``run_start[r]`` up to ``run_start[r + 1]`` share the window ``run_window[r]``.
    cases, case_time
        The cases, and the number of each one's event time.
    """

    deaths: Floats
    opens: Bools
    first: Ints
    stop: Ints
    by_first: Ints
    by_stop: Ints
    window_cases: Floats
    run_start: Ints
    run_window: Ints
    cases: Ints
    case_time: Ints


@dataclass(frozen=True)
class SortedCohort:
    """The measured people come first, and then the unmeasured.

    Covariates are standardised, and centred on the cases. The samplers' β is on that scale, with
    the expensive covariates' coefficients first.

    Attributes
    ----------
    z, w
        The expensive covariates of the measured, and the cheap covariates of everyone.
    centre, scale
        For each of those columns, what was subtracted and what it was then divided by.
    windows, window
        The distinct runs of event times for which someone is at risk, and each person's.
    rows
        Each person's position in the arrays from which the cohort was made.
    cell
        The group within which the bootstrap resamples; 0 for other models.
    """

    names: tuple[str, ...]
    z: Floats
    w: Floats
    centre: Floats
    scale: Floats
    event: Bools
    windows: RiskSets
    window: Ints
    rows: Ints
    cell: Ints

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        risk_sets: RiskSets,
        measured: Bools,
        z: Floats,
        w: Floats,
        cell: Ints | None = None,
        *,
        everyone: bool = False,
    ) -> Self:
        """Lay out a cohort; ``z`` has the measured people's rows only.

        Unmeasured people who are in no risk set carry no information. They are left out, unless
        ``everyone`` is wanted, and then come just before their cell's cases, who are always last.
        """
        cell = np.zeros(len(measured), dtype=np.intp) if cell is None else cell
        span = len(risk_sets.time) + 1
        keys, window = np.unique(risk_sets.stop * span + risk_sets.first, return_inverse=True)
        stop, first = np.divmod(keys, span)
        windows = RiskSets(risk_sets.time, risk_sets.stratum, first, stop, first > stop)
        idle = ~measured & (risk_sets.first >= risk_sets.stop)
        rows = np.lexsort((window, idle, risk_sets.event, cell, ~measured))
        rows = rows if everyone else rows[~idle[rows]]
        event = risk_sets.event[rows]
        z, w = z[(np.cumsum(measured) - 1)[rows[: len(z)]]], w[rows]
        if not event[: len(z)].any():
            raise DataError(
                "No case has the expensive covariates measured, so they cannot be fitted."
            )
        centre = np.concatenate([z[event[: len(z)]].mean(axis=0), w[event].mean(axis=0)])
        scale = np.concatenate([z.std(axis=0), w.std(axis=0)])
        for j in np.flatnonzero(scale <= 1e-13 * np.abs(centre)).tolist():
            raise DataError(f"{names[j]!r} is constant. Remove it from the formula.")
        q = z.shape[1]
        z, w = (z - centre[:q]) / scale[:q], (w - centre[q:]) / scale[q:]
        return cls(names, z, w, centre, scale, event, windows, window[rows], rows, cell[rows])

    @property
    def measured(self) -> int:
        """The number of people whose expensive covariates are known."""
        return len(self.z)

    @property
    def unmeasured(self) -> int:
        """The number of the others."""
        return len(self.w) - len(self.z)

    @property
    def q(self) -> int:
        """The number of expensive covariates."""
        return int(self.z.shape[1])

    @cached_property
    def x(self) -> Floats:
        """All the covariates of the measured."""
        return np.hstack([self.z, self.w[: self.measured]])

    def sum_at_risk(self, values: Floats) -> Floats:
        """At each event time, the sum of a number for each person over those at risk."""
        by_window = np.bincount(self.window, values, len(self.windows.first))
        return self.windows.sum_at_risk(np.asarray(by_window, dtype=float))

    @property
    def deaths(self) -> Floats:
        """The number of events at each event time."""
        return self.index.deaths

    @cached_property
    def index(self) -> RiskSetIndex:
        """The risk sets as plain arrays."""
        starts = np.flatnonzero(np.diff(self.window, prepend=-1))
        cases, windows = np.flatnonzero(self.event), self.windows
        case_time = windows.stop[self.window[cases]] - 1
        return RiskSetIndex(
            np.bincount(case_time).astype(float),
            np.diff(windows.stratum, prepend=-1) != 0,
            *windows.runs,
            np.bincount(self.window, self.event, len(windows.first)).astype(float),
            np.append(starts, len(self.window)),
            self.window[starts],
            cases,
            case_time,
        )
