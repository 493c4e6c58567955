"""The estimated empirical likelihood of Ding et al. (2014), equation (2.8), and its derivatives.

From the random sample come Breslow's Λ_j at its event times t_j, and G_j, the chance of being
uncensored just before t_j. Both are then frozen. With η = x'β and r = exp(η), person i would be a
case in interval k with probability

    P_ik = Σ over t_j in k of G_j [exp(−Λ_{j−1} r_i) − exp(−Λ_j r_i)].

With α_k = log(n_k / (n₀ π_k)), the function to maximise over β and α is

    log PL(β) + Σ_supplement [η_i − Λ(T_i) r_i] − Σ_all log(1 + Σ_k exp(α_k) P_ik) + Σ_k n_k α_k.
"""

from functools import cached_property

import numpy as np

from riskset.core.fitting import fit_partial_likelihood
from riskset.core.risksets import RiskSets
from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.intervals import interval_of
from riskset.data.outcome import Outcome
from riskset.ods.estimate import require_finite
from riskset.ods.sample import Sample
from riskset.ods.smooth import Interpolation


class Frozen:
    """What is taken from the random sample alone.

    Attributes
    ----------
    first
        Its Cox fit. ``random`` gives the sample's row for each of that fit's sorted rows.
    origin, x, offset
        The predictor is ``x @ β − offset``, where x is measured from the origin in the first fit's
        units. The offset only rescales Λ.
    cumulative
        Λ_0 = 0, Λ_1, and so on.
    reached
        For each person, the j of the last event time at or before their own.
    weights
        Time × interval: G_j where t_j is in the interval, and otherwise 0.
    """

    def __init__(self, sample: Sample, centre: bool) -> None:
        self.sample, rows = sample, np.flatnonzero(~sample.extra)
        time, event, ones = sample.time[rows], sample.event[rows], np.ones(len(rows))
        try:
            self.first = first = fit_partial_likelihood(
                RiskSets.of(Outcome(None, time, event)),
                sample.x[rows],
                sample.names,
                event_weight=ones,
                risk_weight=ones,
                ties="breslow",
            )
        except DataError as error:
            raise DataError(
                f"EMSELE starts from the random sample alone. There, {error}"
            ) from error
        require_finite(first, sample, "in the random sample", 'Use method="weighted".')
        self.random, model = rows[first.order], first.point.model
        self.origin = sample.x[rows].mean(axis=0) if centre else np.zeros(len(first.scale))
        self.x = (sample.x - self.origin) / first.scale
        self.lag = (first.centre - self.origin) / first.scale
        self.offset = first.point.shift + self.lag @ first.point.beta
        self.times = model.risk_sets.time
        self.cumulative = np.append(0, np.cumsum(model.by_time(first.point.hazard)))
        self.reached = np.searchsorted(self.times, sample.time, side="right")

        self.censorings, count = np.unique(time[~event], return_counts=True)
        self.uncensored = len(time) - np.searchsorted(np.sort(time), self.censorings)
        self.censoring_hazard = count / self.uncensored
        lost = np.append(0, np.cumsum(self.censoring_hazard))
        still = np.exp(-lost[np.searchsorted(self.censorings, self.times)])
        interval = interval_of(Outcome(None, self.times, self.times >= 0), sample.edges)
        self.weights = still[:, None] * (interval[:, None] == np.arange(len(sample.edges)))

    @cached_property
    def coefficients(self) -> Floats:
        """The C for which P_ik = Σ_j C_jk exp(−Λ_j r_i), from j = 0."""
        return np.asarray(np.diff(self.weights, axis=0, prepend=0, append=0))

    def start(self) -> Floats:
        """The first fit's β, and the α of the random sample's own counts."""
        alpha = np.log(self.sample.cases(extra=True) / self.sample.cases(extra=False))
        return np.append(self.first.point.beta, alpha)

    def at(self, parameters: Floats) -> "Likelihood":
        """The likelihood at β followed by α."""
        return Likelihood(self, parameters)


class Likelihood:
    """The likelihood at one point.

    Attributes
    ----------
    hazards
        Node × time: Λ_j r at each node of the interpolation.
    total
        Per person: D = 1 + Σ_k exp(α_k) P_ik.
    share, slope, bend
        Person × interval: exp(α_k) / D times P_ik, and times its two derivatives in η.
    """

    def __init__(self, frozen: Frozen, parameters: Floats) -> None:
        self.frozen, self.parameters, sample = frozen, parameters, frozen.sample
        beta, alpha = np.split(parameters, [frozen.x.shape[1]])
        self.partial = frozen.first.point.model.at(beta)
        eta = frozen.x @ beta - frozen.offset
        # Beyond these limits the event comes never, or at once, whatever the predictor.
        flat = -np.log(frozen.cumulative[[-1, 1]]) + np.array([-30, 4])
        self.smooth = Interpolation(np.clip(eta, *flat))
        self.hazards = h = np.exp(self.smooth.nodes)[:, None] * frozen.cumulative
        self.survivals = np.exp(-h)
        once = -h * self.survivals
        tables = [f @ frozen.coefficients for f in (self.survivals, once, (1 - h) * once)]
        scaled = self.smooth.spread(np.hstack(tables)) * np.tile(self.scale(alpha), 3)
        self.total = 1 + np.maximum(scaled[:, : len(alpha)].sum(axis=1), 0)
        self.share, self.slope, self.bend = np.split(scaled / self.total[:, None], 3, axis=1)
        self.risk = np.exp(np.minimum(eta, 300)) * sample.extra
        self.expected = frozen.cumulative[frozen.reached] * self.risk
        self.value = float(
            self.partial.log_likelihood
            + (eta @ sample.extra - self.expected.sum())
            - np.log(self.total).sum()
            + sample.cases(extra=True) @ alpha
        )

    @staticmethod
    def scale(alpha: Floats) -> Floats:
        """How much more likely the design is to take a case of each interval."""
        return np.exp(np.minimum(alpha, 300))

    def own_scores(self) -> Floats:
        """Person × parameter: the e of Theorem 2.1, which is 0 in the random sample."""
        frozen = self.frozen
        return np.hstack(
            [(frozen.sample.extra - self.expected)[:, None] * frozen.x, 0 * self.share]
        )

    def selection_scores(self) -> Floats:
        """Person × parameter: the g of Theorem 2.1, up to a constant within each sample."""
        return -np.hstack([self.slope.sum(axis=1, keepdims=True) * self.frozen.x, self.share])

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""
        x, pull = self.frozen.x, self.slope.sum(axis=1)
        gradient = (self.own_scores() + self.selection_scores()).sum(axis=0)
        gradient += np.append(self.partial.score(), self.frozen.sample.cases(extra=True))
        curvature = self.expected + self.bend.sum(axis=1) - pull**2
        cross = x.T @ (self.slope - pull[:, None] * self.share)
        information = [
            [self.partial.information() + x.T * curvature @ x, cross],
            [cross.T, np.diag(self.share.sum(axis=0)) - self.share.T @ self.share],
        ]
        return gradient, np.block(information)
