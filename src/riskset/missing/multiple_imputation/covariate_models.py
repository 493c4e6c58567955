"""The model for one column with blanks, given everything else that is known.

A continuous column's transformation, and the penalties of any column's mean, are estimated once,
from the measured people. The intervals do not allow for their uncertainty.

Each model's ``update`` draws its parameters from their posterior. Given a bootstrap's ``weight``
for each person, which is itself the draw, it takes the weighted fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.memory import require_memory
from riskset.formula.covariates import Coding, Predictors
from riskset.formula.expressions import columns_of
from riskset.missing.multiple_imputation.model_matrix import columns_read, with_offset
from riskset.missing.multiple_imputation.variables import Column, Variables
from riskset.missing.normal_scores import NormalScores
from riskset.missing.working_model import (
    LINEAR,
    Multinomial,
    NormalRegression,
    SplineBasis,
    differs_between,
    with_precision,
)

_MOST_IMPUTED_LEVELS = 30
_MOST_STRATA = 100
_COPIES = 4  # of each imputation model's predictors


class Regressors:
    """One column's predictors: the complete ones on a basis, and then the others with blanks.

    Both are predictor × person. The second are arrays that the chain keeps up to date, so the whole
    matrix is never put together.
    """

    def __init__(self, block: Ints, complete: Floats, others: Sequence[Floats]) -> None:
        self._complete, self._others = complete, [row for other in others for row in other]
        self.block = np.append(block, np.full(len(self._others), LINEAR))

    @classmethod
    def each(
        cls, columns: Sequence[Column], complete: Floats, imputed: Sequence[Floats]
    ) -> list[Self]:
        """Knots lie among a column's measured people. Columns with the same blanks share them."""
        shared: dict[bytes, tuple[Ints, Floats]] = {}
        for column in columns:
            if column.blank.tobytes() not in shared:
                basis = SplineBasis.of(complete[~column.blank])
                require_memory(
                    _COPIES * len(complete) * len(basis.block),
                    f"The imputation model for {column.name!r}",
                    "Use fewer covariates or auxiliary variables.",
                )
                shared[column.blank.tobytes()] = basis.block, basis.expand(complete).T
        return [
            cls(*shared[column.blank.tobytes()], [*imputed[:j], *imputed[j + 1 :]])
            for j, column in enumerate(columns)
        ]

    def of(self, people: Ints) -> Floats:
        """Some people's rows."""
        others = (other.take(people) for other in self._others)
        return np.vstack([self._complete.take(people, axis=1), *others]).T

    def times(self, coefficients: Floats) -> Floats:
        """Function × person: everyone's value of some linear functions."""
        width = len(self._complete)
        values = coefficients[:, :width] @ self._complete
        for slopes, other in zip(coefficients.T[width:], self._others, strict=True):
            values += slopes[:, None] * other
        return values


def complete_predictors(cohort: Variables, coded: Predictors) -> Floats:
    """Person × predictor: the terms with no blanks, the auxiliaries, the stratum and the entry.

    A complete column that the formula uses only together with an imputed one is added as it is.
    The entry time is there because those who enter late have been selected by surviving.
    """
    imputed, read = set(cohort.imputed), columns_read(coded.coding)
    fixed = [j for j, names in enumerate(read) if imputed.isdisjoint(names)]
    parts = [with_offset(coded.x, coded.offset)[:, fixed], cohort.auxiliary.x]
    covered = imputed.union(*(read[j] for j in fixed), columns_of(cohort.formula.right.strata))
    for name in columns_of(cohort.formula.right.covariates):
        if name not in covered and not cohort.table.blanks([name]):
            values = cohort.table.column(name)
            scale = NormalScores.of(values)
            parts.append(
                _indicators(scale.codes(values)) if scale.is_categorical else values.to_numpy(float)
            )
    if has_each_stratum := coded.stratum.max() < _MOST_STRATA:
        parts.append(_indicators(coded.stratum))
    if cohort.outcome.entry is not None:
        parts.append(cohort.outcome.entry)
    complete = np.column_stack(parts)[cohort.histories.first_row]
    if not has_each_stratum:
        for column in cohort.columns:
            _require_like_strata(
                column, complete, cohort.case, coded.stratum[cohort.histories.first_row]
            )
    return complete


