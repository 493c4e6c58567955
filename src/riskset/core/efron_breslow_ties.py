"""Tied event times in the partial likelihood, by Efron's rule or Breslow's.

The d events at time k give the likelihood d terms, numbered l = 0, ..., d − 1. Each divides by
S_k − f_l D_k, where S_k sums the risks over the risk set and D_k sums them over the tied events.
Efron's rule has f_l = l/d, as if the events left the risk set a little at a time. Breslow's has
f_l = 0. Each term is weighted by w̄_k, the mean weight of those events.

Arrays named "per term" have one entry for each pair (k, l), and so one for each event.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, Ints

TIES = ("efron", "breslow")


def share_out_ties(time_of: Ints, weight: Floats, ties: str) -> tuple[Floats, Floats]:
    """Per term: f_l and w̄_k, from each event's k and weight. The events are in order of time."""
    tied, fraction = np.bincount(time_of), np.zeros(len(time_of))
    if len(tied) == len(time_of):
        return fraction, weight
    if ties == "efron":
        fraction = (np.arange(len(time_of)) - (tied.cumsum() - tied)[time_of]) / tied[time_of]
    return fraction, (np.bincount(time_of, weight) / tied)[time_of]


@dataclass(frozen=True)
class EventTerms:
    """The terms of a partial likelihood, for rows in order of their last event time.

    Attributes
    ----------
    events
        The rows that end in an event, and so the terms.
    time_of, fraction, mean_weight
        Per term: k, f_l and w̄_k.
    """

    risk_sets: RiskSets
    events: Ints
    time_of: Ints
    fraction: Floats
    mean_weight: Floats

    def by_time(self, per_term: Floats) -> Floats:
        """Add up the terms of each event time."""
        if len(per_term) == len(self.risk_sets.time):
            return per_term
        return np.add.reduceat(per_term, self.first_terms)

    def by_term(self, per_time: Floats) -> Floats:
        """Give each term the value of its time. With no ties, that is the same array."""
        return per_time if len(per_time) == len(self.events) else per_time.take(self.time_of, 0)

    @cached_property
    def first_terms(self) -> Ints:
        """Where each event time's terms begin."""
        return self.time_of.searchsorted(np.arange(len(self.risk_sets.time)))

    @cached_property
    def tied_times(self) -> Ints:
        """The event times that need Efron's correction."""
        return self.by_time(self.fraction).nonzero()[0]

    def sum_tied(self, weight: Floats, x: Floats) -> Floats:
        """At each of `tied_times`, the sum of ``weight * x`` over its events."""
        return self.by_time(weight[self.events, None] * x[self.events])[self.tied_times]
