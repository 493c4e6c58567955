"""Sampled people who are not in a fit: their values are missing, or they are outside a subset.

Each loss is one more random draw, within the sampling strata and the kinds of outcome. Nobody
stands for those outside a subset. They were drawn like the rest, and contribute 0 to every sum.

A second outcome divides the kinds of the one that drove the sampling, if every part then has
somebody left. A loss that depends on either outcome is so made good.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints
from riskset.design.cohort_index import CohortIndex, Loadings
from riskset.design.horvitz_thompson import Weighting
from riskset.design.influence import Influence, Part
from riskset.design.phases import LOST, Phase, StratifiedSample, lost_assays, post_stratification


def _nobody() -> Ints:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, kw_only=True)
class PartialLoss(StratifiedSample):
    """A loss of some people's rows, and perhaps of all of other people's.

    Counting people would make good those who lost every row and not those who lost some, and cases
    have the fewest rows. So it counts each member's events if they are a case, and otherwise their
    time at risk: all that was ``asked`` for, and what was ``kept``.
    """

    asked: Floats
    kept: Floats

    @cached_property
    def fraction(self) -> Floats:
        """Each stratum's share kept."""
        return 1 / post_stratification(self.stratum + 1, self.kept, self.asked)[1:]

    def _pull(self) -> Floats:
        kept = self._total(self.kept)
        per_person = np.divide(self.taken, kept, out=np.zeros(len(kept)), where=kept > 0)
        excess = self.fraction[self.stratum] * self.asked - self.kept
        return np.asarray(excess * per_person[self.stratum])


@dataclass(frozen=True)
class MissingAssays:
    """Why some of the sampled are not among an index's measured, by their numbers in it.

    Attributes
    ----------
    unplaced
        Those who lack what would say whether they are in the subset.
    outside
        Those who are not in it.
    amounts
        If anyone has lost only some of their rows, the two amounts of a `PartialLoss`.
    second
        Each member's kind of a second outcome, or −1 if it is unknown.
    """

    unplaced: Ints = field(default_factory=_nobody)
    outside: Ints = field(default_factory=_nobody)
    amounts: tuple[Floats, Floats] | None = None
    second: Ints | None = None

    def not_lost(self, cohort_index: CohortIndex) -> Bools:
        """The members who were measured, in the subset or out of it."""
        found = np.arange(len(cohort_index.count)) < cohort_index.measured
        found[self.outside] = True
        return found

    def weighting(
        self, phases: tuple[Phase, ...], sampled: Bools, kind: Ints, group: Ints
    ) -> Weighting:
        """A design's phases, and then any losses. Arrays are for all the index's members."""
        cohort_index, asked = phases[0].cohort_index, sampled.copy()
        asked[self.unplaced] = False
        if len(self.unplaced):
            phases += (
                lost_assays(cohort_index, sampled, kind, group, asked.copy(), "placed in subset"),
            )
        asked[self.outside] = False
        measured = np.arange(len(asked)) < cohort_index.measured
        if self.second is not None:
            second = np.pad(self.second, (0, len(asked) - len(self.second)))
            if not (known := second >= 0)[asked].all():
                name = "second outcome"
                phases += (lost_assays(cohort_index, asked, kind, group, asked & known, name),)
                asked = asked & known
            finer = kind * (max(second.max(), 0) + 1) + second * known
            cell = finer * (group.max() + 1) + group
            if self.amounts is not None or np.isin(cell[asked], cell[asked & measured]).all():
                kind = finer
        if self.amounts is not None:
            whole, kept = (np.pad(a, (0, len(asked) - len(a))) for a in self.amounts)
            counted = asked & (whole > 0)
            groups = lost_assays(cohort_index, counted, kind, group, kept > 0).stratum
            phases += (
                PartialLoss(LOST, cohort_index, groups, measured, True, asked=whole, kept=kept),
            )
        elif (asked & ~measured).any():
            phases += (lost_assays(cohort_index, asked, kind, group),)
        return Weighting(cohort_index, phases, assayed=(asked, kind, group))


@dataclass(frozen=True)
class ColumnLosses:
    """A design's phases before any loss, and the groups within which losses are made good.

    For each of many columns it gives what `lost_assays` would, without building the design again.
    Below, ``known`` is measured person × column.

    Attributes
    ----------
    sampled, group
        The members who were sampled, of whom the measured come first, and each one's group.
    is_approximate
        Whether the design's own weights for a column with blanks would differ from those here. It
        may count events and time, having lost only some of a person's rows, or calibrate afresh.
    raking
        What any calibration multiplied each person's weight by.
    """

    before: Weighting
    sampled: Ints
    group: Ints
    is_approximate: bool
    raking: Floats

    @classmethod
    def of(cls, weighting: Weighting) -> Self | None:
        """``None`` if there is no design, so that nobody stands for the lost."""
        if weighting.assayed is None:
            return None
        draw = lost_assays(weighting.cohort_index, *weighting.assayed)
        sampled = np.flatnonzero(draw.stratum >= 0)
        phases = tuple(phase for phase in weighting.phases if phase.name != LOST)
        group = np.unique(draw.stratum[sampled], return_inverse=True)[1]
        is_partial = any(isinstance(phase, PartialLoss) for phase in weighting.phases)
        is_approximate = is_partial or weighting.calibration is not None
        raking = weighting.weight / weighting.weight_from(0)
        return cls(
            Weighting(weighting.cohort_index, phases), sampled, group, is_approximate, raking
        )

    def empties_a_group(self, known: Bools) -> Bools:
        """The columns for which groups must be pooled, which is not done here."""
        return np.asarray((self._totals(known) == 0).any(axis=0))

    def weights(self, known: Bools) -> Floats:
        """Each person's, for each column."""
        return (self.before.weight * self.raking)[:, None] * self._factors(known)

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
