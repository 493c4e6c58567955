"""Fine and Gray's weighted partial likelihood, in time linear in the number of people.

Someone with a competing event at T stays in the later risk sets of their stratum. At time t they
have the weight G(t−) / G(T−), their chance of being still uncensored. Within one censoring group
that is a function of t times a function of the person, so every sum over a risk set is still a
running sum. Ties follow Breslow's rule.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints, from_the_end
from riskset.data.outcome import Outcome


@dataclass(frozen=True)
class Censoring:
    """One group's Kaplan-Meier curve of censoring, and the people whom it carries in risk sets.

    Attributes
    ----------
    rows, place, censored
        The group's people, each one's number among its exit times, and whether they were censored.
    followed, hazard
        By exit time: the weight still followed, and the share of it that is censored then.
    carried, risk_sets, inverse
        Those with a competing event, the later event times of their strata, and 1 / G(T−).
    reached, uncensored
        By event time of the fit: how many of the exit times are at or before it, and G(t−).
    """

    rows: Ints
    place: Ints
    censored: Bools
    followed: Floats
    hazard: Floats
    carried: Ints
    risk_sets: RiskSets
    inverse: Floats
    reached: Ints
    uncensored: Floats

    @classmethod
    def of(
        cls, rows: Ints, time: Floats, competing: Bools, weight: Floats, sets: RiskSets, ends: Ints
    ) -> Self:
        """``ends`` is, for each person, the number that follows their stratum's last event time."""
        times, place = np.unique(time[rows], return_inverse=True)
        censored, own = ~(sets.event | competing)[rows], competing[rows]
        followed = from_the_end(np.bincount(place, weight[rows]).astype(float))
        hazard = np.bincount(place, weight[rows] * censored) / followed
        before = np.cumprod(np.append(1, 1 - hazard))
        carried = rows[own]
        later = RiskSets(sets.time, sets.stratum, sets.stop[carried], ends[carried], ~own[own])
        return cls(
            rows=rows,
            place=place,
            censored=censored,
            followed=followed,
            hazard=hazard,
            carried=carried,
            risk_sets=later,
            inverse=1 / before[place[own]],
            reached=np.searchsorted(times, sets.time, side="right"),
            uncensored=np.maximum(before[np.searchsorted(times, sets.time)], 0),
        )

    def sum_at_risk(self, risk: Floats, x: Floats) -> Floats:
        """By event time: the sum of ``risk * x`` over the people carried, with their weights."""
        sums = self.risk_sets.sum_at_risk(risk[self.carried] * self.inverse, x[self.carried])
        return np.asarray(self.uncensored[:, None] * sums)

    def sum_while_carried(self, steps: Floats) -> Floats:
        """For each person carried: the weighted sum of the steps at which they are."""
        sums = self.risk_sets.sum_while_at_risk(self.uncensored[:, None] * steps)
        return np.asarray(self.inverse[:, None] * sums)

    def influence(self, by_person: Floats, by_time: Floats) -> Floats:
        """How each of the group moves, through G, a sum over pairs of a person carried and a time.

        Censoring at u scales the pairs with T < u ≤ t. Those are the pairs with T < u, less those
        with t < u, so the sum's totals by person and by time are all that is needed.
        """
        count, own = len(self.hazard) + 1, self.place[np.searchsorted(self.rows, self.carried)]
        change = add_up(by_person, own + 1, count) - add_up(by_time, self.reached, count)
        spanning = np.cumsum(change, axis=0)[:-1] / self.followed[:, None]
        expected = np.cumsum(spanning * self.hazard[:, None], axis=0)
        return np.asarray(expected[self.place] - self.censored[:, None] * spanning[self.place])


@dataclass(frozen=True)
class Subdistribution:
    """People with sampling weights. ``events`` is the weight of the events at each event time."""

    risk_sets: RiskSets
    groups: tuple[Censoring, ...]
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
        group: Ints,
    ) -> Self:
        """Lay out the risk sets of each stratum, and the censoring of each group."""
        sets = RiskSets.of(outcome, stratum)
        ends = np.searchsorted(sets.stratum, stratum, side="right")
        order = np.argsort(group, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        groups = tuple(
            Censoring.of(rows, outcome.exit, competing, weight, sets, ends)
            for rows in members
            if competing[rows].any()
        )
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
        """By person: the weighted sum of the steps at which they are followed or carried."""
        sums = self.risk_sets.sum_while_at_risk(steps)
        for group in self.groups:
            sums[group.carried] += group.sum_while_carried(steps)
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
        """Each person's influence on the score, with that through the estimate of G."""
        model, event = self.model, np.flatnonzero(self.model.risk_sets.event)
        scores = self._for_being_at_risk(self.hazard[:, None] * self.mean, self._ones)
        scores -= self._for_being_at_risk(self.hazard[:, None], model.x)
        own = model.x[event] - self.mean[model.risk_sets.stop[event] - 1]
        scores[event] += model.weight[event, None] * own
        return scores

    def hazard_sums(self, g: Floats) -> tuple[Floats, Floats]:
        """Each person's influence on Σ_k g_k × jump k at a fixed β, and the slope in β."""
        model, event = self.model, np.flatnonzero(self.model.risk_sets.event)
        steps = g / self._total[:, None]
        values = -self._for_being_at_risk(self.hazard[:, None] * steps, self._ones)
        values[event] += model.weight[event, None] * steps[model.risk_sets.stop[event] - 1]
        return values, -(self.mean.T * self.hazard) @ g

    def _for_being_at_risk(self, steps: Floats, x: Floats) -> Floats:
        """Each person's influence on the sum over risk sets of ``risk * x * steps``."""
        model, risk = self.model, self._risk[:, None]
        values = risk * x * model.sum_while_at_risk(steps)
        for group in model.groups:
            by_person = (risk * x)[group.carried] * group.sum_while_carried(steps)
            by_time = group.sum_at_risk(self._risk, x) * steps
            values[group.rows] += model.weight[group.rows, None] * group.influence(
                by_person, by_time
            )
        return np.asarray(values)

    @cached_property
    def _expected(self) -> Floats:
        return np.asarray(self._risk * self.model.sum_while_at_risk(self.hazard[:, None])[:, 0])
