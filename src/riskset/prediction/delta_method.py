"""Survival curves with errors by the delta method, for one fit or pooled over imputations.

A person's cumulative hazard is Λ(t) exp(x'β). A model gives its baseline Λ, with the joint
`Influence` on Λ and β, and every error follows from that by the chain rule.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError
from riskset.design.influence import Influence
from riskset.formula.new_people import People
from riskset.inference.coefficients import Columns, normal_intervals
from riskset.inference.probability_intervals import survival_columns
from riskset.inference.rubins_rules import Pooled
from riskset.prediction.standardisation import Cohorts, differences
from riskset.prediction.survival_curves import Curves, Window

NO_RISKS = (
    "The fit has not converged, so it gives no risks. Merge the levels that have no finite "
    "estimate, or remove their term."
)

_FURTHEST = 300  # a log hazard ratio or cumulative hazard, beyond which squares overflow
_BLOCK = 4_000_000  # numbers in one matrix of rows by times


class Hazards(Curves):
    """A fitted baseline hazard in each stratum, and the ratio that covariates give it.

    ``robust`` says whether the fit's variance is a sandwich, or leans on the model.
    """

    robust: bool

    @abstractmethod
    def cumulative_baseline(
        self, stratum: int, window: Window, robust: bool
    ) -> tuple[Floats, Influence]:
        """Λ at each time for a log ratio of 0, and the influence on those and then on β."""

    @abstractmethod
    def relative(self, x: Floats) -> tuple[Floats, Floats]:
        """People's log ratios, after their derivatives in β."""

    @property
    @abstractmethod
    def weight(self) -> Floats:
        """How many of the cohort each fitted row stands for."""

    @abstractmethod
    def influence_of_rows(self, by_row: Floats) -> Influence:
        """On the sums of the fitted rows' weighted contributions, with no help from the model."""

    @staticmethod
    def through(direct: Influence, coefficients: Influence, slope: Floats) -> Influence:
        """The influence on some sums and then on β, from theirs at a fixed β and their slope."""
        p, sums = slope.shape
        return direct.widened(sums + p) + coefficients @ np.hstack([slope, np.eye(p)])

    def ratios(self, x: Floats, offset: Floats) -> Floats:
        """What each person's covariates multiply the hazard by."""
        log_ratio = self.relative(x)[1] + offset
        if np.abs(log_ratio).max() > _FURTHEST:
            raise DataError(
                "Those covariate values, 0 by default, are so far from the data that their hazard "
                'cannot be represented. Give realistic ones, as in at={"age": 60}.'
            )
        return np.asarray(np.exp(log_ratio))

    def blocks(self, count: int) -> Iterator[Ints]:
        """The numbers of some times, a few at once, so that memory stays linear in the cohort."""
        size = int(np.clip(_BLOCK // len(self.follow_up.table.labels), 4, 250))
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def survival(self, people: People, window: Window, level: float) -> Columns:
        """With log-log limits."""
        return survival_columns(*self.cumulative(people, window), level)

    def cumulative(self, people: People, window: Window) -> tuple[Floats, Floats]:
        """Person × time: the cumulative hazard, and its standard error."""
        x, ratio = self.relative(people.x)[0], self.ratios(people.x, people.offset)
        value, variance = np.zeros((2, len(people), len(window)))
        for stratum in np.unique(people.stratum).tolist():
            who = np.flatnonzero(people.stratum == stratum)
            for block in self.blocks(len(window)):
                base, influence = self.cumulative_baseline(stratum, window[block], self.robust)
                joint, n = influence.covariance(), len(block)
                of_ratio = np.einsum("ij,ij->i", x[who] @ joint[n:, n:], x[who])[:, None]
                cross = x[who] @ joint[n:, :n]
                value[np.ix_(who, block)] = base
                variance[np.ix_(who, block)] = (
                    np.diag(joint)[:n] + 2 * base * cross + base**2 * of_ratio
                )
        return ratio[:, None] * value, ratio[:, None] * np.sqrt(np.maximum(variance, 0))

    def standardised(self, cohorts: Cohorts, window: Window, level: float) -> Columns:
        """With log-log limits, and normal ones for the differences."""
        mean, se, difference_se = self.means(cohorts, window)
        columns = survival_columns(*_as_hazard(mean, se), level)
        if len(mean) == 1:
            return columns
        return columns | differences(normal_intervals(mean - mean[0], difference_se, level))

    def means(self, cohorts: Cohorts, window: Window) -> Floats:
        """Setting × time: the mean curve, its error, and that of its difference from the first."""
        weight = self.weight * cohorts.first_rows()
        found = np.zeros((3, len(cohorts.people), len(window)))
        for block in self.blocks(len(window)):
            means = [self._mean(p, weight / weight.sum(), window[block]) for p in cohorts.people]
            less_the_first = means[0][1] @ -np.eye(len(block))
            for i, (mean, influence) in enumerate(means):
                found[0, i, block], found[1, i, block] = mean, influence.se()
                found[2, i, block] = (influence + less_the_first).se() if i else 0
        return found

    def _mean(self, people: People, share: Floats, window: Window) -> tuple[Floats, Influence]:
        """The weighted mean of the people's curves. The fit moves it, and so does who is in it."""
        robust = self.robust or self.follow_up.sampled
        x, ratio = self.relative(people.x)[0], self.ratios(people.x, people.offset)
        curves, influence = np.zeros((len(people), len(window))), Influence()
        for stratum in np.unique(people.stratum).tolist():
            who = people.stratum == stratum
            base, of_fit = self.cumulative_baseline(stratum, window, robust)
            curves[who] = np.exp(-np.outer(ratio[who], base))
            slope = -(share * ratio)[who, None] * curves[who]
            influence += of_fit @ np.vstack([np.diag(slope.sum(axis=0)), x[who].T @ slope * base])
        mean = share @ curves  # exactly 0 if nobody survives, and below, exactly 1 before any event
        mean = np.where(mean < 0.5, mean, 1 - share @ (1 - curves))
        return mean, influence + self.influence_of_rows(share[:, None] * (curves - mean))


class PooledCurves(Curves):
    """The curves of several completed cohorts, pooled as logs of their cumulative hazards."""

    def __init__(self, imputations: Sequence[Hazards], complete_df: float) -> None:
        self.imputations, self.complete_df = imputations, complete_df
        self.coding, self.follow_up = imputations[0].coding, imputations[0].follow_up

    def last_time(self, people: People) -> float:
        """Follow-up is not imputed, so any one of them says."""
        return self.imputations[0].last_time(people)

    def survival(self, people: People, window: Window, level: float) -> Columns:
        """With log-log limits."""
        hazard, se = np.stack([one.cumulative(people, window) for one in self.imputations], axis=1)
        return self._pooled(hazard, se, level)

    def standardised(self, cohorts: Cohorts, window: Window, level: float) -> Columns:
        """Each completed cohort is standardised to itself."""
        means = [
            one.means(Cohorts.of(one.coding, one.follow_up, cohorts.settings), window)
            for one in self.imputations
        ]
        mean, se, difference_se = np.stack(means, axis=1)
        columns = self._pooled(*_as_hazard(mean, se), level)
        if len(cohorts.settings) == 1:
            return columns
        pooled = Pooled.of(mean - mean[:, :1], difference_se**2, self.complete_df)
        centred = columns["survival"] - columns["survival"][0]
        return columns | differences(replace(pooled, estimate=centred).intervals(level))

    def _pooled(self, hazard: Floats, se: Floats, level: float) -> Columns:
        begun = (hazard > 0).all(axis=0)
        hazard = np.where(begun, np.minimum(hazard, np.exp(_FURTHEST)), 1)
        logs = Pooled.of(np.log(hazard), (se / hazard) ** 2, self.complete_df).intervals(level)
        middle, most, least = (
            np.where(begun, np.exp(np.minimum(logs[name], _FURTHEST)), 0.0)
            for name in ("estimate", "upper", "lower")
        )
        survival = np.exp(-middle)
        columns = {"survival": survival, "se": survival * middle * logs["se"]}
        return columns | {"lower": np.exp(-most), "upper": np.exp(-least)}


def _as_hazard(survival: Floats, se: Floats) -> tuple[Floats, Floats]:
    """−log S and its standard error."""
    survival = np.maximum(survival, np.finfo(float).tiny)
    return -np.log(survival), se / survival
