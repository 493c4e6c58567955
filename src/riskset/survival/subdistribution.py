"""Fine and Gray's weighted partial likelihood, in time linear in the number of people.

Someone with a competing event at T stays in the later risk sets of their stratum. At time t they
have the weight K(t) / K(T), where K is the chance of being under observation. Within one censoring
group that is a function of t times a function of the person, so every sum over a risk set is still
a running sum, with one sweep for each group. Ties follow Breslow's rule.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.outcome import Outcome
from riskset.survival.censoring_weights import Observation


@dataclass(frozen=True)
class Carried:
    """One censoring group's people who stay in the risk sets after a competing event.

    Attributes
    ----------
    rows, left, inverse
        Their last rows, the times T of their events, and 1 / K(T).
    risk_sets, chance
        The later event times of their strata; and K at each event time of the fit.
    """

    observation: Observation
    rows: Ints
    left: Floats
    inverse: Floats
    risk_sets: RiskSets
    chance: Floats

    @classmethod
    def of(
        cls, observation: Observation, competing: Bools, time: Floats, sets: RiskSets, ends: Ints
    ) -> Self:
        """``ends`` is, for each row, the number that follows its stratum's last event time."""
        rows = observation.rows[competing[observation.rows]]
        later = RiskSets(sets.time, sets.stratum, sets.stop[rows], ends[rows], sets.event[rows])
        own = observation.chance(time[rows])
        inverse = np.divide(1, own, out=np.zeros(len(own)), where=own > 0)
        return cls(observation, rows, time[rows], inverse, later, observation.chance(sets.time))

    def sum_at_risk(self, risk: Floats, x: Floats) -> Floats:
        """By event time: the sum of ``risk * x`` over the people carried, with their weights."""
        sums = self.risk_sets.sum_at_risk(risk[self.rows] * self.inverse, x[self.rows])
        return np.asarray(self.chance[:, None] * sums)

    def sum_while_carried(self, steps: Floats) -> Floats:
        """For each person carried: the weighted sum of the steps at which they are."""
        sums = self.risk_sets.sum_while_at_risk(self.chance[:, None] * steps)
        return np.asarray(self.inverse[:, None] * sums)

    def influence(self, risk: Floats, x: Floats, steps: Floats) -> Floats:
        """How each of the group moves, through K, the sum of ``risk * x * steps`` when carried.

        Each term has the factor K(t) / K(T), so the totals by time and by person are all it takes.
        """
        by_person = risk[self.rows, None] * x[self.rows] * self.sum_while_carried(steps)
        totals = np.vstack([self.sum_at_risk(risk, x) * steps, -by_person])
        return self.observation.influence(np.append(self.risk_sets.time, self.left), totals)


@dataclass(frozen=True)
class Subdistribution:
    """Rows with sampling weights. ``events`` is the weight of the events at each event time."""

    risk_sets: RiskSets
    groups: tuple[Carried, ...]
    x: Floats
    offset: Floats
    weight: Floats
    events: Floats

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        competing: Bools,
        *,
        x: Floats,
        offset: Floats,
        weight: Floats,
        stratum: Ints,
        observed: Sequence[Observation],
    ) -> Self:
        """Lay out the risk sets of each stratum, and the people whom each group carries."""
        sets = RiskSets.of(outcome, stratum)
        ends = np.searchsorted(sets.stratum, stratum, side="right")
        groups = tuple(Carried.of(own, competing, outcome.exit, sets, ends) for own in observed)
        events = np.bincount(sets.stop[sets.event] - 1, weight[sets.event]).astype(float)
        return cls(sets, groups, x, offset, weight, events)

    def at(self, beta: Floats) -> "SubdistributionPoint":
        """The likelihood at one value of β."""
        return SubdistributionPoint(self, beta)

    def sum_at_risk(self, risk: Floats, x: Floats) -> Floats:
        """By event time: the sum of ``risk * x`` over those followed and those carried."""
        sums = self.risk_sets.sum_at_risk(risk, x)
        for group in self.groups:
            sums += group.sum_at_risk(risk, x)
        return sums

    def sum_while_at_risk(self, steps: Floats) -> Floats:
        """By row: the weighted sum of the steps at which it is followed or carried."""
        sums = self.risk_sets.sum_while_at_risk(steps)
        for group in self.groups:
            sums[group.rows] += group.sum_while_carried(steps)
        return sums


