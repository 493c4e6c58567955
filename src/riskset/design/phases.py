"""A phase of sampling, and its commonest kind: a stratified random sample without replacement."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.design.cohort_index import MOST_DENSE, CohortIndex
from riskset.design.influence import Part


class Phase(ABC):
    """One step of sampling, which gives each measured person a factor of their weight.

    Below, u is measured person × estimate: the weighted contributions that carry this factor.
    If each member had been drawn by the toss of a coin with a known chance, the sum of the squares
    of u would be the whole variance, and the defaults here would do. A phase overrides them to say
    how it differs.
    """

    name: str
    cohort_index: CohortIndex

    @property
    @abstractmethod
    def weight(self) -> Floats:
        """Each measured person's factor."""

    def loadings(self) -> Any:
        """Member × parameter: how each member moves whatever the weights were estimated from.

        The matrix may be sparse.
        """
        return np.zeros((len(self.cohort_index.count), 0))

    def coefficients(self, u: Floats) -> Floats:
        """Parameter × estimate: how those parameters move the sums of u."""
        return np.zeros((0, u.shape[1]))

    def further(self, u: Floats, later: Floats) -> list[Part]:
        """Any variance that is not one member's own. ``later`` is the later phases' weight."""
        return []


@dataclass(frozen=True)
class KnownChances(Phase):
    """Members drawn independently. ``chance`` is that of each measured person."""

    name: str
    cohort_index: CohortIndex
    chance: Floats

    @property
    def weight(self) -> Floats:
        """One over the chance."""
        return 1 / self.chance


LOST = "lost assays"


def post_stratification(
    stratum: Ints, kept: Floats | Bools, asked: Floats | Bools | None = None
) -> Floats:
    """Each stratum's weight, by which those who were ``kept`` stand for all who were ``asked``.

    Both give what each person counts for, and by default everyone was asked. The weight is 1 if
    nobody was kept. The strata are most often the cases and the non-cases.
    """
    left = np.bincount(stratum, kept)
    return np.asarray(
        np.divide(np.bincount(stratum, asked), left, out=np.ones(len(left)), where=left > 0)
    )


@dataclass(frozen=True)
class StratifiedSample(Phase):
    """m of the N members in each stratum, drawn without replacement and weighted by N/m.

    Below, f is m/N. A measured person's u is the part of their weighted contribution that carries
    this draw's weight, and ū is the total of u in a stratum over its m.

    Attributes
    ----------
    stratum
        Each member's, or −1 for one whom the draw did not concern.
    corrected
        Whether a stratum's variance is multiplied by m/(m − 1), as in R's survey package.
    """

    name: str
    cohort_index: CohortIndex
    stratum: Ints
    drawn: Bools
    corrected: bool = False

    @cached_property
    def size(self) -> Floats:
        """Each stratum's N."""
        return self._total(self.cohort_index.count)

    @cached_property
    def taken(self) -> Floats:
        """Each stratum's m."""
        return self.cohort_index.tally(self.stratum, self.drawn, len(self.size)).astype(float)

    @cached_property
    def fraction(self) -> Floats:
        """Each stratum's f."""
        return np.maximum(self.taken, 1) / np.maximum(self.size, 1)

    @cached_property
    def concerned(self) -> Ints:
        """The measured people who owe their place to this draw."""
        measured = self.cohort_index.measured
        return np.flatnonzero(self.drawn[:measured] & (self.stratum[:measured] >= 0))

    @cached_property
    def weight(self) -> Floats:
        """Each measured person's factor: N/m, or 1."""
        weight = np.ones(self.cohort_index.measured)
        weight[self.concerned] = 1 / self.fraction[self.stratum[self.concerned]]
        return weight

    def coefficients(self, u: Floats) -> Floats:
        """Each stratum's ū."""
        totals = add_up(u[self.concerned], self.stratum[self.concerned], len(self.taken))
        return totals / np.maximum(self.taken, 1)[:, None]

    def loadings(self) -> Any:
        """Member × stratum: how many times ū each member adds, by changing N and m.

        N/m is itself an estimate. Being in the cohort adds f·ū, and being drawn takes ū away.
        """
        concerned, strata = self.stratum >= 0, len(self.size)
        entries, shape = self._pull() * concerned, (len(concerned), strata)
        if strata > 2 and math.prod(shape) > MOST_DENSE:
            starts = np.append(0, np.cumsum(concerned))
            return sparse.csr_array((entries[concerned], self.stratum[concerned], starts), shape)
        return (self.stratum[:, None] == np.arange(strata)) * entries[:, None]

    def further(self, u: Floats, later: Floats) -> list[Part]:
        """What multiplying by m/(m − 1) adds."""
        if not self.corrected:
            return []
        excess = np.zeros((len(u), 1))
        excess[self.concerned, 0] = 1 - 1 / self.inflation[self.stratum[self.concerned]]
        rows = self.deviations(u, later) * np.sqrt(excess)
        return [Part(rows, (self.name, "correction"), self.cohort_index.places)]

    def deviations(self, u: Floats, later: Floats, *, centred: bool = True) -> Floats:
        """Rows whose sum of squares is this draw's own variance, Σ (1 − f)(u − ū)².

        ``later`` is each person's weight from later draws, and so how many of the m they stand for.
        It may have a column for each of u's, with 0 for someone whose assay was lost.
        Without ``centred``, it is the variance of tossing a coin for each member instead.
        """
        who = self.concerned
        stratum, stands_for = self.stratum[who], later.reshape(len(u), -1)[who]
        own, share = u[who] / np.where(stands_for > 0, stands_for, 1), 1 - self.fraction
        if centred:
            own, share = own - self.coefficients(u)[stratum], share * self.inflation
        rows = np.zeros_like(u)
        rows[who] = own * np.sqrt(share[stratum, None] * stands_for)
        return rows

    @cached_property
    def inflation(self) -> Floats:
        """Each stratum's m/(m − 1), or 1 if the draw is not ``corrected``."""
        return np.maximum(self.taken, 1) / np.maximum(self.taken - self.corrected, 1)

    def _pull(self) -> Floats:
        return np.asarray(self.fraction[self.stratum] - self.drawn)

    def _total(self, amount: Floats) -> Floats:
        return np.asarray(np.bincount(self.stratum + 1, amount, 2)[1:], dtype=float)


def lost_assays(
    cohort_index: CohortIndex,
    sampled: Bools,
    kind: Ints,
    stratum: Ints,
    kept: Bools | None = None,
    name: str = LOST,
) -> StratifiedSample:
    """The measured as a random draw from the sampled, within each stratum and kind of outcome.

    ``kind`` is 0 for no event. A kind's strata are pooled if one of them has lost all its own.
    ``kept`` marks who was not lost, if they are not just the index's measured.
    """
    measured = sampled & (np.arange(len(sampled)) < cohort_index.measured) if kept is None else kept
    kinds = kind.max() + 1
    cell = stratum * kinds + kind
    cells = cell.max() + 1
    asked, left = (np.bincount(cell[who], minlength=cells) for who in (sampled, measured))
    emptied = np.flatnonzero((asked > 0) & (left == 0))
    if not np.bincount(kind[measured], minlength=kinds)[emptied % kinds].all():
        raise DataError(
            "Everyone sampled with one of the outcomes has a missing value, so nobody can stand "
            "for them. Check the columns that are blank."
        )
    group = np.where(np.isin(kind, emptied % kinds), 0, stratum) * kinds + kind
    return StratifiedSample(
        name, cohort_index, np.where(sampled, group, -1), measured, corrected=True
    )
