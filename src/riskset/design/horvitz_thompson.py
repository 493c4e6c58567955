"""Horvitz-Thompson weights, and the design-based variance of a weighted sum over the measured.

A person's weight is one over their chance of being measured, with a factor for each phase.

Each member of the cohort has an influence on the sum: their own weighted contribution if they were
measured, and whatever they change in the weights. The sum of squares of these influences estimates
the whole variance, of the cohort and of sampling from it. Standard errors agree with R's
``svycoxph`` on ``twophase`` to 1%.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints
from riskset.design.calibration import Calibration
from riskset.design.cohort_index import CohortIndex, Loadings
from riskset.design.influence import Influence, Part
from riskset.design.phases import Phase, StratifiedSample


@dataclass(frozen=True)
class Weighting:
    """The phases that led from a cohort to its measured people, in order, and any calibration.

    ``assayed`` has the arguments of `lost_assays`, whether or not any were lost. If nobody
    stands for a part of the cohort, ``unreached`` says so in a sentence. A calibrated subset
    takes its variance from the ``whole`` sample, whose first people are its own.
    """

    cohort_index: CohortIndex
    phases: tuple[Phase, ...] = ()
    calibration: Calibration | None = None
    assayed: tuple[Bools, Ints, Ints] | None = None
    unreached: str = ""
    whole: "Weighting | None" = None

    @classmethod
    def of_everyone(cls, people: int) -> Self:
        """For independent people who each stand for themselves."""
        return cls(CohortIndex.of_rows(np.arange(people), people))

    @cached_property
    def weight(self) -> Floats:
        """How many members of the cohort each measured person stands for."""
        if self.calibration is not None:
            return self.calibration.weight[: self.cohort_index.measured]
        return self.weight_from(0)

    @property
    def draws(self) -> list[StratifiedSample]:
        """The phases that drew a fixed number from each stratum."""
        return [phase for phase in self.phases if isinstance(phase, StratifiedSample)]

    def by_person(self, by_row: Floats, person: Ints) -> Floats:
        """Add up each measured person's rows."""
        return add_up(by_row, person, self.cohort_index.measured)

    def influence(self, u: Floats, carried: Mapping[str, Floats] | None = None) -> Influence:
        """The whole variance of the column sums of u, the people's weighted contributions.

        ``carried`` gives, for any phase whose weight is on only part of u, that part.
        """
        if self.whole is not None:
            return self.whole.influence(np.pad(u, ((0, len(self.whole.weight) - len(u)), (0, 0))))
        shared, further = [], []
        if self.calibration is not None:
            slopes, u = self.calibration.split(u)
            shared, carried = [slopes], None
        for i, phase in enumerate(self.phases):
            own = (carried or {}).get(phase.name, u)
            shared.append(phase.coefficients(own))
            further += phase.further(own, self.weight_from(i + 1))
        return Influence((Part(np.vstack([u, *shared]), "people", self._loadings), *further))

    def from_sampling(self, u: Floats, carried: Mapping[str, Floats] | None = None) -> Influence:
        """The variance that the draws add to that of the whole cohort's sum."""
        rows = {d.name: self.deviations(d, (carried or {}).get(d.name, u)) for d in self.draws}
        return Influence(
            tuple(Part(own, name, self.cohort_index.places) for name, own in rows.items())
        )

    def deviations(self, draw: StratifiedSample, u: Floats, *, centred: bool = True) -> Floats:
        """Rows whose sum of squares is one draw's variance."""
        later = self.weight_from([phase.name for phase in self.phases].index(draw.name) + 1)
        return draw.deviations(u, later, centred=centred)

    def weight_from(self, first: int) -> Floats:
        """The product of the weights of this phase and those after it."""
        weight = np.ones(self.cohort_index.measured)
        for phase in self.phases[first:]:
            weight *= phase.weight
        return weight

    @cached_property
    def _loadings(self) -> Loadings:
        return self.loadings_for(np.arange(self.cohort_index.measured))

    def loadings_for(self, members: Ints) -> Loadings:
        """For values that are these members' own, and then the coefficients of the weights."""
        blocks = [phase.loadings() for phase in self.phases]
        if self.calibration is not None:
            everyone = np.zeros((len(self.cohort_index.count), self.calibration.cohort.shape[1]))
            everyone[: len(self.cohort_index.row)] = self.calibration.cohort
            blocks.insert(0, everyone)
        if any(map(sparse.issparse, blocks)):
            shared = sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
        else:
            shared = np.concatenate([np.zeros((len(self.cohort_index.count), 0)), *blocks], axis=1)
        return Loadings(self.cohort_index, members, shared)
