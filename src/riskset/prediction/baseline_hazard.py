"""Baseline hazards that jump at the event times: Breslow's and Efron's, with their influences."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from riskset.core.fitting import Fit
from riskset.core.partial_likelihood import Evaluation
from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import Score, add_up
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError
from riskset.design.influence import Influence, Part
from riskset.formula.covariates import Coding
from riskset.formula.new_people import People
from riskset.prediction.delta_method import NO_RISKS, Hazards
from riskset.prediction.standardisation import FollowUp
from riskset.prediction.survival_curves import Window


@dataclass(frozen=True)
class Hazard:
    """A hazard's event times and jumps, and how long anyone in its stratum was seen."""

    times: Floats
    jumps: Floats
    last: float


class StepHazards(Hazards):
    """A baseline hazard with a jump at each event time."""

    @abstractmethod
    def hazard(self, stratum: int) -> Hazard:
        """The hazard of someone whose log ratio is 0."""

    @abstractmethod
    def influence(self, stratum: int, g: Floats, robust: bool) -> Influence:
        """On Σ_k g_k × jump k for each column of g, and then on each coefficient."""

    @staticmethod
    def in_stratum(risk_sets: RiskSets, stratum: int, g: Floats) -> Floats:
        """Values for one stratum's event times, with 0 for all the others."""
        everywhere = np.zeros((len(risk_sets.time), g.shape[1]))
        everywhere[risk_sets.stratum == stratum] = g
        return everywhere

    def cumulative_baseline(
        self, stratum: int, window: Window, robust: bool
    ) -> tuple[Floats, Influence]:
        """The sum of the jumps in the window."""
        hazard = self.hazard(stratum)
        g = window.counts(hazard.times)
        return hazard.jumps @ g, self.influence(stratum, g, robust)

    def last_time(self, people: People) -> float:
        """The end of follow-up in the first of their strata to end."""
        hazards = {s: self.hazard(s) for s in np.unique(people.stratum).tolist()}
        self.warn_if_no_events([s for s, hazard in hazards.items() if not len(hazard.times)])
        return min(hazard.last for hazard in hazards.values())


@dataclass(frozen=True)
class HazardSums:
    """Σ_k g_k ΔΛ_k for each column of g, at a fixed β.

    Attributes
    ----------
    by_row
        Sorted row × sum: the derivative in the log of the row's weights.
    from_being_at_risk
        The part of that which comes through the risk sets.
    slope
        Coefficient × sum: the derivative in β, for a fixed shift.
    """

    value: Floats
    by_row: Floats
    from_being_at_risk: Floats
    slope: Floats


def hazard_sums(point: Evaluation, g: Floats) -> HazardSums:
    """For g as event time × sum. The hazard is that of someone whose x'β is the point's shift."""
    model = point.model
    jumps = model.by_time(point.hazard)
    at_risk = -point.risk[:, None] * point.experienced(
        lambda terms: model.by_time(terms)[:, None] * g, point.hazard / point.denominator
    )
    by_row, weight = at_risk.copy(), model.event_weight[model.events]
    share = weight * (jumps / model.by_time(weight))[model.time_of]
    by_row[model.events] += share[:, None] * g[model.time_of]
    return HazardSums(jumps @ g, by_row, at_risk, -point.sum_of_means(point.hazard).T @ g)


class Sampled(Protocol):
    """How the rows of a fit came to be there."""

    def influence(self, fit: Fit, whole: Floats, at_risk: Floats, robust: bool) -> Influence:
        """The variance of sums of its sorted rows: all of it if ``robust``, or else sampling's.

        ``at_risk`` is the part of each row's contribution that comes through the risk sets.
        """


