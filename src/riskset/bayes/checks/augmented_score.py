"""The whole cohort's Cox score at the posterior mean, estimated without the fit's imputation model.

The sampling may have depended on anything in the table: a stratum, an auxiliary variable, or, in a
nested case-control sample, the length of follow-up. Cases and non-cases are taken separately.

Each person's share U of the score has a prediction Û from what is known of everyone. The estimate

    Σ_measured U + Σ_unmeasured Û + Σ_measured (weight − 1)(U − Û)

is nearly unbiased if either the weights or the predictions are right. So it can judge the posterior
when the imputation model is wrong, and raises no alarm when only the weights are. The predictions
come from a `WorkingModel`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from riskset.bayes.reading import CaseCohortData
from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints
from riskset.missing.working_model import Basis, Multinomial, NormalRegression, distinct_rows

_EDGES = special.ndtr(np.linspace(-2.8, 2.8, 15))  # quantiles that cut the residuals into nodes
_MOST_LEVELS = 5  # distinct rows of the expensive columns that are taken as categories
_BLOCK = 4000  # people whose basis is expanded at once


class Columns(NamedTuple):
    """The expensive columns as ``offset + multiplier × base``.

    The base is about standardised, and is known for the measured alone. The other two are known
    for everyone. They are 0 and 1, except in an interaction with a cheap term.
    """

    base: Floats
    multiplier: Floats
    offset: Floats


@dataclass(frozen=True)
class WorkingModel:
    """The expensive columns as a smooth mean, plus a multiplier times one of a few nodes.

    Attributes
    ----------
    mean, multiplier, residuals
        For everyone, and the last for the measured.
    nodes, chances
        The base's mean residual in each band of the log hazard ratio that it adds, and the band's
        share. For categories the nodes are the base's own values, and chances differ by person.
    within
        The covariance of those residuals about their nodes.
    """

    mean: Floats
    multiplier: Floats
    residuals: Floats
    nodes: Floats
    chances: Floats
    within: Floats

    @classmethod
    def of(cls, columns: Columns, v: Floats, measured: Bools, weight: Floats, beta: Floats) -> Self:
        """Fit a weighted regression of the base on v: multinomial if it has a few values."""
        base, multiplier, offset = columns
        basis, weight = Basis.of(v[measured]), weight / weight.mean()
        x = basis.expand(v[measured])
        first, level = distinct_rows(base)
        nodes = base[first]
        if len(nodes) <= _MOST_LEVELS:
            fit = Multinomial.of(x, basis.block, level, len(nodes), weight)
            log_odds = smooth_values(basis, v, fit.coefficients.T)
            chances = special.softmax(np.column_stack([np.zeros(len(v)), log_odds]), axis=1)
            mean, within = np.zeros(multiplier.shape), np.zeros((base.shape[1],) * 2)
        else:
            fits = NormalRegression.each(x, basis.block, base, weight)
            mean = smooth_values(basis, v, np.column_stack([f.coefficients for f in fits]))
            slopes = beta * multiplier.mean(axis=0)
            nodes, chances, within = _bands(base - mean[measured], weight, slopes)
        residuals = multiplier[measured] * (base - mean[measured])
        return cls(offset + multiplier * mean, multiplier, residuals, nodes, chances, within)

    def log_risks(self, beta: Floats) -> Floats:
        """Person × node: what the node adds to the log hazard ratio."""
        # Each node's numbers lie together, so that sums over the nodes are quick.
        return np.asarray(((self.nodes * beta) @ self.multiplier.T).T)

    def total(self, factor: Floats) -> Floats:
        """Each person's residuals at the nodes, times a person × node factor, added up."""
        return np.asarray(self.multiplier * (factor @ self.nodes))

    def given_outcome(self, risks: Floats, event: Bools, exposure: Floats) -> Floats:
        """Person × node: each node's chance, given the risk at it and how follow-up ended."""
        chances = risks * -exposure[:, None]
        chances[event] += np.log(risks[event])
        chances += np.log(self.chances)
        chances -= chances.max(axis=1, keepdims=True)
        np.exp(chances, out=chances)
        chances /= chances.sum(axis=1, keepdims=True)
        return chances

    def variance(self, chances: Floats, factor: Floats, count: Floats) -> Floats:
        """The variance of factor × residual, summed over people who each have a ``count``.

        ``chances`` and ``factor`` are person × node.
        """
        mean, multiplier = self.total(chances * factor), self.multiplier
        variance = -(mean.T * count) @ mean
        plain = (multiplier == 1).all()  # as it is without interactions
        for node, square in zip(self.nodes, (chances * factor**2).T * count, strict=True):
            total = square.sum() if plain else (multiplier.T * square) @ multiplier
            variance += (np.outer(node, node) + self.within) * total
        return np.asarray(variance)


