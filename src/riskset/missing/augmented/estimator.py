"""The augmented estimating equation, its solution and its variance.

At the weighted estimate, the sample's proxies have some score t, where the sample itself has none.
The augmented estimate is the β at which the whole cohort's proxies have that same score:

    U_cohort(β) − Q (β − β_weighted) = t.

The weighted sample estimates the cohort's totals whatever the proxies are, so β_weighted solves
this in the limit, and a wrong working model costs only precision. To first order it is the usual
augmented estimator, β_weighted + I⁻¹ (U_cohort − t). Solving it does not overshoot where a few
people carry much of the risk, and unlike the augmented equation in full it has no negative weights,
so its likelihood is concave. Q is the information in the spread of people about their proxies.

A sampled person with a large weight and a high risk draws the fit towards themselves. That hides
part of their influence from the sandwich, and on average it biases the estimate. Both effects
follow from seeing each person as a Poisson count with mean e and covariates d, measured from the
means of their risk sets. Their leverage is

    h = (1 − π) (e d'I⁻¹d + s),

where π is their chance of being measured and s is their mean share of a risk set. The influence is
divided by 1 − h, as leaving them out would show. Expanding the score to second order in the weights
gives the bias I⁻¹ Σ e d (h − d'Vd / 2), where V is the variance that sampling gives the estimate.
Neither touches a cohort in which everyone is measured.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from riskset.core.newton_raphson import Evaluated, maximise
from riskset.core.partial_likelihood import Evaluation, PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, Ints
from riskset.data.outcome import Outcome
from riskset.design.influence import Influence
from riskset.design.measure import Measured
from riskset.formula.strata import read_strata
from riskset.missing.augmented.proxies import Proxies
from riskset.missing.cohort import SampledCohort


@dataclass(frozen=True)
class ScoreTerm:
    """The likelihood of the sample, its proxies or the cohort's, with its sign in the score.

    ``rows`` are the places of its sorted rows in ``measured``.
    """

    sign: int
    point: Evaluation
    measured: Measured
    rows: Ints

    def influence(self, by_row: Floats) -> Influence:
        """The variance of this term's share in some sums."""
        return self.measured.influence(self.sign * by_row, self.rows)

    def by_person(self, by_row: Floats) -> Floats:
        """Add up each person's rows."""
        return self.measured.weighting.by_person(by_row, self.measured.person[self.rows])

    def unsorted(self, by_row: Floats | Ints) -> Floats:
        """Values in the order of ``measured``, with 0 for any of its rows that is left out."""
        values = np.zeros((len(self.measured.person), *by_row.shape[1:]))
        values[self.rows] = by_row
        return values


def proxy_terms(
    cohort: SampledCohort, sample: Measured, proxies: Proxies, beta: Floats, ties: str
) -> tuple[ScoreTerm, ScoreTerm]:
    """The likelihoods of the proxies, in the cohort and in the sample."""
    outcome, stratum = cohort.outcome, read_strata(cohort.formula.right, cohort.table)[0]

    def term(sign: int, measured: Measured, place: Ints) -> ScoreTerm:
        rows = np.flatnonzero(proxies.usable[place])
        own = place[rows]
        entry = None if outcome.entry is None else outcome.entry[own]
        risk_sets = RiskSets.of(Outcome(entry, outcome.exit[own], outcome.event[own]), stratum[own])
        order = np.argsort(risk_sets.stop)
        rows, own, risk_sets = rows[order], own[order], risk_sets.take(order)
        x, weight = proxies.x[own], measured.weight[rows]
        x[risk_sets.first >= risk_sets.stop] = 0  # as in the weighted fit
        model = PartialLikelihood.of(risk_sets, x, weight, weight, ties, proxies.offset[own])
        return ScoreTerm(sign, model.at(beta), measured, rows)

    return term(1, cohort.everyone, np.arange(len(stratum))), term(-1, sample, cohort.sampled)


_MOST = 0.75  # a leverage, which keeps 1 / (1 − h) finite


@dataclass(frozen=True)
class LeverageCorrection:
    """The bias of a sample's estimate, and its influence, both with the term's sign."""

    bias: Floats
    influence: Influence

    @classmethod
    def of(cls, term: ScoreTerm, information: Floats) -> Self:
        """Correct one of the two likelihoods of the sample."""
        point, weighting = term.point, term.measured.weighting
        bread = np.asarray(np.linalg.inv(information), dtype=float)
        left_out = np.maximum(1 - 1 / weighting.weight, 0)
        squares = point.experienced(point.model.by_time, point.hazard / point.denominator)
        by_row = np.column_stack([point.expected(), point.risk**2 * squares])
        expected, shared = term.by_person(by_row).T
        expected = np.maximum(expected, 1e-300)
        distance = -term.by_person(point.risk_scores()) / expected[:, None]
        leverage = left_out * (expected * _quadratic(distance, bread) + shared / expected)
        leverage = np.minimum(leverage, _MOST)

        moves = term.sign * term.by_person(point.scores()) @ bread
        variance = (moves.T * left_out) @ moves
        pull = expected * (leverage - _quadratic(distance, variance) / 2)
        bias = term.sign * bread @ (pull @ distance)
        return cls(bias, weighting.influence(moves / (1 - leverage[:, None])))


def _quadratic(rows: Floats, matrix: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows @ matrix, rows))


@dataclass(frozen=True)
class AugmentedEstimate:
    """β for the standardised covariates, with the terms of the sample, cohort and proxies."""

    beta: Floats
    influence: Influence
    sample: ScoreTerm
    cohort: ScoreTerm
    proxies: ScoreTerm

    @classmethod
    def of(cls, sample: ScoreTerm, cohort: ScoreTerm, proxies: ScoreTerm) -> Self | None:
        """Solve from the terms at the weighted estimate; ``None`` if there is no solution."""
        weighted, target, model = sample.point.beta, proxies.point.score(), cohort.point.model
        apart = sample.unsorted(sample.point.model.x) - proxies.unsorted(proxies.point.model.x)
        spread = (apart.T * sample.unsorted(sample.point.expected())) @ apart

        def tilted(beta: Floats) -> Evaluated:
            point, step = model.at(beta), beta - weighted
            with np.errstate(all="ignore"):  # a step too far has no likelihood, and is halved
                return Evaluated(
                    beta,
                    point.log_likelihood - float(step @ (target + spread @ step / 2)),
                    point.score() - target - spread @ step,
                    point.information() + spread,
                )

        start, of_proxies = tilted(weighted), proxies.point.information() + spread
        if not (_is_informative(start.curvature) and _is_informative(of_proxies)):
            return None
        top = maximise(tilted, start, start.curvature)
        if top.diverged.any():
            return None
        cohort = replace(cohort, point=model.at(top.point.beta))
        own = LeverageCorrection.of(sample, sample.point.information())
        less = LeverageCorrection.of(proxies, of_proxies)
        whole = cohort.influence(cohort.point.scores() @ np.linalg.inv(top.information))
        beta = top.point.beta - own.bias - less.bias
        return cls(beta, own.influence + less.influence + whole, sample, cohort, proxies)


def _is_informative(information: Floats) -> bool:
    if not np.isfinite(information).all():
        return False
    sizes = np.linalg.eigvalsh(information)
    return bool(sizes[0] > 1e-12 * sizes[-1])
