"""Fine and Gray's regression for the cumulative incidence, in a cohort or under a design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.core.fitting import check_identified, check_start, standardise, warn_if_diverged
from riskset.core.newton_raphson import Maximum, maximise
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, column_names, listing
from riskset.data.memory import require_memory
from riskset.design.base import Design
from riskset.design.case_cohort import CohortSize, case_cohort
from riskset.design.influence import Influence
from riskset.design.measure import Measured, measure
from riskset.formula.covariates import Coding, read_predictors
from riskset.formula.outcome import read_causes, with_event
from riskset.formula.parsing import parse_survival
from riskset.formula.strata import parse_groups, read_groups
from riskset.inference.probability_intervals import as_risk
from riskset.inference.regression import WaldResult
from riskset.inference.results import NOT_CONVERGED
from riskset.prediction.baseline_hazard import Hazard, StepHazards, longest
from riskset.prediction.delta_method import NO_RISKS
from riskset.prediction.standardisation import FollowUp
from riskset.survival.subdistribution import Subdistribution, SubdistributionPoint

_COPIES = 10  # of the covariate matrix, while the scores are added up


@dataclass(frozen=True)
class SubdistributionHazards(StepHazards):
    """The fitted subdistribution hazards, on standardised covariates."""

    coding: Coding
    follow_up: FollowUp
    robust: bool
    top: Maximum[SubdistributionPoint]
    centre: Floats
    scale: Floats
    sample: Measured
    last: Floats

    def hazard(self, stratum: int) -> Hazard:
        """The hazard of someone whose log ratio is 0."""
        if self.top.diverged.any():
            raise DataError(NO_RISKS)
        risk_sets = self.top.point.model.risk_sets
        own = risk_sets.stratum == stratum
        return Hazard(risk_sets.time[own], self.top.point.hazard[own], self.last[stratum])

    def relative(self, x: Floats) -> tuple[Floats, Floats]:
        """The covariates from their centre, and their log ratio."""
        point = self.top.point
        return x - self.centre, (x - self.centre) @ (point.beta / self.scale) - point.shift

    def influence(self, stratum: int, g: Floats, robust: bool) -> Influence:
        """Through the hazard at a fixed β, and through β."""
        point = self.top.point
        direct, slope = point.hazard_sums(self.in_stratum(point.model.risk_sets, stratum, g))
        by_beta = self.of_coefficients()
        return self.through(self.sample.influence(direct), by_beta, slope * self.scale[:, None])

    @property
    def weight(self) -> Floats:
        """Each row's."""
        return self.sample.weight

    def influence_of_rows(self, by_row: Floats) -> Influence:
        """By the design."""
        return self.sample.influence(by_row)

    def of_coefficients(self) -> Influence:
        """The influence on β. A coefficient with no finite estimate has NaN."""
        bread = np.linalg.inv(self.top.information) / self.scale
        bread[:, self.top.diverged] = np.nan
        return self.sample.influence(self.top.point.scores()) @ bread


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FineGrayResult(WaldResult):
    """A fitted Fine-Gray model, as `fine_gray` returns it.

    Its ratios are subdistribution hazard ratios. One above 1 means a higher cumulative incidence
    at every time.

    Attributes
    ----------
    formula : str
        The model.
    cause : object
        The event of interest.
    rows : int
        The people used.
    events : int
        Those with the event of interest.
    competing : int
        Those with another event.
    """

    formula: str
    cause: Any
    rows: int
    events: int
    competing: int
    _hazards: SubdistributionHazards

    _RATIO = "ratio"

    @property
    def converged(self) -> bool:
        """Whether every coefficient has a finite estimate."""
        return not self._hazards.top.diverged.any()

    def risk(self, at: Any, times: Any, level: float = 0.95) -> pd.DataFrame:
        """The chance of the event by some times, with its interval.

        Parameters
        ----------
        at
            One person's covariates and stratum, or a table of several people.
        times
            Times within follow-up.
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            The columns of `riskset.cumulative_incidence`. The error allows for the baseline, the
            coefficients, the estimate of censoring and any design.
        """
        self._hazards.sample.require_coverage()
        people = self._coding.people(at)
        window = self._hazards.read_window(times, None, people)
        return people.by_time(window.times, as_risk(self._hazards.survival(people, window, level)))

    def cumulative_incidence(self, at: Any, times: Any) -> pd.Series:
        """The same chance alone, indexed by time, or for several people by person and time."""
        table = self.risk(at, times)
        return table.set_index(list(table.loc[:, :"time"].columns))["risk"]

    def _heading(self) -> list[str]:
        size = f"{self.rows:,} people, {self.events:,} events, {self.competing:,} competing events"
        title = f"Fine-Gray regression for cause {self.cause!r}"
        lines = [title, self.formula, *self._hazards.sample.description[:1], size]
        return lines if self.converged else [*lines, NOT_CONVERGED]