def _require_like_strata(column: Column, complete: Floats, case: Bools, stratum: Ints) -> None:
    """Refuse to leave the strata out of a column's model, if they explain much of what is left."""
    known = ~column.blank
    x = np.column_stack([SplineBasis.of(complete[known]).expand(complete[known]), case[known]])
    if differs_between(stratum[known], column.scale.scores[column.codes[known]], x):
        raise DataError(
            f"{column.name!r} differs between the strata, and an imputation model can allow for at "
            f"most {_MOST_STRATA} of them. Pass as auxiliary what explains the differences, such "
            f"as each stratum's mean of {column.name!r}, or use augmented_cox."
        )


def is_factor(column: Column, coding: Coding) -> bool:
    """Whether to impute levels: for text, for few values, or for numbers that are inside C()."""
    count = len(column.scale.values)
    own = [code for code, e in coding.terms.factors.items() if e.columns == (column.name,)]
    declared = any(len(coding.levels.get(code, ())) == count for code in own)
    if not (declared or column.scale.is_categorical):
        return False
    if count > _MOST_IMPUTED_LEVELS:
        raise DataError(
            f"{column.name!r} has blanks and {count:,} levels, and at most {_MOST_IMPUTED_LEVELS} "
            "can be imputed. Merge levels, or convert it to numbers if it is an amount or a date."
        )
    return True


def as_predictor(column: Column, factor: bool) -> Floats:
    """Value × predictor: how a column with blanks enters the models of the others."""
    if not factor:
        return column.scale.scores[:, None]
    indicators = _indicators(np.arange(len(column.scale.values)))
    measured = indicators[column.codes[~column.blank]]
    return np.asarray((indicators - measured.mean(axis=0)) / measured.std(axis=0))


def _indicators(codes: Ints) -> Floats:
    return np.asarray(codes[:, None] == np.arange(1, codes.max() + 1), dtype=float)


_ROUNDS = 3  # of fitting the mean and then the scale
_PERCENTILES = (np.arange(200) + 0.5) / 200
OVERRELAXATION = -0.9  # the correlation between one draw of the parameters and the next
_GRID = 200  # scores at which their distribution is worked out