@dataclass(frozen=True)
class CoxHazards(StepHazards):
    """The hazards of a Cox fit, by Breslow's or Efron's rule.

    Attributes
    ----------
    baseline, scores
        The fit whose risk sets give the hazard, and the one whose scores give the variance of β,
        each with the origin of its rows. They differ for some case-cohort estimators.
    last
        Each stratum's longest follow-up.
    """

    coding: Coding
    follow_up: FollowUp
    robust: bool
    baseline: tuple[Fit, Sampled]
    scores: tuple[Fit, Sampled]
    last: Floats

    @property
    def jumps(self) -> Floats:
        """At each event time of every stratum, for someone whose log ratio is 0."""
        point = self.baseline[0].point
        return point.model.by_time(point.hazard)

    def hazard(self, stratum: int) -> Hazard:
        """The hazard of someone whose log ratio is 0."""
        fit = self.baseline[0]
        if fit.diverged.any():
            raise DataError(NO_RISKS)
        model = fit.point.model
        own = model.risk_sets.stratum == stratum
        return Hazard(model.risk_sets.time[own], self.jumps[own], self.last[stratum])

    def relative(self, x: Floats) -> tuple[Floats, Floats]:
        """The covariates from their centre, and their log ratio."""
        fit = self.baseline[0]
        return x - fit.centre, (x - fit.centre) @ fit.coefficients - fit.point.shift

    def influence(self, stratum: int, g: Floats, robust: bool) -> Influence:
        """Through the hazard at a fixed β, and through β."""
        (fit, rows), (scored, scored_rows) = self.baseline, self.scores
        point, model = fit.point, fit.point.model
        everywhere = self.in_stratum(model.risk_sets, stratum, g)
        sums, score = hazard_sums(point, everywhere), Score(scored)
        direct = rows.influence(fit, sums.by_row, sums.from_being_at_risk, robust)
        scores = scored_rows.influence(scored, *score.by_row_and_at_risk(), robust)
        if not robust:  # under the model, each jump and the score vary independently
            jump_sd = np.sqrt(model.by_time(point.hazard / point.denominator))
            direct += Influence((Part(jump_sd[:, None] * everywhere, ("jumps", id(self))),))
            root = np.asarray(np.linalg.cholesky(scored.information).T, dtype=float)
            scores += Influence((Part(root, ("score", id(self))),))
        bread = np.linalg.inv(scored.information) / scored.scale
        return self.through(direct, scores @ bread, sums.slope * fit.scale[:, None])

    @property
    def weight(self) -> Floats:
        """Each row's in the baseline's risk sets."""
        fit = self.baseline[0]
        return fit.unsorted(fit.point.model.risk_weight)

    def influence_of_rows(self, by_row: Floats) -> Influence:
        """By the fit's design or clusters. With neither, any weights count identical people."""
        fit, rows = self.baseline
        if self.robust or self.follow_up.sampled:
            return rows.influence(fit, by_row[fit.order], by_row[fit.order], True)
        by_row, person = by_row / np.sqrt(self.weight)[:, None], self.follow_up.unit
        if person is not None:
            by_row = add_up(by_row, person, int(person.max()) + 1)
        return Influence((Part(by_row, "rows"),))

    def table(self, at: Any) -> pd.DataFrame:
        """The jumps, cumulative hazard and survival of each person in each stratum they could join.

        With no ``at``, every column of the model matrix is 0.
        """
        fit, crosses = self.baseline[0], self.coding.crosses_strata
        if fit.diverged.any():
            raise DataError(NO_RISKS)
        strata = fit.point.model.risk_sets.stratum
        if at is None:
            ratio = self.ratios(np.zeros((1, len(fit.scale))), np.zeros(1))
            return self._curves(np.arange(len(strata)), np.zeros_like(strata), ratio)
        people = self.coding.people(at, strata=crosses)
        times = fit.point.model.risk_sets.time
        by_stratum = {
            s: np.flatnonzero((strata == s) | (not crosses)) for s in set(people.stratum.tolist())
        }
        own = [by_stratum[s] for s in people.stratum.tolist()]
        people.check_size(max(by_stratum.values(), key=len))
        self.coding.check_absorbed(
            people, times[np.concatenate([*by_stratum.values()])].max(initial=0)
        )
        person = np.repeat(np.arange(len(people)), [len(rows) for rows in own])
        table = self._curves(np.concatenate(own), person, self.ratios(people.x, people.offset))
        return people.labelled(table, person)

    def _curves(self, time: Ints, person: Ints, ratio: Floats) -> pd.DataFrame:
        risk_sets, jumps = self.baseline[0].point.model.risk_sets, pd.Series(self.jumps)
        cumulative = jumps.groupby(risk_sets.stratum).cumsum().to_numpy()[time] * ratio[person]
        table = pd.DataFrame(
            {
                "time": risk_sets.time[time],
                "hazard": jumps.to_numpy()[time] * ratio[person],
                "cumulative_hazard": cumulative,
                "survival": np.exp(-cumulative),
            }
        )
        if self.coding.strata is not None:
            table.insert(0, "stratum", pd.Index(self.coding.strata)[risk_sets.stratum[time]])
        return table


def longest(exit: Floats, stratum: Ints) -> Floats:
    """Each stratum's longest follow-up."""
    last = np.zeros(stratum.max() + 1)
    np.maximum.at(last, stratum, exit)
    return last