def fine_gray(
    formula: str,
    data: Any,
    *,
    cause: Any = 1,
    censored: Any = 0,
    censoring_groups: str | Sequence[str] | None = None,
    design: Design | None = None,
    subcohort: str | None = None,
    cohort_size: CohortSize = None,
    sampling_strata: str | None = None,
) -> FineGrayResult:
    """Fit Fine and Gray's proportional model for the hazard of the cumulative incidence.

    Within each censoring group, censoring must not depend on the covariates. Ties follow Breslow's
    rule, and the variance is the sandwich that allows for estimating the censoring, both as in R's
    ``cmprsk::crr``.

    Parameters
    ----------
    formula
        ``"Surv(time, cause) ~ terms"``, where the second column says how follow-up ended.
        ``strata(...)`` gives each stratum its own baseline. There is no delayed entry.
    data
        A pandas or Polars frame, with one row a person.
    cause, censored
        That column's values for the event of interest and for censoring. Any other value is a
        competing event.
    censoring_groups
        Columns within whose combinations to estimate the censoring. By default they are the
        strata. ``[]`` gives one estimate for everyone, which suits many small strata.
    design
        How the people were sampled, from `riskset.design`.
    subcohort, cohort_size, sampling_strata
        A short way to give ``design=rs.design.case_cohort(...)``, with the names that `case_cohort`
        uses. The cases are those with the event of interest.

    Returns
    -------
    FineGrayResult

    Examples
    --------
    >>> import riskset as rs
    >>> fit = rs.fine_gray("Surv(time, cause) ~ graft", rs.datasets.load("transplant"), cause=1)
    >>> fit.events, fit.competing
    (589, 1059)
    """
    parsed = parse_survival(formula)
    if parsed.entry is not None:
        raise DataError("fine_gray takes no delayed entry. Use cox for each cause.")
    design = _design(design, subcohort, cohort_size, sampling_strata)
    causes = read_causes(parsed, data, censored)
    if cause not in causes:
        name = parsed.event.text
        raise DataError(f"cause must be an event among the values of {name!r}: {listing(causes)}.")
    by = parse_groups(column_names("censoring_groups", censoring_groups), data)
    interest = with_event(parsed, [causes[causes.index(cause)]])
    needed = replace(interest, right=replace(parsed.right, strata=(*parsed.right.strata, *by)))
    others = [with_event(parsed, [other]).event for other in causes if other != cause]
    sample = measure(needed, data, design, competing=others)
    table, outcome = sample.table, sample.outcome
    competing = with_event(parsed, causes).event.evaluate(table).to_numpy(bool) & ~outcome.event

    predictors = read_predictors(parsed.right, table)
    coding, stratum = predictors.coding, predictors.stratum
    require_memory(_COPIES * predictors.x.size, "This Fine-Gray model", "Use fewer terms.")
    used = competing | (outcome.exit >= outcome.exit[outcome.event].min())
    x, centre, scale = standardise(predictors.x.copy(), used, coding.names)
    group: Ints = read_groups(by, table)[0] if by else stratum * (censoring_groups is None)
    offset = np.zeros(len(x)) if predictors.offset is None else predictors.offset
    model = Subdistribution.of(
        outcome, competing, x=x, offset=offset, weight=sample.weight, stratum=stratum, group=group
    )
    if design is not None:
        carried = replace(outcome, exit=np.where(competing, np.inf, outcome.exit))
        sample.require_risk_sets(RiskSets.of(carried, stratum), np.arange(len(x)))
    check_start(start := model.at(np.zeros(x.shape[1])))
    check_identified(start.information() / model.events.sum(), coding.names)
    top = maximise(model.at, start, start.information())
    warn_if_diverged(top, coding.names)
    followed, last = FollowUp(table, outcome), longest(outcome.exit, stratum)
    hazards = SubdistributionHazards(coding, followed, True, top, centre, scale, sample, last)
    return FineGrayResult(
        formula=formula,
        cause=cause,
        rows=len(table),
        events=int(outcome.event.sum()),
        competing=int(competing.sum()),
        _coding=coding,
        _coefficients=top.point.beta / scale,
        _covariance=hazards.of_coefficients().covariance(),
        _hazards=hazards,
    )


def _design(
    design: Design | None, subcohort: str | None, size: CohortSize, strata: str | None
) -> Design | None:
    if subcohort is None and (size is not None or strata is not None):
        raise DataError("cohort_size and sampling_strata describe a subcohort. Pass subcohort too.")
    if subcohort is None:
        return design
    if design is not None:
        raise DataError("subcohort is a short way to give a design. Pass one or the other.")
    return case_cohort(subcohort, strata=strata, cohort_size=size)
