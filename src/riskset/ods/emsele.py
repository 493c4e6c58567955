"""The estimated maximum semiparametric empirical likelihood estimator (Ding et al., 2014).

From the random sample come Breslow's Λ_j at its event times t_j, and G_j, the chance of being
uncensored just before t_j. Both are then frozen. With η = x'β and r = exp(η), person i would be a
case in interval k with probability

    P_ik = Σ over t_j in k of G_j [exp(−Λ_{j−1} r_i) − exp(−Λ_j r_i)].

With α_k = log(n_k / (n₀ π_k)), the function to maximise over β and α is

    log PL(β) + Σ_supplement [η_i − Λ(T_i) r_i] − Σ_all log(1 + Σ_k exp(α_k) P_ik) + Σ_k n_k α_k.
"""

from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import lapack

from riskset.data.arrays import Floats
from riskset.data.errors import counted, warn
from riskset.ods.baseline_hazards import Baselines, running_total
from riskset.ods.estimate import Estimate, climb
from riskset.ods.sample import ODSSample

_LARGEST = 300  # exponent


class Frozen:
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
        self.offset = first.point.shift + self.lag @ first.point.beta
        self.extra, self.drawn = sample.extra.nonzero()[0], sample.cases(extra=True)
        self.extra_x = self.x.take(self.extra, axis=1)
        self.reached = self.baselines.times.searchsorted(sample.time[self.extra], side="right")
        self.extra_hazard = self.baselines.cumulative[self.reached]

    def start(self) -> Floats:
        """The first fit's β, and the α of the random sample's own counts."""
        alpha = np.log(self.drawn / self.sample.cases(extra=False))
        return np.concatenate([self.baselines.first.point.beta, alpha])

    def at(self, parameters: Floats) -> "Likelihood":
        """The likelihood at β followed by α."""
        return Likelihood(self, parameters)


class Likelihood:
    """The likelihood at one point.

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

    def __init__(self, frozen: Frozen, parameters: Floats) -> None:
        from riskset.ods import kernels

        self.frozen, self.parameters = frozen, parameters
        terms, people = frozen.x.shape
        beta, alpha = parameters[:terms], parameters[terms:]
        self.partial = frozen.baselines.first.point.model.at(beta)
        self._information = np.zeros((len(parameters), len(parameters)))
        self._information[:terms, :terms] = self.partial.information()

        self.predictor = beta @ frozen.x - frozen.offset
        own = self.predictor[frozen.extra]
        self.risk = np.exp(np.minimum(own, _LARGEST))
        self.expected = frozen.extra_hazard * self.risk
        kernels.add_squares(frozen.extra_x, self.expected, 1.0, self._information)
        by_beta = self.partial.score() + frozen.extra_x @ (1 - self.expected)
        self._gradient: Floats = np.concatenate([by_beta, frozen.drawn], dtype=float)

        self.chances = frozen.baselines.chances(self.predictor)
        self.scale = np.exp(np.minimum(alpha, _LARGEST))
        chances = self.chances.smooth.spread(
            self.chances.series * self.scale[:, None], self.predictor
        )
        self.total, self.pulls = np.empty(people), np.empty((len(parameters), people))
        of_selection = kernels.selection(
            frozen.x, chances, self.total, self.pulls, self._gradient, self._information
        )
        of_supplement = (own - self.expected).sum() + frozen.drawn @ alpha
        self.value = float(self.partial.log_likelihood + of_supplement + of_selection)

    def own_scores(self) -> Floats:
        """Parameter × person: the e of Theorem 2.1, which is 0 in the random sample."""
        frozen, scores = self.frozen, np.zeros_like(self.pulls)
        scores[: len(frozen.x), frozen.extra] = (1 - self.expected) * frozen.extra_x
        return scores

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""
        return self._gradient, self._information


_UNLIKELY = 0.001
_HEAVY = 0.05  # the share of the average event's risk set that is tied with it


def warn_if_unreliable(frozen: Frozen) -> None:
    """Give every warning that applies. Without a supplement the fit is Cox's, and none does."""
    if frozen.sample.extra.any():
        _dependent_censoring(frozen)
        _heavy_ties(frozen)
        _late_cases(frozen)


def _dependent_censoring(frozen: Frozen) -> None:
    """The score test of a Cox model for censoring, in the random sample."""
    sample, null = frozen.sample, frozen.baselines.censoring
    if not null.model.event.any():
        return
    score, information = null.score(), null.information()
    sizes, directions, _ = lapack.dsyev(information)
    seen = np.abs(sizes) > 1e-9 * np.abs(sizes).max()
    statistic = ((score @ directions)[seen] ** 2 / sizes[seen]).sum()
    if special.chdtrc(len(score), statistic) < _UNLIKELY:
        name = sample.names[int(np.argmax(score**2 / np.maximum(np.diag(information), 1e-9)))]
        warn(
            f"In the random sample, censoring depends on the covariates (p < {_UNLIKELY}), above "
            f'all on {name!r}. That biases EMSELE. Use method="weighted".'
        )


def _heavy_ties(frozen: Frozen) -> None:
    model = frozen.baselines.first.point.model
    at_risk = len(model.time) - model.time.searchsorted(model.times)
    share = model.tied @ ((model.tied - 1) / at_risk) / model.tied.sum()
    if share > _HEAVY:
        warn(
            f"The event times are heavily tied: the average event shares its time with {share:.0%} "
            'of those at risk. EMSELE assumes exact times. Use method="grouped" for whole months '
            'or the like, or method="weighted" if there is censoring along the way.'
        )


def _late_cases(frozen: Frozen) -> None:
    last = frozen.baselines.times[-1]
    if late := int((frozen.sample.time[frozen.extra] > last).sum()):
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