class SubdistributionPoint:
    """The likelihood at one value of β.

    Attributes
    ----------
    hazard, mean
        By event time: the jump in the baseline for x'β equal to ``shift``, and the mean of x.
    """

    def __init__(self, model: Subdistribution, beta: Floats) -> None:
        self.model, self.beta = model, beta
        predictor = model.x @ beta + model.offset
        self.shift = float(predictor.max())
        self._risk = model.weight * np.exp(predictor - self.shift)
        self._ones = np.ones((len(predictor), 1))
        self._total = np.maximum(model.sum_at_risk(self._risk, self._ones)[:, 0], 1e-280)
        self.hazard = model.events / self._total
        own = (model.weight * model.risk_sets.event) @ (predictor - self.shift)
        self.log_likelihood = float(own - model.events @ np.log(self._total))
        if (self._total <= 1e-280).any():
            self.log_likelihood = -np.inf

    @cached_property
    def mean(self) -> Floats:
        """By event time: the risk set's mean of x."""
        return self.model.sum_at_risk(self._risk, self.model.x) / self._total[:, None]

    def score(self) -> Floats:
        """The gradient."""
        return (self.model.weight * self.model.risk_sets.event - self._expected) @ self.model.x

    def information(self) -> Floats:
        """Minus the Hessian."""
        x, events = self.model.x, self.model.events
        return np.asarray(x.T * self._expected @ x - self.mean.T * events @ self.mean)

    def scores(self) -> Floats:
        """Each row's influence on the score, with that through the estimate of K."""
        model, event = self.model, np.flatnonzero(self.model.risk_sets.event)
        scores = self._for_being_at_risk(self.hazard[:, None] * self.mean, self._ones)
        scores -= self._for_being_at_risk(self.hazard[:, None], model.x)
        own = model.x[event] - self.mean[model.risk_sets.stop[event] - 1]
        scores[event] += model.weight[event, None] * own
        return scores

    def hazard_sums(self, g: Floats) -> tuple[Floats, Floats]:
        """Each row's influence on Σ_k g_k × jump k at a fixed β, and the slope in β."""
        model, event = self.model, np.flatnonzero(self.model.risk_sets.event)
        steps = g / self._total[:, None]
        values = -self._for_being_at_risk(self.hazard[:, None] * steps, self._ones)
        values[event] += model.weight[event, None] * steps[model.risk_sets.stop[event] - 1]
        return values, -(self.mean.T * self.hazard) @ g

    def weight_errors(self) -> Floats:
        """Each row's share of what the score lacks if K depends on the covariates, to first order.

        Rows' influences on log K add up to 0. Their slope on a covariate is how log K changes with
        it, as in Aalen's additive model, and that reweights those carried by their own value of it.
        """
        model, jumps = self.model, self.hazard[:, None]
        errors, centred = np.zeros((2, *model.x.shape))
        for group in model.groups:
            rows = group.observation.rows
            centred[rows] = model.x[rows] - np.average(model.x[rows], 0, model.weight[rows])
            spread = np.average(centred[rows] ** 2, 0, model.weight[rows])
            moved = group.influence(self._risk, centred, jumps * self.mean)
            moved -= group.influence(self._risk, centred * model.x, jumps)
            errors[rows] = moved * centred[rows] / np.maximum(spread, 1e-12)
        return np.asarray(errors)

    def group_events(self, group: Carried) -> Iterator[tuple[Ints, Floats, Floats]]:
        """A group's observed and expected events, in each of its strata.

        Each has the numbers of the event times at which the group is followed, and the running
        totals of its events and of those that the fit expects.
        """
        model, rows = self.model, group.observation.rows
        sets, weight = model.risk_sets.take(rows), model.weight[rows]
        total = sets.sum_at_risk(self._risk[rows]) + group.sum_at_risk(self._risk, self._ones)[:, 0]
        events = np.bincount(sets.stop[sets.event] - 1, weight[sets.event], len(total))
        followed = np.flatnonzero(sets.sum_at_risk(np.ones(len(rows))) > 0)
        for own in np.split(followed, np.flatnonzero(np.diff(sets.stratum[followed])) + 1):
            yield own, events[own].cumsum(), (total[own] * self.hazard[own]).cumsum()

    def residuals(self, rows: Ints, times: Ints) -> Floats:
        """Each row's influence on some rows' events less those expected, at some event times."""
        model, member = self.model, np.zeros(self._ones.shape)
        member[rows] = 1
        steps = np.bincount(times, minlength=len(self.hazard))
        values = -self._for_being_at_risk((self.hazard * steps)[:, None], member)
        event = rows[model.risk_sets.event[rows]]
        values[event, 0] += model.weight[event] * steps[model.risk_sets.stop[event] - 1]
        return values

    def _for_being_at_risk(self, steps: Floats, x: Floats) -> Floats:
        """Each row's influence on the sum over risk sets of ``risk * x * steps``."""
        model, risk = self.model, self._risk[:, None]
        values = risk * x * model.sum_while_at_risk(steps)
        for group in model.groups:
            values[group.observation.rows] += group.influence(self._risk, x, steps)
        return np.asarray(values)

    @cached_property
    def _expected(self) -> Floats:
        return np.asarray(self._risk * self.model.sum_while_at_risk(self.hazard[:, None])[:, 0])
