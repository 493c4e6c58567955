"""The estimated maximum semiparametric empirical likelihood estimator, and its two variances."""

from functools import cached_property

import numpy as np

from riskset.data.arrays import Floats
from riskset.ods.baselines import Baselines, running_total
from riskset.ods.estimate import Estimate, climb
from riskset.ods.likelihood import Frozen
from riskset.ods.sample import Sample


class Emsele(Estimate):
    """The maximum of `riskset.ods.likelihood`. Another fit to the sample may lend its baselines.

    A member of the random sample moves the estimate in four ways: through the partial likelihood,
    through the selection term, through Λ and the first fit behind it, and through G. A supplemental
    case moves it through its own term and the selection term. Theorem 2.1 leaves out Λ and G, and
    takes the other ways to be uncorrelated.
    """

    def __init__(
        self, sample: Sample, centre: bool = True, baselines: Baselines | None = None
    ) -> None:
        self.sample, self.frozen = sample, Frozen(sample, centre, baselines)
        self.baselines = self.frozen.baselines
        self.top, information = climb(self.frozen.at, self.frozen.start())
        self._scale, terms = self.baselines.first.scale, len(self.frozen.x)
        beta, alpha = self.top.parameters[:terms], self.top.parameters[terms:]
        self.coefficients = beta / self._scale
        self.log_probability = np.log(self.frozen.drawn / len(self.baselines.rows)) - alpha
        bread = np.linalg.inv(information)
        self._beta_bread, self._alpha_bread = bread[:terms] / self._scale[:, None], bread[terms:]

    @cached_property
    def influence(self) -> Floats:  # type: ignore[override]
        """Person × coefficient."""
        return (self._beta_bread @ self._scores).T

    @cached_property
    def probability_influence(self) -> Floats:  # type: ignore[override]
        """Person × interval."""
        return -(self._alpha_bread @ self._scores).T

    def theorem_covariance(self) -> Floats:
        """The covariance of the coefficients by Theorem 2.1."""
        terms, top = len(self._scale), self.top
        meat = self.sample.variance(top.own_scores().T) + self.sample.variance(top.pulls.T)
        meat[:terms, :terms] += top.partial.information()
        return self._beta_bread @ meat @ self._beta_bread.T

    def cumulative_hazard(self, x: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The random sample's Λ, times the hazard ratio of the whole sample's β."""
        baselines, relative = self.baselines, x - self.frozen.origin
        risk = np.exp(relative @ self.coefficients - self.frozen.offset)
        value = risk * baselines.cumulative[baselines.times.searchsorted(times, side="right")]
        influence = np.outer(self.influence @ relative, value)
        counted = risk * (baselines.times <= times[:, None])
        influence[baselines.rows] += self._through_hazard(counted).T
        return value, influence

    @cached_property
    def _scores(self) -> Floats:
        """Parameter × person: all that each person adds to the gradient."""
        top = self.top
        of_random = np.zeros((len(top.parameters), len(self.baselines.rows)))
        of_random[: len(self._scale)] = top.partial.scores()
        if len(self.sample.edges):
            by_cumulative, by_uncensored = self._sensitivities()
            of_random += self._through_hazard(_from_the_end(by_cumulative)[:, :-1])
            of_random += self._through_censoring(by_uncensored)
        scores = top.own_scores()
        scores[:, self.baselines.rows] = of_random
        return scores - top.pulls

    def _sensitivities(self) -> tuple[Floats, Floats]:
        """Parameter × time: the gradient's derivatives in each Λ_j, and in each log G_j.

        When the P_ik and their slopes change, the gradient changes by the sum over people and
        intervals of exp(α_k) / D times (pulls − the unit vector of α_k) dP_ik − x dP'_ik.
        """
        top, frozen, baselines = self.top, self.frozen, self.baselines
        terms, size, chances = len(self._scale), len(top.parameters), top.chances
        by_person = np.concatenate([top.pulls, frozen.x, np.ones((1, len(top.total)))]) / top.total
        at_nodes = chances.smooth.gather(by_person, top.predictor)
        # Sums over the people of each of those rows times exp(−Λ_j r), by 1, r and r² Λ_j.
        of_pulls, of_x, of_one = slice(size), slice(size, -1), -1
        plain = at_nodes @ chances.survivals
        once = at_nodes * chances.risk @ chances.survivals
        twice = at_nodes[of_x] * chances.risk**2 @ chances.survivals * baselines.cumulative

        coefficients = top.scale[:, None] * baselines.coefficients
        change = -once[of_pulls]
        change[:terms] += once[of_x] - twice
        by_cumulative = coefficients.sum(axis=0) * change
        by_cumulative[terms:] += coefficients * once[of_one]
        for row, own in zip(by_cumulative, top.risk * frozen.extra_x, strict=False):
            row -= np.bincount(frozen.reached, own, len(row))

        weights = top.scale[:, None] * baselines.weights
        plain[:terms] += baselines.cumulative * once[of_x]
        falls = plain[:, :-1] - plain[:, 1:]
        by_uncensored = weights.sum(axis=0) * falls[of_pulls]
        by_uncensored[terms:] -= weights * falls[of_one]
        return by_cumulative[:, 1:], by_uncensored

    def _through_hazard(self, g: Floats) -> Floats:
        """The random sample's influence on Σ_j g_j ΔΛ_j, for g as sum × time."""
        point = self.baselines.first.point
        slope = -(point.mean + self.frozen.lag[:, None]) * point.jump @ g.T
        through_beta = np.linalg.solve(point.information(), slope).T @ point.scores()
        return np.asarray(point.integral(g / point.total) + through_beta)

    def _through_censoring(self, by_uncensored: Floats) -> Floats:
        """The random sample's influence through Nelson and Aalen's estimate of G."""
        censoring = self.baselines.censoring
        later = self.baselines.times.searchsorted(censoring.model.times, side="right")
        by_jump = -_from_the_end(by_uncensored).take(later, axis=1)
        return censoring.integral(by_jump / censoring.total)


def _from_the_end(values: Floats) -> Floats:
    """The sum of each column and all after it, followed by a column of zeros."""
    return running_total(values[:, ::-1])[:, ::-1]
