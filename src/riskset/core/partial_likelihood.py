"""Cox's partial likelihood with weights, and its derivatives and residuals.

Row i has an event weight w_i and a risk weight v_i. They are equal in an ordinary weighted fit,
and differ in case-cohort estimators. With r_i = exp(x_i'β) and d events tied at time k,

    log L = Σ_i w_i x_i'β − Σ_k Σ_{l=0}^{d−1} w̄_k log(S_k − f_l D_k),

where S_k sums v r over the risk set and D_k sums it over the tied events. `efron_breslow_ties` has
the f_l and w̄_k, and says what a term is. An offset is part of x_i'β.

Every case-cohort estimator is a choice of rows and risk weights. The score, information and
residuals come from the two sweeps of `risk_sets`. An iteration reads the covariates three times,
and forms nothing as large as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Self

import numpy as np

from riskset.core.efron_breslow_ties import EventTerms, share_out_ties
from riskset.core.risk_sets import RiskSets, kernels
from riskset.core.threads import blocks_of, by_blocks, once, together
from riskset.data.arrays import Floats, for_loops

_TERMS_AT_ONCE = 4096  # so that their means stay in the processor's cache


@dataclass(frozen=True)
class PartialLikelihood(EventTerms):
    """The data of a partial likelihood, with rows in order of their last event time."""

    x: Floats
    event_weight: Floats
    risk_weight: Floats
    offset: Floats | None = None

    @classmethod
    def of(
        cls,
        risk_sets: RiskSets,
        x: Floats,
        event_weight: Floats,
        risk_weight: Floats,
        ties: str,
        offset: Floats | None = None,
    ) -> Self:
        """Set out the terms, for rows already sorted by ``risk_sets.stop``."""
        events = risk_sets.event.nonzero()[0]
        k = risk_sets.stop[events] - 1
        fraction, mean_weight = share_out_ties(k, event_weight[events], ties)
        x, risk_weight = for_loops(x), for_loops(risk_weight)
        event_weight = event_weight * risk_sets.event
        if offset is not None:  # an outlier who is in no risk set must not set the shift
            offset = np.where(risk_sets.first < risk_sets.stop, offset, offset[events].mean())
        return cls(
            risk_sets, events, k, fraction, mean_weight, x, event_weight, risk_weight, offset
        )

    def at(self, beta: Floats) -> "Evaluation":
        """The likelihood and what follows from it at one value of β."""
        return Evaluation(self, beta)

    def no_squares(self) -> Floats:
        """Zeros for `riskset.core.kernels.add_squares` to add to."""
        width = self.x.shape[1]
        return np.zeros((width + 1, width))


class Evaluation:
    """A partial likelihood at one value of β.

    Methods that take ``g``, a number for each event time, multiply that time's contribution by it.
    That gives the derivatives for a covariate x·g(t) without ever building one.

    Attributes
    ----------
    shift
        Subtracted from every x'β, so that the exponential cannot overflow.
    risk
        Per row: v exp(x'β − shift).
    denominator
        Per term: S_k − f_l D_k.
    """

    def __init__(self, model: PartialLikelihood, beta: Floats) -> None:
        self.model, self.beta = model, np.ascontiguousarray(beta)
        self.risk = np.zeros(len(model.x)) if model.offset is None else model.offset.copy()
        at_zero = not self.beta.any()  # where every fit starts, and x need not be read
        self.shift = float(
            self.risk.max() if at_zero else max(by_blocks(self._predict, len(model.x)))
        )
        of_events = sum(by_blocks(self._exponentiate, len(model.x)))
        self._total = model.risk_sets.sum_at_risk(self.risk)
        self.denominator = model.by_term(self._total)
        if len(model.tied_times):
            tied = model.by_time(self.risk.take(model.events))
            self.denominator -= model.fraction * model.by_term(tied)
        self.log_likelihood = -np.inf  # where a risk set has underflowed
        if self.denominator.min() > 1e-280:
            of_risk_sets = (model.mean_weight * np.log(self.denominator)).sum()
            self.log_likelihood = float(of_events - of_risk_sets)

    def _predict(self, rows: slice) -> float:
        """Put some rows' x'β where their risks will be, and give the largest."""
        return float(kernels().add_predictor(self.model.x[rows], self.beta, self.risk[rows]))

    def _exponentiate(self, rows: slice) -> float:
        """Turn those into risks, and give their share of Σ w (x'β − shift)."""
        weights = self.model.risk_weight[rows], self.model.event_weight[rows]
        return float(kernels().exponentiate(self.risk[rows], self.shift, *weights))

    @cached_property
    def hazard(self) -> Floats:
        """Per term: the jump in the cumulative hazard of someone with x'β equal to the shift."""
        return self.model.mean_weight / self.denominator

    @property
    def jumps(self) -> Floats:
        """The same for each event time: Breslow's estimator, or Efron's."""
        return self.model.by_time(self.hazard)

    def expected(self, g: Floats | None = None) -> Floats:
        """Per row: the weighted number of events that the model expects."""
        if g is None:
            return self._expected
        return self.risk * self.experienced(self.model.by_time, self._times(g) * self.hazard)

    def score(self) -> Floats:
        """The gradient of the log likelihood: Σ (observed − expected) x over the rows."""
        return self._derivatives[0]

    def information(self, g: Floats | None = None) -> Floats:
        """Minus the Hessian: the sum over terms of the covariance of x in the risk set."""
        return (self._derivatives if g is None else self._differentiate(g))[1]

    def schoenfeld(self) -> Floats:
        """Per event: x minus the mean of its risk set, averaged over Efron's terms."""
        model = self.model
        mean = self.sum_of_means(1 / np.bincount(model.time_of)[model.time_of])
        residuals: Floats = model.x.take(model.events, axis=0) - model.by_term(mean)
        return residuals

    def event_scores(self, g: Floats | None = None) -> Floats:
        """Per event: what it adds to the score by happening."""
        weight = self._times(g) * self.model.event_weight[self.model.events]
        return weight[:, None] * self.schoenfeld()

    def risk_scores(self, g: Floats | None = None) -> Floats:
        """Per row: what it adds to the score by being in risk sets."""
        scores = self.experienced(self.sum_of_means, self._times(g) * self.hazard)
        scores *= self.risk[:, None]
        scores -= self.expected(g)[:, None] * self.model.x
        return scores

    def scores(self, g: Floats | None = None) -> Floats:
        """Per row: its whole weighted contribution to the score."""
        scores = self.risk_scores(g)
        scores[self.model.events] += self.event_scores(g)
        return scores

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats]:
        return self._differentiate(None)

    def _differentiate(self, g: Floats | None) -> tuple[Floats, Floats]:
        """The score, and the information as Σ expected x x' less the squares of the means."""
        model = self.model
        expected = once(partial(self.expected, g))  # found while the means are being swept

        def of_rows(rows: slice) -> Floats:
            sums = model.no_squares()
            kernels().add_squares(model.x[rows], expected()[rows], model.event_weight[rows], sums)
            return sums

        jobs = [partial(of_rows, rows) for rows in blocks_of(len(model.x))]
        means, *shares = together([partial(self._squared_means, g), *jobs], len(model.x))
        sums = reduce(np.add, shares)
        return sums[-1], sums[:-1] - means[:-1]

    def _squared_means(self, g: Floats | None) -> Floats:
        """Σ w̄ m m' over the terms, where m is a term's mean of x, in one sweep."""
        model = self.model
        squares, end = model.no_squares(), len(model.events)
        weight = model.mean_weight if g is None else model.mean_weight * self._times(g)
        per_term = model.events, model.time_of, model.fraction, self.denominator, weight
        times_at_once = max(_TERMS_AT_ONCE * len(model.risk_sets.time) // end, 1)
        for start, sums in model.risk_sets.sums_from_the_end(self.risk, model.x, times_at_once):
            terms = slice(int(model.time_of.searchsorted(start)), end)
            own, most = [values[terms] for values in per_term], end - terms.start
            rows, weights = np.empty((most, model.x.shape[1])), np.empty(most)
            filled = kernels().pooled_means(sums, start, model.x, self.risk, *own, rows, weights)
            kernels().add_squares(rows[:filled], weights, weights, squares)
            end = terms.start
        return squares

    @cached_property
    def _expected(self) -> Floats:
        return self.risk * self.experienced(self.model.by_time, self.hazard)

    @cached_property
    def _inflation(self) -> Floats:
        """Per term: S_k over the denominator."""
        return self.model.by_term(self._total) / self.denominator

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Σ v r x / S_k over each risk set, and over the events alone at each tied time.

        A term's mean of x is (first − f_l · second) times its inflation, so nothing as large as
        the events by the covariates need be formed.
        """
        model = self.model
        mean = model.risk_sets.sum_at_risk(self.risk, model.x)
        mean /= self._total[:, None]
        if not len(model.tied_times):
            return mean, mean[:0]
        return mean, model.sum_tied(self.risk, model.x) / self._total[model.tied_times, None]

    def sum_of_means(self, factor: Floats) -> Floats:
        """Per time: the sum over its terms of a factor times the term's mean of x."""
        model, (mean, tied) = self.model, self._moments
        factor = factor * self._inflation
        sums = model.by_time(factor)[:, None] * mean
        if not len(model.tied_times):
            return sums
        taken = model.by_time(factor * model.fraction)[model.tied_times]
        sums[model.tied_times] -= taken[:, None] * tied
        return sums

    def _times(self, g: Floats | None) -> Floats | float:
        return 1.0 if g is None else g[self.model.time_of]

    def experienced(self, by_time: Callable[[Floats], Floats], per_term: Floats) -> Floats:
        """Per row: the sum of the terms it is at risk for, a tied event counting 1 − f_l."""
        model = self.model
        sums = model.risk_sets.sum_while_at_risk(by_time(per_term))
        if len(model.tied_times):
            sums[model.events] -= model.by_term(by_time(model.fraction * per_term))
        return sums
