"""Survival curves from joint posterior draws of the baseline hazard and the coefficients."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from riskset.data.arrays import Floats, Ints
from riskset.formula.new_people import People
from riskset.inference.coefficients import Columns
from riskset.inference.posterior import posterior_intervals
from riskset.prediction.standardisation import Cohorts, differences
from riskset.prediction.survival_curves import Curves, Window

_FURTHEST = 300  # of a log hazard ratio
_BLOCK = 1_000_000  # numbers in one array of people by times by draws


class PosteriorCurves(Curves):
    """Each draw gives a person one curve. People who are alike share the work."""

    @property
    @abstractmethod
    def coefficients(self) -> Floats:
        """Draw × coefficient."""

    @abstractmethod
    def cumulative_baseline(self, window: Window) -> Floats:
        """Stratum × time × draw: the cumulative hazard of someone whose `rows` are 0."""

    def rows(self, people: People) -> Floats:
        """Each person's log ratio as a combination of the coefficients, without any offset."""
        return people.x

    def survival(self, people: People, window: Window, level: float) -> Columns:
        """The posterior's mean, sd and equal-tailed interval."""
        kinds, kind = np.unique(self._described(people), axis=0, return_inverse=True)
        baseline = self.cumulative_baseline(window)
        blocks = [
            survival_intervals(self._draws(kinds[block], baseline), level)
            for block in _blocks(len(kinds), baseline)
        ]
        return {name: np.vstack([b[name] for b in blocks])[kind.ravel()] for name in blocks[0]}

    def standardised(self, cohorts: Cohorts, window: Window, level: float) -> Columns:
        """The same for `standardised_draws`."""
        means = self.standardised_draws(cohorts, window)
        columns = survival_intervals(means, level)
        if len(means) == 1:
            return columns
        return columns | differences(posterior_intervals(means - means[0], level))

    def mean_draws(self, people: People, window: Window) -> Floats:
        """Time × draw: the mean of the curves of just these people."""
        kinds, counts = np.unique(self._described(people), axis=0, return_counts=True)
        baseline = self.cumulative_baseline(window)
        total = np.zeros(baseline.shape[1:])
        for block in _blocks(len(kinds), baseline):
            total += np.tensordot(counts[block], self._draws(kinds[block], baseline), 1)
        return total / len(people)

    def standardised_draws(self, cohorts: Cohorts, window: Window) -> Floats:
        """Setting × time × draw: the mean curve, with the people weighted by a Bayesian bootstrap.

        The weights allow for the cohort's mix of covariates, and are the same in every call.
        """
        first = cohorts.first_rows()
        described = np.stack([self._described(people)[first] for people in cohorts.people], axis=1)
        kinds, counts = np.unique(described, axis=0, return_counts=True)
        baseline, rng = self.cumulative_baseline(window), np.random.default_rng(1)
        totals = np.zeros((len(cohorts.people), *baseline.shape[1:]))
        weights = np.zeros(baseline.shape[2])
        for block in _blocks(len(kinds), baseline):
            weight = rng.gamma(counts[block, None], size=(len(block), len(weights)))
            weights += weight.sum(axis=0)
            for setting, total in enumerate(totals):
                draws = self._draws(kinds[block, setting], baseline)
                total += np.einsum("id,itd->td", weight, draws)
        return totals / weights

    def _described(self, people: People) -> Floats:
        return np.column_stack([people.stratum, people.offset, self.rows(people)])

    def _draws(self, described: Floats, baseline: Floats) -> Floats:
        """Person × time × draw."""
        log_ratio = described[:, 1:2] + described[:, 2:] @ self.coefficients.T
        ratio = np.exp(np.minimum(log_ratio, _FURTHEST))
        return np.asarray(np.exp(-baseline[described[:, 0].astype(np.intp)] * ratio[:, None]))


def survival_intervals(draws: Floats, level: float) -> Columns:
    """``survival``, ``se``, ``lower`` and ``upper``, from draws along the last axis."""
    columns = posterior_intervals(draws, level)
    return {"survival": columns.pop("estimate"), **columns}


def _blocks(people: int, baseline: Floats) -> Iterator[Ints]:
    size = max(_BLOCK // baseline[0].size, 1)
    return (np.arange(start, min(start + size, people)) for start in range(0, people, size))
