"""Weights and variances for many columns at once, each of which has lost assays of its own.

For any one column this gives what `draws.lost_assays` would, without building its design again.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from riskset.core.variance import add_up
from riskset.data.arrays import Bools, Floats, Ints
from riskset.design.draws import LOST, lost_assays
from riskset.design.influence import Influence, Part
from riskset.design.missing_assays import PartialLoss
from riskset.design.roll import Loadings
from riskset.design.weighting import Weighting


@dataclass(frozen=True)
class Losses:
    """A design's phases before any loss, and the groups within which losses are made good.

    Below, ``known`` is measured person × column.

    Attributes
    ----------
    sampled, group
        The members who were sampled, of whom the measured come first, and each one's group.
    is_partial
        Whether the design has already lost only some of a person's rows. Its weights then count
        events and time, and those here, which count people, are not the same.
    """

    before: Weighting
    sampled: Ints
    group: Ints
    is_partial: bool

    @classmethod
    def of(cls, weighting: Weighting) -> Self | None:
        """``None`` if there is no design, so that nobody stands for the lost."""
        if weighting.assayed is None:
            return None
        draw = lost_assays(weighting.roll, *weighting.assayed)
        sampled = np.flatnonzero(draw.stratum >= 0)
        phases = tuple(phase for phase in weighting.phases if phase.name != LOST)
        group = np.unique(draw.stratum[sampled], return_inverse=True)[1]
        is_partial = any(isinstance(phase, PartialLoss) for phase in weighting.phases)
        return cls(Weighting(weighting.roll, phases), sampled, group, is_partial)

    def empties_a_group(self, known: Bools) -> Bools:
        """The columns for which groups must be pooled, which is not done here."""
        return np.asarray((self._totals(known) == 0).any(axis=0))

    def weights(self, known: Bools) -> Floats:
        """Each person's, for each column."""
        return self.before.weight[:, None] * self._factors(known)

    def influence(self, u: Floats, known: Bools) -> Influence:
        """As `Weighting.influence`, where u is 0 for the lost."""
        before, measured = self.before, len(u)
        taken = np.maximum(self._totals(known), 1)
        fraction, mean = taken / self._sizes, (self._totals(u) / taken)[self.group]
        own = fraction[self.group] * mean
        deviations = (u - mean[:measured]) * known
        own[:measured] += deviations
        share = (1 - fraction) * (taken / np.maximum(taken - 1, 1) - 1)
        further = [Part(deviations * np.sqrt(share)[self.group[:measured]])]
        factors = self._factors(known)
        for i, phase in enumerate(before.phases):
            further += phase.further(u, before.weight_from(i + 1)[:, None] * factors)
        shared = [phase.coefficients(u) for phase in before.phases]
        return Influence((Part(np.vstack([own, *shared]), "people", self._loadings), *further))

    def _totals(self, values: Floats | Bools) -> Floats:
        return add_up(np.asarray(values, float), self.group[: len(values)], len(self._sizes))

    def _factors(self, known: Bools) -> Floats:
        stands_for = self._sizes / np.maximum(self._totals(known), 1)
        return np.asarray(known * stands_for[self.group[: len(known)]])

    @cached_property
    def _sizes(self) -> Floats:
        return np.bincount(self.group).astype(float)[:, None]

    @cached_property
    def _loadings(self) -> Loadings:
        return self.before.loadings_for(self.sampled)
