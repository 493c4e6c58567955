"""The estimated maximum semiparametric empirical likelihood estimator (Ding et al., 2014).

From the random sample come Breslow's Λ_j at its event times t_j, and G_j, the chance of being
uncensored just before t_j. Both are then held fixed. With η = x'β and r = exp(η), person i would
be a case in interval k with probability

    P_ik = Σ over t_j in k of G_j [exp(−Λ_{j−1} r_i) − exp(−Λ_j r_i)].

With α_k = log(n_k / (n₀ π_k)), the function to maximise over β and α is

    log PL(β) + Σ_supplement [η_i − Λ(T_i) r_i] − Σ_all log(1 + Σ_k exp(α_k) P_ik) + Σ_k n_k α_k.
"""

from functools import cached_property

import numpy as np
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import counted, warn
from riskset.ods.baseline_hazards import Baselines, running_total
from riskset.ods.estimate import Estimate, FittedHazard, maximum
from riskset.ods.sample import ODSSample
from riskset.prediction.baseline_hazard import Hazard, hazard_sums

_LARGEST = 300  # exponent
_UNLIKELY = 0.001  # a p-value
_HEAVY = 0.05  # the share of the average event's risk set that is tied with it


class EmseleModel:
    """The whole sample, measured against the random sample's `Baselines`.

    Attributes
    ----------
    origin, x, offset
        The predictor is ``β @ x − offset``, where covariate × person x is measured from the origin
        in the first fit's units. The offset only rescales Λ.
    extra, drawn
        The rows of the supplemental cases, and how many each interval has.
    extra_x, reached, extra_hazard
        For each of those: x, the j of the last event time at or before their own, and Λ_j.
    """

    def __init__(self, sample: ODSSample, centre: bool, baselines: Baselines | None = None) -> None:
        self.sample, self.baselines = sample, baselines or Baselines(sample)
        first = self.baselines.first
        self.origin = np.zeros(len(first.scale))
        if centre:
            self.origin = ~sample.extra @ sample.x / len(first.order)
        self.x = np.subtract(sample.x.T, self.origin[:, None], order="C") / first.scale[:, None]
        self.lag = (first.centre - self.origin) / first.scale
        self.offset = first.point.shift + float(self.lag @ first.point.beta)
        self.extra, self.drawn = sample.extra.nonzero()[0], sample.cases(extra=True)
        self.extra_x = self.x.take(self.extra, axis=1)
        self.reached = self.baselines.times.searchsorted(sample.time[self.extra], side="right")
        self.extra_hazard = self.baselines.cumulative[self.reached]

    def start(self) -> Floats:
        """The first fit's β, and the α of the random sample's own counts."""
        alpha = np.log(self.drawn / self.sample.cases(extra=False))
        return np.concatenate([self.baselines.first.point.beta, alpha])

    def at(self, parameters: Floats) -> "EmseleLikelihood":
        """The likelihood at β followed by α."""
        return EmseleLikelihood(self, parameters)