class Continuous:
    """An increasing function of the column is normal about a smooth mean.

    ``state`` has each person's score on that scale. Each measured value stands for an interval of
    scores, so that ties, such as many zeros, keep their share.

    Only a column that is ``alone`` in having blanks is over-relaxed. That needs the last draw to
    come from the present posterior, and other columns' imputations move the posterior from under
    it. The chain can then swing ever wider.
    """

    def __init__(
        self, column: Column, known: Floats, block: Ints, weight: Floats, alone: bool
    ) -> None:
        self.block, self.measured = block, np.flatnonzero(~column.blank)
        self.correlation = OVERRELAXATION if alone else 0.0
        own = column.codes[self.measured]
        share = np.bincount(own, weight) / weight.sum()
        below = np.cumsum(share)
        scores = special.ndtri(below - share / 2)
        for _ in range(_ROUNDS):
            fit = NormalRegression.of(known, block, scores[own], weight)
            means = np.quantile(
                known @ fit.coefficients, _PERCENTILES, weights=weight, method="inverted_cdf"
            )
            scores, edges = _quantiles(means, fit.sd, below - share / 2, below[:-1])
        self.scale = replace(column.scale, scores=scores, edges=edges)
        self.coefficients, self.sd, self.penalty = fit.coefficients, fit.sd, fit.penalty
        self.ends = np.append(-np.inf, edges)[own], np.append(edges, np.inf)[own]
        self.state = scores[column.codes]

    def update(
        self, x: Regressors, informative: Ints, weight: Floats | None, rng: np.random.Generator
    ) -> None:
        """Draw the parameters, given the measured people and the ``informative`` blanks."""
        people = np.append(self.measured, informative)
        rows = x.of(people)
        mean = rows[: len(self.measured)] @ self.coefficients
        low, high = (special.ndtr((end - mean) / self.sd) for end in self.ends)
        chance = (low + (high - low) * rng.random(len(mean))).clip(1e-15, 1 - 1e-15)
        scores = (mean + self.sd * special.ndtri(chance)).clip(*self.ends)
        self.state[self.measured] = scores
        weight = _relative(weight, people)
        fit = NormalRegression.of(rows, self.block, self.state[people], weight, self.penalty)
        if weight is None:
            last = self.coefficients, self.sd
            self.coefficients, self.sd = _overrelaxed(fit, *last, self.correlation, rng)
        else:  # the fit follows those with the most weight, whose residuals are then too small
            df = max(len(people) - float(weight @ fit.leverage(rows, weight)), 1.0)
            self.coefficients, self.sd = fit.coefficients, fit.sd * float(np.sqrt(fit.df / df))

    def prepare(self, x: Regressors) -> Floats:
        """What `propose` needs, with a column for each person: their mean."""
        return x.times(self.coefficients[None])

    def propose(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Draw states for some people's columns from `prepare`."""
        return np.asarray(means[0] + self.sd * rng.standard_normal(means.shape[1]))

    def codes(self, state: Floats) -> Ints:
        """The places among the column's values."""
        return self.scale.codes_at(state)


class Categorical:
    """A multinomial logistic regression. ``state`` has each person's level."""

    def __init__(self, column: Column, known: Floats, block: Ints, weight: Floats) -> None:
        self.block, self.levels = block, len(column.scale.values)
        self.measured = np.flatnonzero(~column.blank)
        self.fit = Multinomial.of(known, block, column.codes[self.measured], self.levels, weight)
        self.coefficients, self.state = self.fit.coefficients, column.codes.astype(float)

    def update(
        self, x: Regressors, informative: Ints, weight: Floats | None, rng: np.random.Generator
    ) -> None:
        """Draw the parameters, given the measured people and the ``informative`` blanks."""
        people = np.append(self.measured, informative)
        rows, level = x.of(people), self.codes(self.state[people])
        weight = _relative(weight, people)
        self.fit = Multinomial.of(rows, self.block, level, self.levels, weight, self.fit)
        self.coefficients = self.fit.draw(rng) if weight is None else self.fit.coefficients

    def prepare(self, x: Regressors) -> Floats:
        """What `propose` needs, with a column for each person: their cumulative chances."""
        log_odds = x.times(self.coefficients)
        top = log_odds.max(axis=0, initial=0)
        cumulative = [np.exp(-top)]
        for row in log_odds:
            cumulative.append(cumulative[-1] + np.exp(row - top))
        return np.asarray(np.array(cumulative[:-1]) / cumulative[-1])

    def propose(self, below: Floats, rng: np.random.Generator) -> Floats:
        """Draw states for some people's columns from `prepare`."""
        return np.asarray((rng.random(below.shape[1]) > below).sum(axis=0), dtype=float)

    def codes(self, state: Floats) -> Ints:
        """The places among the column's values."""
        return state.astype(np.intp)


def _relative(weight: Floats | None, people: Ints) -> Floats | None:
    return None if weight is None else weight[people] / weight[people].mean()


def _overrelaxed(
    fit: NormalRegression,
    coefficients: Floats,
    sd: float,
    correlation: float,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """A draw from the fit's posterior that leans away from the last one.

    The last draw is written as independent standard normals, which are given a negative correlation
    with their successors. That keeps the posterior, and nearly halves the time taken to cross it.
    """
    chance = min(max(special.chdtrc(fit.df, fit.df * (fit.sd / sd) ** 2), 1e-9), 1 - 1e-9)
    last = np.append(fit.root.T @ (coefficients - fit.coefficients) / sd, special.ndtri(chance))
    new = correlation * last + np.sqrt(1 - correlation**2) * rng.standard_normal(len(last))
    sd = fit.sd * float(np.sqrt(fit.df / special.chdtri(fit.df, special.ndtr(new[-1]))))
    return fit.coefficients + sd * with_precision(fit.root, new[:-1]), sd


def _quantiles(means: Floats, sd: float, *chances: Floats) -> list[Floats]:
    """Quantiles of the measured people's scores: a mixture of normals about increasing means.

    The score is normal given the predictors, and need not be so overall. Matching the column's
    quantiles to these, and not to a normal's, lets a strong binary predictor give it two humps.
    It also keeps the scale right when the predictors decided who was measured.
    """
    grid = np.linspace(means[0] - 5 * sd, means[-1] + 5 * sd, _GRID)
    below = special.ndtri(special.ndtr((grid[:, None] - means) / sd).mean(axis=1))
    return [np.interp(special.ndtri(chance), below, grid) for chance in chances]
