"""The checks' own model of the expensive columns: a smooth mean, and residuals as measured."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from riskset.casecohort.imputation.basis import Basis
from riskset.casecohort.imputation.distinct import distinct_rows
from riskset.casecohort.imputation.regressions import Multinomial, Normal
from riskset.core.variance import add_up
from riskset.data.arrays import Bools, Floats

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
            fits = Normal.each(x, basis.block, base, weight)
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