class EmseleLikelihood:
    """The likelihood at one point. ``beta`` holds all the parameters: β, and then α.

    Attributes
    ----------
    scale
        Per interval: exp(α_k), how much more likely the design is to take one of its cases.
    total, pulls
        Per person: D = 1 + Σ_k exp(α_k) P_ik. Parameter × person: the gradient of log D, which is
        minus the g of Theorem 2.1, up to a constant within each sample.
    risk, expected
        Per supplemental case: r, and Λ(T) r.
    """

    def __init__(self, model: EmseleModel, parameters: Floats) -> None:
        self.model, self.beta = model, parameters
        beta, alpha = parameters[: len(model.x)], parameters[len(model.x) :]
        first = model.baselines.first.point
        self.partial = first if (beta == first.beta).all() else first.model.at(beta)

        self.predictor = beta @ model.x - model.offset
        own = self.predictor[model.extra]
        self.risk = np.exp(np.minimum(own, _LARGEST))
        self.expected = model.extra_hazard * self.risk
        of_supplement = (own - self.expected).sum() + model.drawn @ alpha

        self.chances = chances = model.baselines.chances(self.predictor)
        self.scale = np.exp(np.minimum(alpha, _LARGEST))
        scaled = chances.smooth.spread(chances.series * self.scale[:, None], self.predictor)
        self.total = 1 + np.maximum(scaled[0].sum(axis=0), 0)
        self._shares = scaled / self.total  # exp(α_k) P_ik / D, and with P_ik's derivatives in η
        self.pulls = np.concatenate([self._shares[1].sum(axis=0) * model.x, self._shares[0]])
        of_selection = -np.log(self.total).sum()
        self.log_likelihood = float(self.partial.log_likelihood + of_supplement + of_selection)

    def own_scores(self) -> Floats:
        """Parameter × person: the e of Theorem 2.1, which is 0 in the random sample."""
        model, scores = self.model, np.zeros_like(self.pulls)
        scores[: len(model.x), model.extra] = (1 - self.expected) * model.extra_x
        return scores

    def score(self) -> Floats:
        """The gradient."""
        by_beta = self.partial.score() + self.model.extra_x @ (1 - self.expected)
        return np.asarray(np.concatenate([by_beta, self.model.drawn]) - self.pulls.sum(axis=1))

    def information(self) -> Floats:
        """Minus the Hessian."""
        x, extra_x, (share, slope, bend) = self.model.x, self.model.extra_x, self._shares
        beta, alpha, cross = slice(len(x)), slice(len(x), None), slope @ x.T
        information = np.empty((len(self.beta), len(self.beta)))
        information[beta, beta] = self.partial.information() + extra_x * self.expected @ extra_x.T
        information[beta, beta] += x * bend.sum(axis=0) @ x.T
        information[alpha, beta], information[beta, alpha] = cross, cross.T
        information[alpha, alpha] = np.diag(share.sum(axis=1))
        return np.asarray(information - self.pulls @ self.pulls.T)


def warn_if_unreliable(model: EmseleModel) -> None:
    """Give every warning that applies. Without a supplement the fit is Cox's, and none does."""
    if model.sample.extra.any():
        _dependent_censoring(model)
        _heavy_ties(model)
        _late_cases(model)


def _dependent_censoring(model: EmseleModel) -> None:
    """The score test of a Cox model for censoring, in the random sample."""
    sample, null = model.sample, model.baselines.censoring
    if null is None:
        return
    score, information = null.score(), null.information()
    sizes, directions = np.linalg.eigh(information)
    seen = np.abs(sizes) > 1e-9 * np.abs(sizes).max()
    statistic = ((score @ directions)[seen] ** 2 / sizes[seen]).sum()
    if special.chdtrc(len(score), statistic) < _UNLIKELY:
        name = sample.names[int(np.argmax(score**2 / np.maximum(np.diag(information), 1e-9)))]
        warn(
            f"In the random sample, censoring depends on the covariates (p < {_UNLIKELY}), above "
            f'all on {name!r}. That biases EMSELE. Use method="weighted".'
        )


def _heavy_ties(model: EmseleModel) -> None:
    cox = model.baselines.first.point.model
    tied, at_risk = np.bincount(cox.time_of), cox.risk_sets.sum_at_risk(cox.risk_weight)
    share = tied @ ((tied - 1) / at_risk) / tied.sum()
    if share > _HEAVY:
        warn(
            f"The event times are heavily tied: the average event shares its time with {share:.0%} "
            'of those at risk. EMSELE assumes exact times. Use method="grouped" for whole months '
            'or the like, or method="weighted" if there is censoring along the way.'
        )


def _late_cases(model: EmseleModel) -> None:
    last = model.baselines.times[-1]
    if late := int((model.sample.time[model.extra] > last).sum()):
        warn(
            f"The random sample's last event is at {last:g}, and its baseline hazard "
            f"stops there, ahead of {counted(late, 'supplemental case')}. That can inflate the log "
            "hazard ratios by several percent. End the last interval earlier, leaving out the "
            'supplemental cases beyond it, or use method="weighted".'
        )


