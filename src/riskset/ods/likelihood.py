"""The estimated empirical likelihood of Ding et al. (2014), equation (2.8), and its derivatives.

From the random sample come Breslow's Λ_j at its event times t_j, and G_j, the chance of being
uncensored just before t_j. Both are then frozen. With η = x'β and r = exp(η), person i would be a
case in interval k with probability

    P_ik = Σ over t_j in k of G_j [exp(−Λ_{j−1} r_i) − exp(−Λ_j r_i)].

With α_k = log(n_k / (n₀ π_k)), the function to maximise over β and α is

    log PL(β) + Σ_supplement [η_i − Λ(T_i) r_i] − Σ_all log(1 + Σ_k exp(α_k) P_ik) + Σ_k n_k α_k.
"""

import numpy as np

from riskset.data.arrays import Floats
from riskset.ods.baselines import Baselines
from riskset.ods.sample import Sample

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

    def __init__(self, sample: Sample, centre: bool, baselines: Baselines | None = None) -> None:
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
        from riskset.ods import kernel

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
        kernel.add_squares(frozen.extra_x, self.expected, 1.0, self._information)
        by_beta = self.partial.score() + frozen.extra_x @ (1 - self.expected)
        self._gradient: Floats = np.concatenate([by_beta, frozen.drawn], dtype=float)

        self.chances = frozen.baselines.chances(self.predictor)
        self.scale = np.exp(np.minimum(alpha, _LARGEST))
        chances = self.chances.smooth.spread(
            self.chances.series * self.scale[:, None], self.predictor
        )
        self.total, self.pulls = np.empty(people), np.empty((len(parameters), people))
        of_selection = kernel.selection(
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
