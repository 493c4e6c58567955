"""Aalen and Johansen's estimate for one group of weighted rows, and each row's influence on it.

At the l-th event time, n are at risk and d_j have cause j. The risk F of that cause rises by
S d_j / n, where S is the chance of being free of every cause until then. A row's own count, less
its share d_j / n, is its residual for that cause. It moves F(t) in two ways:

- its residual for cause j adds S / n to the rise;
- its residual for any cause takes the fraction 1 / (n − d) from all that F rises afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from riskset.data.arrays import Floats, Ints, from_the_end
from riskset.design.measure import Measured

_BLOCK = 4_000_000  # numbers in one matrix of rows by times


@dataclass(frozen=True)
class Transitions:
    """Some of a sample's rows, on a grid of event times.

    Attributes
    ----------
    cause
        Each of those rows': 0 if censored, and otherwise numbered from 1.
    first, stop
        A row is at risk at time l if ``first <= l < stop``.
    at_risk, events
        Weighted counts: by time, and time × cause.
    """

    sample: Measured
    rows: Ints
    cause: Ints
    time: Floats
    first: Ints
    stop: Ints
    at_risk: Floats
    events: Floats

    @classmethod
    def of(cls, sample: Measured, cause: Ints, rows: Ints, time: Floats | None = None) -> Self:
        """From every row's cause. The grid is by default these rows' own event times."""
        causes, cause, weight = cause.max(), cause[rows], sample.weight[rows]
        entry, exit_ = sample.outcome.entry, sample.outcome.exit[rows]
        ended = cause > 0
        time = np.unique(exit_[ended]) if time is None else time
        stop = np.searchsorted(time, exit_, side="right")
        first = 0 * stop if entry is None else np.searchsorted(time, entry[rows], side="right")
        events = np.zeros((len(time), causes))
        np.add.at(events, (stop[ended] - 1, cause[ended] - 1), weight[ended])
        # Those who stay are counted apart, so that a curve which loses everyone falls to exactly 0.
        leaves = stop - ended
        anyone = _while(first, leaves, np.ones(len(rows)), len(time)) > 0
        stay = np.where(anyone, _while(first, leaves, weight, len(time)), 0)
        return cls(sample, rows, cause, time, first, stop, stay + events.sum(axis=1), events)

    @cached_property
    def hazard(self) -> Floats:
        """Time × cause: d_j / n."""
        return self.events * _inverse(self.at_risk)[:, None]

    @cached_property
    def survival(self) -> Floats:
        """The chance of being free of every cause, just after each time."""
        events = self.events.sum(axis=1)
        return np.cumprod(1 - events / np.where(events > 0, self.at_risk, 1))

    @cached_property
    def free_before(self) -> Floats:
        """That chance just before each time."""
        return np.append(1.0, self.survival)[:-1]

    @cached_property
    def risk(self) -> Floats:
        """Time × cause: the cumulative incidence."""
        return np.minimum(np.cumsum(self.free_before[:, None] * self.hazard, axis=0), 1)

    @cached_property
    def last(self) -> float:
        """The longest follow-up."""
        return float(self.sample.outcome.exit[self.rows].max())

    def count_at_risk(self, times: Floats) -> Floats:
        """How many of the cohort are at risk at any times."""
        outcome, weight = self.sample.outcome, self.sample.weight[self.rows]
        count = _weight_from(outcome.exit[self.rows], weight, times)
        if outcome.entry is not None:
            count = count - _weight_from(outcome.entry[self.rows], weight, times)
        return np.asarray(np.maximum(count, 0).round(8))

    def contributions(self, j: int, combination: Floats) -> Floats:
        """Row × column: each row's weighted influence on Σ_l combination_l F_j(l)."""
        risk, (rise, share) = self.risk[:, j, None], self._steps
        counted = from_the_end(combination)
        own = rise[:, None] * counted
        every = -share[:, None] * (from_the_end(combination * risk) - risk * counted)
        expected = _running(
            own * self.hazard[:, j, None] + every * self.hazard.sum(axis=1)[:, None]
        )
        values = expected[self.first] - expected[self.stop]
        values[self.cause > 0] += every[self.stop[self.cause > 0] - 1]
        values[self.cause == j + 1] += own[self.stop[self.cause == j + 1] - 1]
        return np.asarray(values * self.sample.weight[self.rows, None])

    def se(self, j: int, at: Ints) -> Floats:
        """The standard error of F_j at some of the grid's times."""
        if self.sample.has_independent_rows:
            squares = self._sum_of_squares(j) * (
                self.risk[:, j] > 0
            )  # there, only rounding is left
            return np.asarray(np.sqrt(np.maximum(squares[at], 0)))
        size = max(_BLOCK // len(self.sample.person), 8)
        errors = [np.zeros(0)]
        for start in range(0, len(at), size):
            picked = np.arange(len(self.time))[:, None] == at[start : start + size]
            contributions = self.contributions(j, picked.astype(float))
            errors.append(self.sample.influence(contributions, self.rows).se())
        return np.concatenate(errors)

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """S / n, and 1 / (n − d)."""
        stay = self.at_risk - self.events.sum(axis=1)
        return self.free_before * _inverse(self.at_risk), _inverse(stay * (self.survival > 0))

    def _sum_of_squares(self, j: int) -> Floats:
        """The rows' squared influences at every time, in one sweep.

        An influence on F(t) is a − F(t) b. Once a row has left, its a and b are fixed. While it is
        at risk, they are running sums at its entry, less the same sums at t.
        """
        risk, (rise, share), count = self.risk[:, j], self._steps, len(self.time)
        hazard, square = self.hazard.sum(axis=1), self.sample.weight[self.rows] ** 2
        sum_a = _running(rise * self.hazard[:, j] + risk * share * hazard)
        sum_b = _running(share * hazard)
        a, b, at = sum_a[self.first], sum_b[self.first], np.maximum(self.stop - 1, self.first)

        def present(values: Floats) -> Floats:
            return _while(self.first, at, square * values, count)

        def gone(values: Floats) -> Floats:
            return _while(at, np.full(len(at), count), square * values, count)

        def squares(over: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
            """Σ (a − F b)²."""
            return over(a * a) - 2 * risk * over(a * b) + risk**2 * over(b * b)

        # Those at risk add Σ (a − F b − now)².
        now = sum_a[1:] - risk * sum_b[1:]
        at_entry = present(a) - risk * present(b)
        total = squares(present, a, b)
        total += now**2 * present(np.ones(len(a))) - 2 * now * at_entry

        ended = np.flatnonzero(self.cause > 0)
        then, own_cause = self.stop[ended] - 1, self.cause[ended] == j + 1
        a, b = a - sum_a[self.stop], b - sum_b[self.stop]
        a[ended] += own_cause * rise[then] + (risk * share)[then]
        b[ended] += share[then]
        return total + squares(gone, a, b)


def _while(first: Ints, stop: Ints, values: Floats, count: int) -> Floats:
    """At each time l, the sum of the values of the rows with ``first <= l < stop``."""
    change = np.bincount(stop, values, count + 1) - np.bincount(first, values, count + 1)
    return from_the_end(change.astype(float))[1:]


def _weight_from(moments: Floats, weight: Floats, times: Floats) -> Floats:
    """The weight of the moments at or after each time."""
    order = np.argsort(moments)
    return np.append(from_the_end(weight[order]), 0)[np.searchsorted(moments[order], times)]


def _running(steps: Floats) -> Floats:
    """The sums of the first 0, 1, 2, ... rows."""
    return np.concatenate([np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)])


def _inverse(values: Floats) -> Floats:
    """One over each value, or 0 where it is 0."""
    return np.asarray(np.divide(1, values, out=np.zeros(len(values)), where=values > 0))
