"""The working model: a few values of the expensive columns for each person, with their chances.

The categorical columns are crossed into one factor, which has a multinomial regression. Given its
level, the continuous columns have normal regressions on the scale of their normal scores. Their
residuals matter mostly through the linear predictor, so quadrature runs along that one direction.
Nothing is drawn at random.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.casecohort.imputation.basis import LINEAR, Basis
from riskset.casecohort.imputation.distinct import distinct_rows
from riskset.casecohort.imputation.regressions import Multinomial, Normal, log_chances
from riskset.casecohort.imputation.scales import Scale
from riskset.data.arrays import Floats, Ints

_NODES = 5
_MOST_LEVELS = 12  # of the crossed factor; the rarer ones are never imputed


@dataclass(frozen=True)
class Levels:
    """The model of the categorical columns.

    Attributes
    ----------
    codes
        Level × column: each column's value, as its position in that column's scale.
    own
        Each measured person's level, or −1 for a rare one.
    left_out
        Measured person × level: how the log odds change if that person is left out of the fit.
    """

    codes: Ints
    own: Ints
    coefficients: Floats
    left_out: Floats

    @classmethod
    def of(cls, x: Floats, block: Ints, codes: Ints, weight: Floats) -> Self:
        """Fit to the measured people's codes, a column for each categorical column."""
        first, level = distinct_rows(codes)
        crossed = codes[first]
        common = np.argsort(-np.bincount(level), kind="stable")[:_MOST_LEVELS]
        own = pd.Index(common).get_indexer(pd.Index(level))
        left_out, used = np.zeros((len(x), len(common))), own >= 0
        if len(common) == 1:
            return cls(crossed[common], own, np.zeros((0, x.shape[1])), left_out)
        fit = Multinomial.of(x[used], block, own[used], len(common), weight[used])
        left_out[used, 1:] = fit.left_out(x[used], own[used], weight[used])
        return cls(crossed[common], own, fit.coefficients, left_out)


@dataclass(frozen=True)
class Amounts:
    """The model of the continuous columns' normal scores. Arrays end in an axis for the columns.

    Attributes
    ----------
    coefficients, by_level
        Those of the basis, and what each level of the crossed factor adds.
    left_out
        How each measured person's mean changes if they are left out of the fit.
    nodes, chances
        The residuals of the quadrature, and their weights.
    """

    coefficients: Floats
    by_level: Floats
    left_out: Floats
    nodes: Floats
    chances: Floats

    @classmethod
    def of(
        cls, x: Floats, block: Ints, levels: Levels, y: Floats, weight: Floats, predictor: Floats
    ) -> Self:
        """Fit to the measured people's scores y. ``predictor`` is their x'β in the Cox model."""
        count, columns = len(levels.codes), x.shape[1]
        if not y.shape[1]:
            return cls(
                np.zeros((columns, 0)), np.zeros((count, 0)), y, np.zeros((1, 0)), np.ones(1)
            )
        x = np.column_stack([x, levels.own[:, None] == np.arange(1, count)])
        block = np.append(block, np.full(count - 1, LINEAR))
        fits = Normal.each(x, block, y, weight)
        coefficients = np.column_stack([fit.coefficients for fit in fits])
        residuals = y - x @ coefficients
        leverage = np.column_stack([fit.leverage(x, weight) for fit in fits])
        covariance = (residuals.T * weight) @ residuals / weight.sum()
        slopes = np.linalg.lstsq(np.column_stack([y, x]), predictor)[0][: y.shape[1]]
        direction = covariance @ slopes / np.sqrt(max(slopes @ covariance @ slopes, 1e-300))
        nodes, chances = special.roots_hermitenorm(_NODES)
        return cls(
            coefficients[:columns],
            np.vstack([np.zeros(y.shape[1]), coefficients[columns:]]),
            -residuals * leverage / (1 - leverage),
            np.outer(nodes, direction),
            chances / chances.sum(),
        )


@dataclass(frozen=True)
class WorkingModel:
    """Both parts, fitted to the measured people."""

    basis: Basis
    categorical: dict[str, Scale]
    continuous: dict[str, Scale]
    levels: Levels
    amounts: Amounts

    @classmethod
    def of(cls, v: Floats, z: pd.DataFrame, weight: Floats, predictor: Floats) -> Self:
        """Fit the expensive columns z on the predictors v."""
        scales = {name: Scale.of(z[name]) for name in z}
        categorical = {name: scale for name, scale in scales.items() if scale.is_categorical}
        continuous = {name: scale for name, scale in scales.items() if name not in categorical}
        codes = [np.zeros(len(z), dtype=np.intp), *(s.codes(z[n]) for n, s in categorical.items())]
        scores = [np.zeros((len(z), 0)), *(s.scores[s.codes(z[n])] for n, s in continuous.items())]
        basis = Basis.of(v)
        x = basis.expand(v)
        levels = Levels.of(x, basis.block, np.column_stack(codes), weight)
        amounts = Amounts.of(x, basis.block, levels, np.column_stack(scores), weight, predictor)
        return cls(basis, categorical, continuous, levels, amounts)

    def imputations(self, v: Floats, fitted_as: Ints) -> Iterator[tuple[dict[str, Ints], Floats]]:
        """Each column's codes for some people, with the chance of those values, node by node.

        ``fitted_as`` is each person's row in the fit, or −1. Those in the fit are imputed as if
        left out of it, so that the model flatters the measured no more than the others.
        """
        levels, amounts, x, own = self.levels, self.amounts, self.basis.expand(v), fitted_as >= 0
        odds, mean = log_chances(x, levels.coefficients), x @ amounts.coefficients
        odds[own] += levels.left_out[fitted_as[own]]
        mean[own] += amounts.left_out[fitted_as[own]]
        for level, chance in enumerate(special.softmax(odds, axis=1).T):
            fixed = zip(self.categorical, levels.codes[level, 1:], strict=True)
            codes = {name: np.full(len(v), code) for name, code in fixed}
            for node, share in zip(amounts.nodes, amounts.chances, strict=True):
                scores = mean + amounts.by_level[level] + node
                varying = zip(self.continuous.items(), scores.T, strict=True)
                drawn = {name: scale.codes_at(column) for (name, scale), column in varying}
                yield codes | drawn, chance * share

    def values(self, name: str, codes: Ints) -> pd.Series:
        """A column's values for its codes."""
        return (self.categorical | self.continuous)[name].values.take(codes)
