"""Fine and Gray's regression for the cumulative incidence, in a cohort or under a design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.fitting import check_identified, check_start, standardise, warn_if_diverged
from riskset.core.newton_raphson import Maximum, maximise
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, column_names, listing, warn
from riskset.data.histories import refuse_if_split
from riskset.data.memory import require_memory
from riskset.design.base import Design
from riskset.design.case_cohort import CohortSize, case_cohort
from riskset.design.influence import Influence
from riskset.design.measure import Measured, measure
from riskset.formula.covariates import Coding, Predictors, read_predictors
from riskset.formula.new_people import People
from riskset.formula.outcome import read_causes, with_event
from riskset.formula.parsing import parse_survival
from riskset.formula.strata import parse_groups, read_groups
from riskset.inference.probability_intervals import as_risk
from riskset.inference.regression import WaldResult
from riskset.inference.results import NOT_CONVERGED
from riskset.prediction.baseline_hazard import Hazard, StepHazards, longest
from riskset.prediction.delta_method import NO_RISKS
from riskset.prediction.standardisation import FollowUp
from riskset.prediction.survival_curves import HazardModel, Window
from riskset.survival.censoring_weights import (
    Geskus,
    Observation,
    censoring_curves,
    enters_late,
    geskus_curves,
    histories,
)
from riskset.survival.cox import follow_up_of
from riskset.survival.delayed_entry import check_followed_at, ever_at_risk, from_time
from riskset.survival.subdistribution import Subdistribution, SubdistributionPoint

_COPIES = 20  # of the covariate matrix, while the scores are added up
_IMPLAUSIBLE = 1e-4
_MATERIAL = 0.03  # a bias in the log ratio for one standard deviation of a covariate
_MISFIT = 0.3  # a hazard that is out by this share can move a risk by 0.1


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
    start: float | None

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
        """Each row's, or 0 for someone whose follow-up ended before the fit's start."""
        sample = self.sample
        is_followed = np.bincount(sample.person, ever_at_risk(sample.outcome)) > 0
        return np.asarray(sample.weight * is_followed[sample.person])

    def influence_of_rows(self, by_row: Floats) -> Influence:
        """By the design."""
        return self.sample.influence(by_row)

    def of_coefficients(self) -> Influence:
        """The influence on β. A coefficient with no finite estimate has NaN."""
        bread = np.linalg.inv(self.top.information) / self.scale
        bread[:, self.top.diverged] = np.nan
        return self.sample.influence(self.top.point.scores()) @ bread

    def first_time(self, people: People) -> float:
        """The time from which their risks count."""
        return max(super().first_time(people), 0)

    def read_window(
        self, times: Any, start: Any, people: People, *, tabulated: bool = True
    ) -> Window:
        """The curve has one start, which is the fit's."""
        start = self.start if start is None else start
        window = super().read_window(times, start, people, tabulated=tabulated)
        if window.start > self.first_time(people) * (1 + 1e-5):  # a message has six digits
            raise DataError(
                "A Fine-Gray fit takes no later start: its risk sets keep those who have had a "
                "competing event, and so are not the people who are event-free at a given time. "
                + self.later_start(window.start)
            )
        return replace(window, start=-np.inf)

    def later_start(self, start: float) -> str:
        """How to get a risk from a later time."""
        return (
            f"For someone who is event-free at {start:g}, fit cox to each cause and pass "
            f"start={start:g} to cumulative_incidence, or fit again by "
            f"fine_gray(..., start={start:g})."
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FineGrayResult(WaldResult, HazardModel):
    """A fitted Fine-Gray model, as `fine_gray` returns it.

    Its ratios are subdistribution hazard ratios. One above 1 means a higher cumulative incidence
    at every time.

    Its ``survival`` and ``standardised_survival`` are one minus the cumulative incidence: the
    chance of not having had this event, whether or not another came first. They are not the chance
    of being event-free, and take no later ``start`` than the fit's.

    If the fit has a ``start``, the cohort over which ``standardised_survival`` averages is the
    model's own: those who are followed, free of every event, at some time after it. Unlike a Cox
    fit's, it leaves out everyone whose follow-up had ended by then.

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

    def risk(
        self, at: Any, times: Any, level: float = 0.95, *, start: float | None = None
    ) -> pd.DataFrame:
        """The chance of the event by some times, with its interval.

        It counts from the fit's ``start``, or else from the earliest entry in the stratum.

        Parameters
        ----------
        at
            One person's covariates and stratum, or a table of several people.
        times
            Times within follow-up, on the fit's own scale.
        level
            The level of the intervals.
        start
            Refused if it is later than that time. Pass it to `fine_gray` instead.

        Returns
        -------
        pandas.DataFrame
            The columns of `riskset.cumulative_incidence`. The error allows for the baseline, the
            coefficients, the estimates of censoring and entry, and any design.
        """
        table = self.survival(at, times, level, start=start)
        risks = as_risk({name: table.pop(name).to_numpy() for name in list(table.columns[-4:])})
        return table.assign(**risks)

    def cumulative_incidence(self, at: Any, times: Any) -> pd.Series:
        """The same chance alone, indexed by time, or for several people by person and time."""
        table = self.risk(at, times)
        return table.set_index(list(table.loc[:, :"time"].columns))["risk"]

    @property
    def _survival_curves(self) -> SubdistributionHazards:
        self._hazards.sample.require_coverage()
        return self._hazards

    def _heading(self) -> list[str]:
        sample = self._hazards.sample
        size = f"{self.rows:,} people, {self.events:,} events, {self.competing:,} competing events"
        if sample.outcome.entry is not None and (first := sample.outcome.entry.min()) > 0:
            size += f", from time {first:g}"
        title = f"Fine-Gray regression for cause {self.cause!r}"
        lines = [title, self.formula, *sample.description[:1], size]
        return lines if self.converged else [*lines, NOT_CONVERGED]


def fine_gray(
    formula: str,
    data: Any,
    *,
    cause: Any = 1,
    censored: Any = 0,
    censoring_groups: str | Sequence[str] | None = None,
    start: float | None = None,
    design: Design | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    id: str | None = None,
    subcohort: str | None = None,
    cohort_size: CohortSize = None,
    sampling_strata: str | Sequence[str] | None = None,
) -> FineGrayResult:
    """Fit Fine and Gray's proportional model for the hazard of the cumulative incidence.

    Ties follow Breslow's rule, and the variance is the sandwich that allows for estimating the
    weights. If nobody enters late, the fit is that of R's ``cmprsk::crr``. Otherwise the weights
    are Geskus's, and the estimates are those of R's ``finegray`` with ``coxph``, whose errors take
    the weights as known. Censoring groups that share a baseline have no such match: ``finegray``
    with ``strata()`` writes a group's rows only around that group's own event times, so a ``coxph``
    without the same strata lacks them in other groups' risk sets.

    Within each censoring group, neither censoring nor entry may depend on the covariates. On the
    age scale entry often does, as when a marker rises with age. The fit is refused if the data show
    clearly that this would bias a log ratio by over 0.03 for a standard deviation of its covariate,
    and by over half its standard error. If you chose ``censoring_groups`` yourself, you get a
    warning instead, so ``censoring_groups=[]`` gives R's fit of a model with no strata.

    Under delayed entry a ratio that changes with time is averaged over the times at which people
    were seen, when few of a group that began together might be left. So censoring groups that share
    a baseline are refused if, up to some time, a group's observed and expected events differ
    clearly, and by a factor of over 1.3. ``strata(...)`` needs no such likeness between groups.

    Parameters
    ----------
    formula
        ``"Surv(time, cause) ~ terms"``, where the second column says how follow-up ended, or
        ``"Surv(entry, exit, cause) ~ terms"``. ``strata(...)`` gives each stratum its own baseline.
    data
        A pandas or Polars frame.
    cause, censored
        That column's values for the event of interest and for censoring. Any other value is a
        competing event.
    censoring_groups
        Columns within whose combinations to estimate censoring and entry. By default they are the
        strata. ``[]`` gives one estimate for everyone, which suits many small strata.
    start
        A time from which to count. The model is then for people who are free of every event at that
        time. On the age scale, give an age at which many are at risk.
    design
        How the people were sampled, from `riskset.design`. The cases are those with the event of
        interest.
    weights, cluster, id
        As for `cox`. A person's covariates and weight must be the same in all their rows: after a
        competing event they stay in the risk sets, when a value that changes would be unknown.
    subcohort, cohort_size, sampling_strata
        A short way to give ``design=rs.design.case_cohort(...)``, with the names that `case_cohort`
        uses.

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
    design = _design(design, subcohort, cohort_size, sampling_strata)
    causes = read_causes(parsed, data, censored)
    if cause not in causes:
        name = parsed.event.text
        raise DataError(f"cause must be an event among the values of {name!r}: {listing(causes)}.")
    by = parse_groups(column_names("censoring_groups", censoring_groups), data)
    interest = with_event(parsed, [causes[causes.index(cause)]])
    needed = replace(interest, right=replace(parsed.right, strata=(*parsed.right.strata, *by)))
    others = [with_event(parsed, [other]).event for other in causes if other != cause]
    sample = measure(
        needed, data, design, weights=weights, id=id, cluster=cluster, robust=True, competing=others
    )
    table = sample.table
    if cluster is not None and not sample.knows_people:
        refuse_if_split(sample.outcome, "id", table, data)
    ended = with_event(parsed, causes).event.evaluate(table).to_numpy(bool)
    predictors = read_predictors(parsed.right, table)
    coding, stratum = predictors.coding, predictors.stratum
    sample.check_clusters(len(coding.names))
    require_memory(_COPIES * predictors.x.size, "This Fine-Gray model", "Use fewer terms.")
    group, labels = read_groups(by, table) if by else (0 * stratum, None)
    if censoring_groups is None:
        group, labels = stratum, coding.strata
    _check_people(sample, ended, predictors, group, id or cluster or "id")

    sample = from_time(sample, start)
    outcome, followed = sample.outcome, ever_at_risk(sample.outcome)
    check_followed_at(start, "the table", outcome.where(followed))
    ended = ended & followed
    competing = ended & ~outcome.event
    observed: Sequence[Observation]
    if enters_late(sample, ended):
        observed = geskus_curves(sample, ended, group, labels or ["all"], stratum)
    else:
        observed = censoring_curves(sample, ended, group)

    carried = replace(outcome, exit=np.where(competing, np.inf, outcome.exit))
    risk_sets = RiskSets.of(carried, stratum)
    sample.require_risk_sets(risk_sets, np.arange(len(table)))
    used = risk_sets.first < risk_sets.stop
    x, centre, scale = standardise(predictors.x.copy(), used, coding.names)
    offset = np.zeros(len(x)) if predictors.offset is None else predictors.offset
    model = Subdistribution.of(
        outcome,
        competing,
        x=x,
        offset=offset,
        weight=sample.weight,
        stratum=stratum,
        observed=observed,
    )
    check_start(null := model.at(np.zeros(x.shape[1])))
    check_identified(null.information() / model.events.sum(), coding.names)
    top = maximise(model.at, null, null.information())
    warn_if_diverged(top, coding.names)
    follow_up = replace(follow_up_of(sample), unit=sample.person)
    last = longest(outcome.exit, stratum)
    hazards = SubdistributionHazards(
        coding, follow_up, True, top, centre, scale, sample, last, start
    )
    if labels and not top.diverged.any():
        _check_shared_baseline(hazards, stratum, group, labels)
    covariance = hazards.of_coefficients().covariance()
    if doubt := _dependent_weights(hazards, np.sqrt(covariance.diagonal())):
        if censoring_groups is None:
            raise DataError(doubt)
        warn(doubt)
    return FineGrayResult(
        formula=formula,
        cause=cause,
        rows=int(np.count_nonzero(np.bincount(sample.person, followed))),
        events=int(outcome.event.sum()),
        competing=int(competing.sum()),
        _coding=coding,
        _coefficients=top.point.beta / scale,
        _covariance=covariance,
        _hazards=hazards,
    )


def _check_people(
    sample: Measured, ended: Bools, predictors: Predictors, group: Ints, id: str
) -> None:
    """Refuse rows after a competing event, and anything that changes between a person's rows."""
    if sample.outcome.entry is None:
        return
    table, people = sample.table, histories(sample, ended, np.arange(len(ended)))
    people.check(table, id)
    first, offset = people.first_row[people.person], predictors.offset
    names = predictors.coding.names
    fixed = {repr(name): values for name, values in zip(names, predictors.x.T, strict=True)}
    fixed |= {"The stratum": predictors.stratum, "The censoring group": group}
    fixed |= {"The weight": sample.weight} | ({} if offset is None else {"The offset": offset})
    for name, values in fixed.items():
        table.refuse(
            np.abs(values - values[first]) > 1e-10 * np.ptp(values),
            f"{name} changes within a person",
            "Fine and Gray's risk sets keep people after a competing event, when it has no value. "
            "Use its value at entry, or fit cox to each cause, which lets covariates change.",
        )


def _check_shared_baseline(
    hazards: SubdistributionHazards, stratum: Ints, group: Ints, labels: Sequence[Any]
) -> None:
    """Refuse a fit under delayed entry that clearly contradicts a censoring group's events.

    Weights from within groups are valid if the groups' hazards are proportional. If not, late
    entrants set the ratio: they can far outnumber those who would be left from the start.
    """
    point, sample = hazards.top.point, hazards.sample
    sets, groups = point.model.risk_sets, point.model.groups
    is_shared = np.bincount(np.unique(stratum * len(labels) + group) // len(labels)) > 1
    if not (is_shared.any() and groups and isinstance(groups[0].observation, Geskus)):
        return
    clear = -special.ndtri(_IMPLAUSIBLE / (2 * len(groups)))
    per_event = sample.weight[sets.event].mean()
    for carried in groups:
        rows = carried.observation.rows
        for times, observed, expected in point.group_events(carried):
            if not is_shared[sets.stratum[times]].any():
                continue
            excess = np.abs(observed - expected)
            is_large = excess > _MISFIT * np.minimum(observed, expected)
            # Poisson's variance finds the time, and guards the sandwich where events are few.
            z = is_large * excess / np.sqrt(np.maximum(expected, per_event) * per_event)
            if z[k := np.argmax(z)] <= clear:
                continue
            if excess[k] > clear * sample.influence(point.residuals(rows, times[: k + 1])).se()[0]:
                raise DataError(
                    f"The censoring group {labels[group[rows[0]]]!r} has {observed[k]:.0f} events "
                    f"by {sets.time[times[k]]:g}, where the fit expects {expected[k]:.0f}. The "
                    "groups do not follow one baseline, so under delayed entry the fit would "
                    "depend on when people entered. Move the groups to strata(...) in the formula, "
                    "or use aalen_johansen if there is no other covariate. Or fit cox to each "
                    "cause and use cumulative_incidence."
                )


def _dependent_weights(hazards: SubdistributionHazards, se: Floats) -> str:
    """A message, if there is strong evidence that censoring or entry causes a bias that matters.

    The bias is estimated to first order, and a large one can be twice the estimate.
    """
    top = hazards.top
    if top.diverged.any() or not top.point.model.groups:
        return ""
    by_row = top.point.weight_errors() @ np.linalg.inv(top.information)
    bias, noise = np.abs(by_row.sum(axis=0)), hazards.sample.influence(by_row).se()
    is_clear = bias > -special.ndtri(_IMPLAUSIBLE / (2 * len(bias))) * noise
    if not (biased := is_clear & (bias > np.maximum(_MATERIAL, se * hazards.scale / 2))).any():
        return ""
    j = np.argmax(bias * biased)
    is_late = isinstance(top.point.model.groups[0].observation, Geskus)
    remedy = (
        "move them to strata(...) in the formula, or use aalen_johansen if there is no other "
        "covariate; censoring_groups keeps their ratios, but only if those are constant in time. "
        "Or measure time from entry, with the entry time as a covariate."
        if is_late
        else "name them in censoring_groups."
    )
    return (
        f"{'Entry or censoring' if is_late else 'Censoring'} depends on the covariates, which "
        f"would bias the log ratio of {hazards.coding.names[j]!r} by roughly "
        f"{bias[j] / hazards.scale[j]:.2g}. Fit cox to each cause and use "
        "cumulative_incidence, which needs no such weights. Or, if it differs between a few "
        f"groups or bands of a covariate, {remedy}"
    )


def _design(
    design: Design | None,
    subcohort: str | None,
    size: CohortSize,
    strata: str | Sequence[str] | None,
) -> Design | None:
    if subcohort is None and (size is not None or strata is not None):
        raise DataError("cohort_size and sampling_strata describe a subcohort. Pass subcohort too.")
    if subcohort is None:
        return design
    if design is not None:
        raise DataError("subcohort is a short way to give a design. Pass one or the other.")
    return case_cohort(subcohort, strata=strata, cohort_size=size)
