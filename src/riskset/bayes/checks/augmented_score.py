"""The whole cohort's Cox score at the posterior mean, estimated without the fit's imputation model.

The sampling may have depended on anything in the table: a stratum, an auxiliary variable, or, in a
nested case-control sample, the length of follow-up. Cases and non-cases are taken separately.

Each person's share U of the score has a prediction Û from what is known of everyone. The estimate

    Σ_measured U + Σ_unmeasured Û + Σ_measured (weight − 1)(U − Û)

is nearly unbiased if either the weights or the predictions are right. So it can judge the posterior
when the imputation model is wrong, and raises no alarm when only the weights are. The predictions
come from the working model, by `Quadrature`. The checks cannot call `augmented_cox`, since a
Bayesian fit need not be told its design.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats
from riskset.missing.working_model import WorkingModel

_EDGES = special.ndtr(np.linspace(-2.8, 2.8, 15))  # quantiles that cut the residuals into nodes
_MOST_LEVELS = 5  # distinct rows of the expensive columns that are taken as categories


class Columns(NamedTuple):
    """The expensive columns as ``offset + multiplier × base``.

    The base is about standardised, and is known for the measured alone. The other two are known
    for everyone. They are 0 and 1, except in an interaction with a cheap term.
    """

    base: Floats
    multiplier: Floats
    offset: Floats


@dataclass(frozen=True)
class Quadrature:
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
        nodes, level = np.unique(base, axis=0, return_inverse=True)
        weight = weight / weight.mean()
        if len(nodes) <= _MOST_LEVELS:
            model = WorkingModel(v[measured], level, base[:, :0], weight)
            chances = special.softmax(model.log_odds(v), axis=1)
            mean, within = np.zeros(multiplier.shape), np.zeros((base.shape[1],) * 2)
        else:
            model = WorkingModel(v[measured], np.zeros_like(level), base, weight)
            mean, slopes = model.mean(v), beta * multiplier.mean(axis=0)
            nodes, chances, within = _bands(model.residuals, weight, slopes)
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
        logs = np.log(self.chances) - risks * exposure[:, None]
        logs[event] += np.log(risks[event])
        return np.asarray(special.softmax(logs, axis=1))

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


_ROUNDS = 4  # between the baseline hazard and the unmeasured people's expected risks


class NodeRisks(NamedTuple):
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
    quadrature: Quadrature

    @classmethod
    def of(
        cls,
        risk_sets: RiskSets,
        measured: Bools,
        weight: Floats,
        quadrature: Quadrature,
        cheap: Floats,
        beta: Floats,
    ) -> Self:
        """Evaluate it at β, which has a 0 for each column that is there only to be tested."""
        event, q = risk_sets.event, quadrature.mean.shape[1]
        deaths = np.bincount(risk_sets.stop[event] - 1)
        centre = np.hstack([quadrature.mean, cheap])
        x = centre[measured]
        x[:, :q] += quadrature.residuals
        own_risk = np.exp(x @ beta)
        at_nodes = _node_risks(risk_sets, measured, own_risk, quadrature, centre @ beta, beta[:q])

        # A case's columns are predicted by their mean, and anyone's share of a risk set by their
        # mean weighted by risk. The measured then get their own values back.
        risk = at_nodes.risk
        by_risk = at_nodes.chances * at_nodes.risks / risk[:, None]
        as_case, at_risk = centre[event], centre.copy()
        as_case[:, :q] += quadrature.total(at_nodes.chances)[event]
        at_risk[:, :q] += quadrature.total(by_risk)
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

        error = from_risk_sets(own_risk, x) - from_risk_sets(
            at_nodes.risk[measured], hidden_at_risk
        )
        error[event[measured]] += x[event[measured]] - hidden_as_case
        others = weight[measured] - 1

        expected = risk * exposure
        information = (at_risk.T * expected) @ at_risk - (mean.T * deaths) @ mean
        information[:q, :q] += quadrature.variance(by_risk, np.ones(1), expected * ~measured)
        gap = compared - exposure[:, None] * centre
        return cls(
            value=as_case.sum(axis=0) - deaths @ mean + others @ error,
            information=information,
            sampling=(
                (error.T * np.maximum(others * (others + 1), 0)) @ error,
                _modelled_variance(quadrature, at_nodes, gap, event, exposure, weight * ~measured),
            ),
            expected=expected[measured],
            predicted=at_nodes.risk * exposure,
            quadrature=quadrature,
        )


def _node_risks(
    risk_sets: RiskSets,
    measured: Bools,
    own_risk: Floats,
    quadrature: Quadrature,
    log_risk: Floats,
    beta: Floats,
) -> NodeRisks:
    """Alternate between Breslow's baseline hazard and what it says of each person's node."""
    deaths = np.bincount(risk_sets.stop[risk_sets.event] - 1)
    risks = np.exp(np.clip(log_risk[:, None] + quadrature.log_risks(beta), -50, 50))
    at_nodes = NodeRisks(risks, np.broadcast_to(quadrature.chances, risks.shape))
    for _ in range(_ROUNDS):
        risk = at_nodes.risk
        risk[measured] = own_risk
        exposure = risk_sets.sum_while_at_risk(deaths / risk_sets.sum_at_risk(risk))
        at_nodes = NodeRisks(risks, quadrature.given_outcome(risks, risk_sets.event, exposure))
    return at_nodes


def _modelled_variance(
    quadrature: Quadrature,
    at_nodes: NodeRisks,
    gap: Floats,
    event: Bools,
    exposure: Floats,
    count: Floats,
) -> Floats:
    """Σ count × Var(U), where U = risk × gap + (event − risk × exposure) × residual + constant."""
    q = quadrature.nodes.shape[1]
    martingale = event[:, None] - exposure[:, None] * at_nodes.risks
    spread = at_nodes.risks - at_nodes.risk[:, None]
    variance = (gap.T * (count * (at_nodes.chances * spread**2).sum(axis=1))) @ gap
    cross = (gap.T * count) @ quadrature.total(at_nodes.chances * spread * martingale)
    variance[:, :q] += cross
    variance[:q] += cross.T
    variance[:q, :q] += quadrature.variance(at_nodes.chances, martingale, count)
    return np.asarray(variance)
