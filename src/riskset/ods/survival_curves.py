"""The hazards of a fit to an outcome-dependent sample, from which its survival curves follow.

The sample comes with no cohort, so a standardised curve is the mean over the random sample. Its
members move that mean both through the fit and by being in it, and their two influences are added
before they are squared. If some lack a covariate, the others with the same outcome stand for them.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from riskset.data.arrays import Floats
from riskset.data.outcome import Outcome
from riskset.design.influence import Influence, Part
from riskset.formula.covariates import Coding
from riskset.formula.new_people import People
from riskset.ods.estimate import Bootstrap, Estimate, FittedHazard
from riskset.ods.sample import OutcomeWeights
from riskset.prediction.baseline_hazard import Hazard, StepHazards
from riskset.prediction.standardisation import Cohorts, FollowUp
from riskset.prediction.survival_curves import Window


class ODSHazards(StepHazards):
    """With errors from each person's whole influence."""

    robust = True

    def __init__(self, coding: Coding, estimate: Estimate) -> None:
        self.coding, self._estimate, sample = coding, estimate, estimate.sample
        outcome = Outcome(None, sample.time, sample.event)
        self.follow_up = FollowUp(coding.fitted, outcome, whole=False, sampled=True)

    def hazard(self, stratum: int) -> Hazard:
        """The hazard of someone whose log ratio is 0."""
        return self._estimate.hazard.baseline

    def relative(self, x: Floats) -> tuple[Floats, Floats]:
        """The covariates from their origin, and their log ratio."""
        return x - self._estimate.hazard.origin, self._estimate.hazard.log_ratios(x)

    def influence(self, stratum: int, g: Floats, robust: bool) -> Influence:
        """On sums of the jumps, and then on the coefficients."""
        estimate = self._estimate
        return self._of_people(np.hstack([estimate.hazard_influence(g), estimate.influence]))

    @property
    def weight(self) -> Floats:
        """0 for the supplement."""
        return self._cohort.weight

    def influence_of_rows(self, by_row: Floats) -> Influence:
        """On weighted sums over the random sample."""
        return self._of_people(self._cohort.influence(by_row))

    @cached_property
    def _cohort(self) -> OutcomeWeights:
        return OutcomeWeights(self._estimate.sample, supplement=False)

    def _of_people(self, influence: Floats) -> Influence:
        sample = self._estimate.sample
        return Influence((Part(sample.deviations(influence), ("ods", id(sample))),))


class BootstrapHazards(ODSHazards):
    """With errors that are the standard deviations of the bootstrap samples' own curves."""

    def __init__(self, coding: Coding, estimate: Estimate, bootstrap: Bootstrap) -> None:
        super().__init__(coding, estimate)
        self._bootstrap = bootstrap

    def cumulative(self, people: People, window: Window) -> tuple[Floats, Floats]:
        """Person × time: the cumulative hazard, and the error that gives survival its spread."""
        hazard = super().cumulative(people, window)[0]
        survival = np.exp(-hazard)
        curves = (refit.survival(people.x, window) for refit, _ in self._refits)
        spread = _standard_deviation(curves, survival)
        return hazard, np.divide(spread, survival, out=np.zeros_like(spread), where=survival > 0)

    def means(self, cohorts: Cohorts, window: Window) -> Floats:
        """Each bootstrap sample is standardised to its own random sample."""

        def means(refit: FittedHazard, weight: Floats, times: Window) -> Floats:
            mean = np.array([weight @ refit.survival(p.x, times) for p in cohorts.people])
            return np.array([mean, mean - mean[0]]) / float(weight.sum())

        found = super().means(cohorts, window)
        for block in self.blocks(len(window)):
            again = (means(*refit, window[block]) for refit in self._refits)
            centre = means(self._estimate.hazard, self.weight, window[block])
            found[1:, :, block] = _standard_deviation(again, centre)
        return found

    @cached_property
    def _refits(self) -> list[tuple[FittedHazard, Floats]]:
        """Each bootstrap sample's hazard, and the weights that it gives the original rows."""
        refits = []
        for rows, estimate in self._bootstrap.refits():
            weight = OutcomeWeights(estimate.sample, supplement=False).weight
            by_row = np.bincount(rows, weight, len(self.weight)).astype(float)
            refits.append((estimate.hazard, by_row))
        return refits


def _standard_deviation(replicates: Iterable[Floats], near: Floats) -> Floats:
    """One replicate at a time. Taking off a value that is ``near`` them all saves digits."""
    count, (total, squares) = 0, np.zeros((2, *near.shape))
    for replicate in replicates:
        count += 1
        total += replicate - near
        squares += (replicate - near) ** 2
    return np.asarray(np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1)))