class Emsele(Estimate):
    """The maximum of `riskset.ods.emsele`. Another fit to the sample may lend its baselines.

    A member of the random sample moves the estimate in four ways: through the partial likelihood,
    through the selection term, through Λ and the first fit behind it, and through G. A supplemental
    case moves it through its own term and the selection term. Theorem 2.1 leaves out Λ and G, and
    takes the other ways to be uncorrelated.
    """

    def __init__(
        self, sample: ODSSample, centre: bool = True, baselines: Baselines | None = None
    ) -> None:
        self.sample, self.model = sample, EmseleModel(sample, centre, baselines)
        self.baselines = self.model.baselines
        top = maximum(self.model.at, self.model.start())
        self.top, self._scale, terms = top.point, self.baselines.first.scale, len(self.model.x)
        beta, alpha = self.top.beta[:terms], self.top.beta[terms:]
        self.coefficients = beta / self._scale
        self.log_probability = np.log(self.model.drawn / len(self.baselines.rows)) - alpha
        bread = np.linalg.inv(top.information)
        self._beta_bread, self._alpha_bread = bread[:terms] / self._scale[:, None], bread[terms:]
        last = sample.time[self.baselines.rows[-1]]
        baseline = Hazard(self.baselines.times, self.baselines.first.point.jumps, last)
        self.hazard = FittedHazard(
            baseline, self.coefficients, self.model.origin, self.model.offset
        )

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

    def hazard_influence(self, g: Floats) -> Floats:
        """The baseline is the random sample's own, so the supplement has none."""
        influence = np.zeros((len(self.sample.time), g.shape[1]))
        influence[self.baselines.rows] = self._through_hazard(g.T).T
        return influence

    @cached_property
    def _scores(self) -> Floats:
        """Parameter × person: all that each person adds to the gradient."""
        top = self.top
        of_random = np.zeros((len(top.beta), len(self.baselines.rows)))
        of_random[: len(self._scale)] = top.partial.scores().T
        if len(self.sample.edges):
            by_cumulative, by_uncensored = self._sensitivities()
            of_random += self._through_hazard(_from_the_end(by_cumulative)[:, :-1])
            of_random += self._through_censoring(by_uncensored)
        scores = top.own_scores()
        scores[:, self.baselines.rows] = of_random
        return np.asarray(scores - top.pulls)

    def _sensitivities(self) -> tuple[Floats, Floats]:
        """Parameter × time: the gradient's derivatives in each Λ_j, and in each log G_j.

        When the P_ik and their slopes change, the gradient changes by the sum over people and
        intervals of exp(α_k) / D times (pulls − the unit vector of α_k) dP_ik − x dP'_ik.
        """
        top, model, baselines = self.top, self.model, self.baselines
        terms, size, chances = len(self._scale), len(top.beta), top.chances
        by_person = np.concatenate([top.pulls, model.x, np.ones((1, len(top.total)))]) / top.total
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
        for row, own in zip(by_cumulative, top.risk * model.extra_x, strict=False):
            row -= np.bincount(model.reached, own, len(row))

        weights = top.scale[:, None] * baselines.weights
        plain[:terms] += baselines.cumulative * once[of_x]
        falls = plain[:, :-1] - plain[:, 1:]
        by_uncensored = weights.sum(axis=0) * falls[of_pulls]
        by_uncensored[terms:] -= weights * falls[of_one]
        return by_cumulative[:, 1:], by_uncensored

    def _through_hazard(self, g: Floats) -> Floats:
        """The random sample's influence on Σ_j g_j ΔΛ_j, for g as sum × time."""
        first = self.baselines.first
        sums = hazard_sums(first.point, g.T)
        slope = sums.slope - np.outer(self.model.lag, sums.value)
        return (sums.by_row + first.point.scores() @ np.linalg.solve(first.information, slope)).T

    def _through_censoring(self, by_uncensored: Floats) -> Floats | float:
        """The random sample's influence through Nelson and Aalen's estimate of G."""
        if (censoring := self.baselines.censoring) is None:
            return 0.0
        later = self.baselines.times.searchsorted(censoring.model.risk_sets.time, side="right")
        return hazard_sums(censoring, -_from_the_end(by_uncensored).T[later]).by_row.T


def _from_the_end(values: Floats) -> Floats:
    """The sum of each column and all after it, followed by a column of zeros."""
    return running_total(values[:, ::-1])[:, ::-1]