def _bands(residuals: Floats, weight: Floats, slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """Cut the residuals by what they add to the log hazard: nodes, chances and what is left."""
    residuals, share = residuals[weight > 0], weight[weight > 0] / weight.sum()
    order = np.argsort(residuals @ slopes)
    ordered, share = residuals[order], share[order]
    band = np.searchsorted(_EDGES, np.cumsum(share) - share / 2)
    band = np.unique(band, return_inverse=True)[1]
    chances = np.asarray(np.bincount(band, share), dtype=float)
    nodes = add_up(ordered * share[:, None], band, len(chances)) / chances[:, None]
    left = ordered - nodes[band]
    return nodes, chances, (left.T * share) @ left


def smooth_values(basis: Basis, v: Floats, coefficients: Floats) -> Floats:
    """A fitted smooth for every row of v, without holding the whole cohort's basis."""
    blocks = (v[start : start + _BLOCK] for start in range(0, len(v), _BLOCK))
    return np.concatenate([basis.expand(block) @ coefficients for block in blocks])


_EVIDENT = 0.01  # the p-value below which sampling is taken to depend on a column
_GROUPS = 5  # into which a column is cut for that test
_MOST_FITTED = 4000  # of the measured, and of the unmeasured, to whom the chances are fitted


def estimate_weights(study: CaseCohortData) -> Floats:
    """How many people each person stands for, or would have stood for if measured."""
    risk_sets = study.risk_sets
    deaths = np.bincount(risk_sets.stop[risk_sets.event] - 1)
    # A control's chance of being drawn grows with the Nelson-Aalen hazard of their follow-up.
    exposure = risk_sets.sum_while_at_risk(deaths / risk_sets.sum_at_risk(np.ones(len(study.w))))
    at_risk = exposure > 0
    log_exposure = np.log(np.where(at_risk, exposure, 1))
    known = np.column_stack([log_exposure, study.w, study.auxiliary, *study.design.values()])
    weight = np.ones(len(known))
    for group in (risk_sets.event, at_risk & ~risk_sets.event):
        measured = study.measured[group]
        if measured.any() and not measured.all():
            weight[group] = _weights_within(known[group], measured)
    return weight


def _weights_within(known: Floats, measured: Bools) -> Floats:
    """One plus the odds of being unmeasured, by a penalised logistic regression."""
    odds = np.ones(len(measured))
    relevant = [j for j, column in enumerate(known.T) if _predicts(column, measured)]
    if relevant:
        known = known[:, relevant]
        # Thinning either side moves only the intercept, which is set again below.
        rows = np.concatenate([_thinned(measured), _thinned(~measured)])
        basis = Basis.of(known[rows])
        level = (~measured[rows]).astype(np.intp)
        fit = Multinomial.of(basis.expand(known[rows]), basis.block, level, 2)
        log_odds = smooth_values(basis, known, fit.coefficients[0])
        odds = np.exp(np.minimum(log_odds, log_odds[measured].max()))
    return np.asarray(1 + odds * np.count_nonzero(~measured) / odds[measured].sum())


def _predicts(column: Floats, measured: Bools) -> bool:
    """Pearson's test of whether the share measured differs between groups of the column."""
    cuts = np.unique(column)
    if len(cuts) > _GROUPS:
        cuts = np.quantile(column, np.arange(1, _GROUPS) / _GROUPS)
    group, share = np.searchsorted(cuts, column), measured.mean()
    size, count = np.bincount(group), np.bincount(group, measured)
    size, count = size[size > 0], count[size > 0]
    if len(size) == 1:
        return False
    chi2 = np.sum((count - share * size) ** 2 / size) / (share * (1 - share))
    return bool(special.chdtrc(len(size) - 1, chi2) < _EVIDENT)


def _thinned(who: Bools) -> Ints:
    rows = np.flatnonzero(who)
    if len(rows) <= _MOST_FITTED:
        return rows
    return rows[np.linspace(0, len(rows) - 1, _MOST_FITTED).astype(np.intp)]


_ROUNDS = 4  # between the baseline hazard and the unmeasured people's expected risks


class Guess(NamedTuple):
    """Everyone's relative risk at each node, and the node's chance given their outcome."""

    risks: Floats
    chances: Floats

    @property
    def risk(self) -> Floats:
        """Each person's expected relative risk."""
        return np.asarray(np.einsum("ik,ik->i", self.chances, self.risks))


@dataclass(frozen=True)
class CohortScore:
    """The estimated score for the expensive columns and then the cheap ones.

    Attributes
    ----------
    information
        The score's variance had everyone been measured.
    sampling
        Two estimates of the variance that is added by measuring only some: from the measured
        people's errors, and from the working model. A sample that misses the few survivors at
        high risk has a score far from 0 and a first estimate that is too small, so a test takes
        whichever is the more cautious.
    expected, predicted
        The events that the hazard model expects of each measured person, and of everyone when
        their expensive columns are hidden.
    """

    value: Floats
    information: Floats
    sampling: tuple[Floats, Floats]
    expected: Floats
    predicted: Floats
    working: WorkingModel

    @classmethod
    def of(
        cls,
        risk_sets: RiskSets,
        measured: Bools,
        weight: Floats,
        working: WorkingModel,
        cheap: Floats,
        beta: Floats,
    ) -> Self:
        """Evaluate it at β, which has a 0 for each column that is there only to be tested."""
        event, q = risk_sets.event, working.mean.shape[1]
        deaths = np.bincount(risk_sets.stop[event] - 1)
        centre = np.hstack([working.mean, cheap])
        x = centre[measured]
        x[:, :q] += working.residuals
        own_risk = np.exp(x @ beta)
        guess = _guess(risk_sets, measured, own_risk, working, centre @ beta, beta[:q])

        # A case's columns are predicted by their mean, and anyone's share of a risk set by their
        # mean weighted by risk. The measured then get their own values back.
        risk = guess.risk
        by_risk = guess.chances * guess.risks / risk[:, None]
        as_case, at_risk = centre[event], centre.copy()
        as_case[:, :q] += working.total(guess.chances)[event]
        at_risk[:, :q] += working.total(by_risk)
        hidden_at_risk, hidden_as_case = at_risk[measured], as_case[measured[event]]
        risk[measured], at_risk[measured] = own_risk, x
        as_case[measured[event]] = x[event[measured]]

        total = risk_sets.sum_at_risk(risk)
        mean = risk_sets.sum_at_risk(risk, at_risk) / total[:, None]
        exposure = risk_sets.sum_while_at_risk(deaths / total)
        compared = risk_sets.sum_while_at_risk(mean * (deaths / total)[:, None])

        def from_risk_sets(r: Floats, columns: Floats) -> Floats:
            gap = compared[measured] - exposure[measured, None] * columns
            return np.asarray(r[:, None] * gap)

        error = from_risk_sets(own_risk, x) - from_risk_sets(guess.risk[measured], hidden_at_risk)
        error[event[measured]] += x[event[measured]] - hidden_as_case
        others = weight[measured] - 1

        expected = risk * exposure
        information = (at_risk.T * expected) @ at_risk - (mean.T * deaths) @ mean
        information[:q, :q] += working.variance(by_risk, np.ones(1), expected * ~measured)
        gap = compared - exposure[:, None] * centre
        return cls(
            value=as_case.sum(axis=0) - deaths @ mean + others @ error,
            information=information,
            sampling=(
                (error.T * np.maximum(others * (others + 1), 0)) @ error,
                _modelled_variance(working, guess, gap, event, exposure, weight * ~measured),
            ),
            expected=expected[measured],
            predicted=guess.risk * exposure,
            working=working,
        )


def _guess(
    risk_sets: RiskSets,
    measured: Bools,
    own_risk: Floats,
    working: WorkingModel,
    log_risk: Floats,
    beta: Floats,
) -> Guess:
    """Alternate between Breslow's baseline hazard and what it says of each person's node."""
    deaths = np.bincount(risk_sets.stop[risk_sets.event] - 1)
    risks = np.exp(np.clip(log_risk[:, None] + working.log_risks(beta), -50, 50))
    guess = Guess(risks, np.broadcast_to(working.chances, risks.shape))
    for _ in range(_ROUNDS):
        risk = guess.risk
        risk[measured] = own_risk
        exposure = risk_sets.sum_while_at_risk(deaths / risk_sets.sum_at_risk(risk))
        guess = Guess(risks, working.given_outcome(risks, risk_sets.event, exposure))
    return guess


def _modelled_variance(
    working: WorkingModel, guess: Guess, gap: Floats, event: Bools, exposure: Floats, count: Floats
) -> Floats:
    """Σ count × Var(U), where U = risk × gap + (event − risk × exposure) × residual + constant."""
    q = working.nodes.shape[1]
    martingale = event[:, None] - exposure[:, None] * guess.risks
    spread = guess.risks - guess.risk[:, None]
    variance = (gap.T * (count * (guess.chances * spread**2).sum(axis=1))) @ gap
    cross = (gap.T * count) @ working.total(guess.chances * spread * martingale)
    variance[:, :q] += cross
    variance[:q] += cross.T
    variance[:q, :q] += working.variance(guess.chances, martingale, count)
    return np.asarray(variance)
